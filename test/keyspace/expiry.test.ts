import { beforeEach, expect, test } from 'vitest';
import { DamagedRecordError } from '../../server/bitcask/errors.ts';
import { databaseCounts } from '../../server/keyspace/databases.ts';
import { Fixture } from '../commands/fixture.ts';

let db: Fixture;
beforeEach(async () => {
  db = await Fixture.open();
});

test('a key lives through the millisecond of its deadline', () => {
  db.call('SET', 'k', 'v', 'PX', 1500);
  expect([db.call('TTL', 'k'), db.call('PTTL', 'k'), db.call('PEXPIRETIME', 'k')]).toEqual([2, 1500, db.nowMs + 1500]);
  db.nowMs += 1500;
  expect(db.call('GET', 'k')).toBe('v');
  db.nowMs += 1;
  expect(db.call('GET', 'k')).toBeNull();
  expect(db.keyspace.counters).toEqual({ hits: 4, misses: 1, expiredKeys: 1 });
});

test('a read that finds a key expired deletes it, so that a slower clock cannot bring it back', () => {
  db.call('SET', 'k', 'v', 'PX', 10);
  db.nowMs += 11;
  expect(db.call('EXISTS', 'k')).toBe(0);
  db.nowMs -= 11;
  expect(db.call('EXISTS', 'k')).toBe(0);
});

test('a stale read hides an expired key and writes nothing', () => {
  db.call('SET', 'k', 'v', 'PX', 10);
  db.nowMs += 11;
  db.stale = true;
  expect([db.call('GET', 'k'), db.call('TYPE', 'k'), db.call('KEYS', '*')]).toEqual([null, 'none', []]);
  expect(db.recordCount()).toBe(1);
});

test('a write to an expired key inherits neither its value nor its deadline', () => {
  db.call('SET', 'k', '41', 'PX', 10);
  db.nowMs += 11;
  expect([db.call('INCR', 'k'), db.call('TTL', 'k')]).toEqual([1, -1]);
});

test('expired keys of every database are reclaimed unread, a bounded slice at a time', () => {
  for (let i = 0; i < 5000; i++) {
    db.call('SELECT', i % 16);
    db.call('SET', `k${i}`, 'v', 'PX', i < 4000 ? 10 : 1000);
  }
  db.call('SET', 'long', Buffer.alloc(500_000, 1), 'PX', 10);
  expect(db.written(() => db.upkeep()).records).toEqual([]);
  db.nowMs += 11;
  expect(db.written(() => db.upkeepOnce()).records.length).toBeLessThan(1200);
  db.upkeep();
  expect(db.recordCount()).toBe(1000);
  expect(db.stores.flatMap(databaseCounts).reduce((sum, { expiring }) => sum + expiring, 0)).toBe(1000);
  expect(db.keyspace.counters.expiredKeys).toBe(4001);
});

test('the upkeep leaves a locked key for later', () => {
  db.call('SET', 'k', 'v', 'PX', 10);
  db.nowMs += 11;
  expect([db.upkeepOnce(() => true), db.recordCount()]).toEqual([false, 1]);
  db.upkeep();
  expect(db.recordCount()).toBe(0);
});

test('expiry is announced once, in the database where the key now is, and not for a flushed key', () => {
  db.keyspace.notifications.configure('Ex');
  db.call('SET', 'flushed', 'v', 'PX', 10);
  db.call('FLUSHDB');
  db.call('SET', 'swapped', 'v', 'PX', 10);
  db.call('SWAPDB', 0, 3);
  db.nowMs += 11;
  db.upkeep();
  expect(db.published).toEqual(['__keyevent@3__:expired swapped']);
});

test('a deadline survives a restart, and the value before it does not come back', async () => {
  db.call('SET', 'k', 'old');
  db.call('SET', 'k', 'new', 'EX', 10);
  await db.restart();
  db.nowMs += 10_001;
  db.upkeep();
  await db.restart();
  expect(db.recordCount()).toBe(0);
});

test('a deadline beyond 2^53 ms is stored as the last that fits', () => {
  db.call('SET', 'k', 'v', 'PXAT', '9223372036854775807');
  expect(db.call('PEXPIRETIME', 'k')).toBe(Number.MAX_SAFE_INTEGER);
});

test('a damaged type record stops neither DEL nor the upkeep', async () => {
  for (const key of ['{t}deleted', '{t}expired']) db.call('SADD', key, 'member');
  db.call('PEXPIRE', '{t}expired', 10);
  db.call('SET', '{t}sound', 'v', 'PX', 10);
  await db.restart();
  for (const path of db.disk.paths().filter((name) => !name.includes('hint'))) {
    for (const key of ['{t}deleted', '{t}expired']) {
      const at = db.disk.contents(path).lastIndexOf(key);
      if (at >= 0) db.disk.corrupt(path, at + key.length);
    }
  }
  expect(() => db.call('SCARD', '{t}deleted')).toThrow(DamagedRecordError);
  expect(db.call('DEL', '{t}deleted')).toBe(1);
  db.nowMs += 11;
  db.upkeep();
  expect(db.call('DBSIZE')).toBe(0);
});
