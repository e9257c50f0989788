/** What the differential test cannot compare: the clock, the records written, and streams too long to generate. */
import { beforeEach, expect, test } from 'vitest';
import type { Argument } from '../support/raw-client.ts';
import { Fixture } from './fixture.ts';

let db: Fixture;
beforeEach(async () => {
  db = await Fixture.open();
});

function addMany(count: number, ...options: Argument[]): void {
  for (let i = 0; i < count; i++) db.call('XADD', 's', ...options, '1-*', 'f', 'v');
}

const deliver = (consumer: string, count: number) =>
  db.call('XREADGROUP', 'GROUP', 'g', consumer, 'COUNT', count, 'STREAMS', 's', '>');

test('automatic IDs follow the clock, and still grow when it stands or goes back', () => {
  const addAt = (nowMs: number) => ((db.nowMs = nowMs), db.call('XADD', 's', '*', 'f', 'v'));
  expect([500, 500, 400, 501].map(addAt)).toEqual(['500-0', '500-1', '500-2', '501-0']);
});

test('ms-* is refused in a millisecond that has no IDs left', () => {
  db.call('XADD', 's', '5-18446744073709551615', 'f', 'v');
  expect(() => db.call('XADD', 's', '5-*', 'f', 'v')).toThrow(/equal or smaller/);
  expect(db.call('XLEN', 's')).toBe(1);
});

test('MAXLEN ~ keeps at least the length that is asked for, and less than a hundred more', () => {
  addMany(1234, 'MAXLEN', '~', 250);
  expect(db.call('XLEN', 's')).toBe(334);
  expect(db.call('XRANGE', 's', '-', '+', 'COUNT', 1)).toEqual([['1-900', ['f', 'v']]]);
});

test('one approximate trim removes at most 10,000 entries, unless LIMIT is 0', () => {
  addMany(20_500);
  expect(db.call('XTRIM', 's', 'MAXLEN', '~', 10)).toBe(10_000);
  expect(db.call('XTRIM', 's', 'MAXLEN', '~', 10, 'LIMIT', 0)).toBe(10_400);
});

test('idle times count from the last delivery, and decide what can be claimed', () => {
  addMany(2);
  db.call('XGROUP', 'CREATE', 's', 'g', 0);
  deliver('ann', 1);
  db.nowMs += 10;
  deliver('ann', 1);
  db.nowMs += 20;
  expect(db.call('XINFO', 'CONSUMERS', 's', 'g')).toEqual([['name', 'ann', 'pending', 2, 'idle', 20]]);
  expect(db.call('XPENDING', 's', 'g', 'IDLE', 30, '-', '+', 9)).toEqual([['1-0', 'ann', 30, 1]]);
  expect(db.call('XCLAIM', 's', 'g', 'bob', 31, '1-0', '1-1', 'JUSTID')).toEqual([]);
  expect(db.call('XAUTOCLAIM', 's', 'g', 'bob', 30, 0)).toEqual(['0-0', [['1-0', ['f', 'v']]], []]);
  expect(db.call('XPENDING', 's', 'g', '-', '+', 9)).toEqual([
    ['1-0', 'bob', 0, 2],
    ['1-1', 'ann', 20, 1],
  ]);
});

test('XAUTOCLAIM looks at ten entries for each that it may claim, and says where to go on', () => {
  addMany(30);
  db.call('XGROUP', 'CREATE', 's', 'g', 0);
  deliver('ann', 30);
  expect(db.call('XAUTOCLAIM', 's', 'g', 'bob', 1000, 0, 'COUNT', 2)).toEqual(['1-20', [], []]);
});

test('adding, delivering and acknowledging write as many records in a long stream as in a short one', () => {
  db.call('XGROUP', 'CREATE', 's', 'g', 0, 'MKSTREAM');
  const costs = [2, 2000].map((length) => {
    addMany(length);
    deliver('ann', length - 1);
    db.nowMs++;
    const steps = [() => addMany(1), () => deliver('ann', 1), () => db.call('XACK', 's', 'g', `1-${length - 2}`)];
    return steps.map((step) => db.written(step).records.length);
  });
  expect(costs[0]).toEqual([2, 5, 3]);
  expect(costs[1]).toEqual(costs[0]);
});

test('a group read that finds nothing writes nothing', () => {
  db.call('XGROUP', 'CREATE', 's', 'g', 0, 'MKSTREAM');
  expect(db.written(() => deliver('ann', 1)).records).toEqual([]);
});

test('a deleted consumer and a destroyed group leave no records', () => {
  addMany(50);
  const size = () => db.call('MEMORY', 'USAGE', 's', 'SAMPLES', 0);
  const before = size();
  db.call('XGROUP', 'CREATE', 's', 'g', 0);
  for (const name of ['ann', 'bob']) deliver(name, 20);
  db.call('XAUTOCLAIM', 's', 'g', 'cy', 0, '1-15', 'COUNT', 10);
  expect(db.call('XGROUP', 'DELCONSUMER', 's', 'g', 'ann')).toBe(15);
  expect(size()).toBeGreaterThan(Number(before));
  db.call('XGROUP', 'DESTROY', 's', 'g');
  expect(size()).toBe(before);
});
