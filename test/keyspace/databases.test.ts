import { beforeEach, expect, test } from 'vitest';
import { databaseSpaces, flushDatabase, meaningOfChange } from '../../server/keyspace/databases.ts';
import { Fixture } from '../commands/fixture.ts';

let db: Fixture;
beforeEach(async () => {
  db = await Fixture.open({ shardCount: 1 });
});

function fill(count: number): void {
  db.call('MSET', ...Array.from({ length: count }, (_, i) => [`k${i}`, 'v']).flat());
}

function meaningsOf(...command: (string | number)[]): string[] {
  const [store] = db.stores;
  const meanings = new Set<string>();
  store.onChange = (space, key) => {
    const change = meaningOfChange(store, space, key);
    if (change !== undefined) meanings.add(change.of === 'key' ? `${key} in ${change.db}` : `all of ${change.db}`);
  };
  db.call(...command);
  return [...meanings];
}

test('FLUSHDB writes a few records however many keys there are, and the upkeep reclaims them in slices', async () => {
  fill(20_000);
  db.call('SET', 'long', Buffer.alloc(500_000, 1));
  expect(db.written(() => db.call('FLUSHDB')).records.length).toBeLessThan(4);
  expect([db.call('DBSIZE'), db.call('GET', 'k1')]).toEqual([0, null]);
  db.call('SET', 'k1', 'new');
  expect(db.written(() => db.upkeepOnce()).records.length).toBeLessThan(1200);
  await db.restart();
  db.upkeep();
  expect(db.call('GET', 'k1')).toBe('new');
  // The key and the mapping.
  expect(db.recordCount()).toBe(2);
});

test('a flushed space is not used again until it is swept, and then it is', () => {
  for (let round = 0; round < 5; round++) {
    fill(100);
    db.call('FLUSHDB');
    expect(db.call('DBSIZE')).toBe(0);
  }
  db.upkeep();
  fill(1);
  db.call('FLUSHDB');
  expect(databaseSpaces(db.stores[0])[0]).toBe(16);
});

test('SWAPDB writes a few records, and lasts through a restart', async () => {
  fill(1000);
  expect(db.written(() => db.call('SWAPDB', 0, 9)).records.length).toBeLessThan(5);
  await db.restart();
  expect(db.call('DBSIZE')).toBe(0);
  db.call('SELECT', 9);
  expect(db.call('DBSIZE')).toBe(1000);
});

test('a flush that is rolled back is forgotten', () => {
  fill(10);
  const [store] = db.stores;
  const before = databaseSpaces(store);
  flushDatabase(store, 0);
  expect(databaseSpaces(store)).not.toEqual(before);
  store.rollback();
  expect(db.call('DBSIZE')).toBe(10);
});

test('a changed record means a key, a whole database, or nothing', () => {
  expect(meaningsOf('SETBIT', 'bits', 1_000_000, 1)).toEqual(['bits in 0']);
  expect(meaningsOf('MOVE', 'bits', 2)).toEqual(['bits in 2', 'bits in 0']);
  expect(meaningsOf('SWAPDB', 0, 2)).toEqual(['all of 0', 'all of 2']);
  expect(meaningsOf('APPEND', 'bits', 'x')).toEqual(['bits in 0']);
  expect(meaningsOf('FLUSHALL')).toEqual(['all of 0']);
  expect(meaningsOf('FLUSHALL')).toEqual([]);
});
