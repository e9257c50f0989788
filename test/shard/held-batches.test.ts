import { expect, test } from 'vitest';
import { HeldBatches } from '../../server/shard/held-batches.ts';
import { Hold } from '../../server/shard/hold.ts';

/** A leader of term 2 that has proposed entries 5 to 7, and then served a turn of reads. */
function leader() {
  const held = new HeldBatches();
  const holds = [5, 6, 7].map((index) => {
    const hold = new Hold();
    held.addWrite({ hold, index, term: 2, deadlineMs: 30_000 });
    return hold;
  });
  const read = new Hold();
  held.addRead({ hold: read, index: 7, read: 1, deadlineMs: 30_000 });
  return { held, read, outcomes: () => holds.map((hold) => hold.outcome) };
}

test('a read needs both the entries before it and a confirmation after it', () => {
  const { held, read } = leader();
  held.releaseReads(7, 0);
  held.releaseReads(6, 1);
  expect(read.outcome).toBeUndefined();
  held.releaseReads(7, 1);
  expect(read.outcome).toBe('committed');
});

test('a deposed leader learns from its successor which of its writes survived', () => {
  const { held, read, outcomes } = leader();
  held.onDeposed(5000);
  expect(read.outcome).toBe('lost');
  held.onApplied({ index: 5, term: 2 });
  expect(outcomes()).toEqual(['committed', undefined, undefined]);
  held.onApplied({ index: 6, term: 3 });
  expect(outcomes()).toEqual(['committed', 'lost', 'lost']);
});

test('a deposed leader that hears nothing says that it does not know', () => {
  const { held, outcomes } = leader();
  held.onDeposed(5000);
  held.expire(4999);
  expect(held.empty).toBe(false);
  held.expire(5000);
  expect(outcomes()).toEqual(['unknown', 'unknown', 'unknown']);
});
