import { expect, test } from 'vitest';
import { inlineRunner } from '../../server/bitcask/compaction-copy.ts';
import { Fixture } from '../commands/fixture.ts';

const names = (prefix: string, count: number): string[] => Array.from({ length: count }, (_, i) => `${prefix}${i}`);

function fill(db: Fixture, keys: string[]): void {
  db.call('MSET', ...keys.flatMap((key) => [key, 'v']));
}

/** Every key that a whole scan returns, repeats included. `between` runs after each call. */
async function scanAll(db: Fixture, between: (calls: number) => unknown = () => {}): Promise<string[]> {
  const found: string[] = [];
  for (let cursor = '0', calls = 1; calls < 100_000; calls++) {
    const [next, keys] = db.call('SCAN', cursor, 'COUNT', 20) as [string, string[]];
    expect(next).toMatch(/^\d+$/);
    expect(Number(next)).toBeLessThan(2 ** 53);
    found.push(...keys);
    if (next === '0') return found;
    cursor = next;
    await between(calls);
  }
  throw new Error('the scan did not end');
}

const missedBy = (found: string[], keys: string[]): string[] => {
  const seen = new Set(found);
  return keys.filter((key) => !seen.has(key));
};

test.each([1, 3, 256])('an undisturbed scan of %i shards returns each key once', async (shardCount) => {
  const db = await Fixture.open({ shardCount });
  fill(db, names('k', 3000));
  expect((await scanAll(db)).sort()).toEqual(names('k', 3000).sort());
});

test('a small database is scanned in one call, however many shards there are', async () => {
  const db = await Fixture.open({ shardCount: 64 });
  fill(db, names('k', 5));
  expect(db.call('SCAN', 0)).toEqual(['0', expect.arrayContaining(names('k', 5))]);
});

test('a scan misses no key while the database grows tenfold and shrinks again', async () => {
  const db = await Fixture.open();
  fill(db, names('k', 1000));
  const found = await scanAll(db, (calls) => {
    if (calls % 20 === 5) fill(db, names('extra', 10_000));
    if (calls % 20 === 15) db.call('DEL', ...names('extra', 10_000));
  });
  expect(missedBy(found, names('k', 1000))).toEqual([]);
});

test('a scan misses no key across compactions', async () => {
  const db = await Fixture.open();
  fill(db, names('k', 1000));
  const found = await scanAll(db, async (calls) => {
    if (calls % 10 !== 0) return;
    fill(db, names('k', 500));
    for (const store of db.stores) {
      await db.clock.settle(store.compact({ runner: inlineRunner(db), bytesPerSecond: Infinity }));
      expect(store.stats().deadBytes).toBe(0);
    }
  });
  expect(missedBy(found, names('k', 1000))).toEqual([]);
});

test('a scan misses no key when stores with other seeds take over, and repeats only the shards that it was in', async () => {
  const db = await Fixture.open();
  fill(db, names('k', 2000));
  const found = await scanAll(db, (calls) => (calls === 10 || calls === 70) && db.restart());
  expect(missedBy(found, names('k', 2000))).toEqual([]);
  expect(found.length).toBeLessThan(3100);
});

test('a scan leaves expired keys out, and deletes them so that no slower clock brings them back', async () => {
  const db = await Fixture.open();
  fill(db, ['stays']);
  db.call('SET', 'goes', 'v', 'PX', 10);
  db.nowMs += 11;
  expect(await scanAll(db)).toEqual(['stays']);
  db.nowMs -= 11;
  expect(db.call('KEYS', '*')).toEqual(['stays']);
});

test.each(['1', '4294967296', '9007199254740991', '18446744073709551615', '-1'])(
  'the made-up cursor %s gets an answer',
  async (cursor) => {
    const db = await Fixture.open();
    fill(db, names('k', 100));
    expect(db.call('SCAN', cursor, 'COUNT', 1000)).toEqual(['0', expect.any(Array)]);
  },
);

test('RANDOMKEY reaches every shard, and never names an expired key', async () => {
  const db = await Fixture.open();
  fill(db, names('k', 12));
  for (const key of names('brief', 500)) db.call('SET', key, 'v', 'PX', 1);
  db.nowMs += 2;
  expect(new Set(Array.from({ length: 1000 }, () => db.call('RANDOMKEY')))).toEqual(new Set(names('k', 12)));
});
