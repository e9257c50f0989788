/** What the comparison with redis-server cannot see: cost, chance, limits, waiting, and what came after Redis 7.0. */
import { describe, expect, test } from 'vitest';
import { MAX_GATHERED_BYTES, MAX_GATHERED_ELEMENTS, MAX_REPEATED_PICKS } from '../../server/host/limits.ts';
import { Fixture } from './fixture.ts';

const words = (line: string): string[] => line.split(' ');

/** A hash, list, set and sorted set with the elements e0, e1 and so on. */
async function filled(count: number): Promise<Fixture> {
  const db = await Fixture.open();
  const names = Array.from({ length: count }, (_, i) => `e${i}`);
  db.call('HSET', 'h', ...names.flatMap((name) => [name, name]));
  db.call('RPUSH', 'l', ...names);
  db.call('SADD', 's', ...names);
  db.call('ZADD', 'z', ...names.flatMap((name, i) => [i, name]));
  return db;
}

describe('what a command writes, among 3,000 elements', async () => {
  const db = await filled(3000);

  test.each([
    ['HSET h new v', 2],
    ['HSET h e7 v', 2],
    ['HINCRBY h n 1', 2],
    ['HDEL h e8', 2],
    ['LPUSH l new', 2],
    ['RPOP l', 2],
    ['LSET l 1500 v', 2],
    ['LINSERT l BEFORE e1400 v', 2],
    ['LREM l 1 e1300', 2],
    ['LTRIM l 1 -1', 2],
    ['LMOVE l l LEFT RIGHT', 3],
    ['SADD s new', 2],
    ['SREM s new', 2],
    ['ZADD z 5 new', 3],
    ['ZINCRBY z 5 e9', 4],
    ['ZREM z e10', 3],
    ['ZPOPMIN z', 3],
  ])('%s: %i records', (command, records) => {
    const written = db.written(() => db.call(...words(command)));
    expect(written.records).toHaveLength(records);
    expect(written.sizeBytes).toBeLessThan(80 * records);
  });

  test.each([
    'HSETNX h e1 v',
    'HDEL h none',
    'LPUSHX none v',
    'LPOP l 0',
    'LREM l 0 none',
    'LINSERT l AFTER none v',
    'LTRIM l 0 -1',
    'SADD s e1',
    'SMOVE s other none',
    'SPOP s 0',
    'SINTERSTORE none s none',
    'ZADD z 20 e20',
    'ZADD z GT 1 e20',
    'ZADD none XX 1 m',
    'ZREMRANGEBYSCORE z -9 -8',
    'ZPOPMAX z 0',
  ])('%s: nothing', (command) => {
    expect(db.written(() => db.call(...words(command))).sizeBytes).toBe(0);
  });

  test.each(['LTRIM l 1 0', 'SPOP s 9999', 'ZREMRANGEBYSCORE z -inf +inf'])('%s: two records, as DEL', (command) => {
    expect(db.written(() => db.call(...words(command))).records).toHaveLength(2);
    expect(db.call('EXISTS', words(command)[1])).toBe(0);
  });
});

describe.each(['HRANDFIELD h', 'SRANDMEMBER s', 'ZRANDMEMBER z'])('%s', (command) => {
  test.each([1, 3, 9, -3])('with a count of %i picks every element equally often', async (count) => {
    const db = await filled(10);
    const ROUNDS = 600;
    const tally = new Map<string, number>();
    for (let round = 0; round < ROUNDS; round++) {
      const picks = db.call(...words(command), count) as string[];
      expect(count > 0 ? new Set(picks).size : picks.length).toBe(Math.abs(count));
      for (const pick of picks) tally.set(pick, (tally.get(pick) ?? 0) + 1);
    }
    expect([...tally.keys()].sort()).toEqual(db.call('ZRANGE', 'z', 0, -1));
    const expected = (ROUNDS * Math.abs(count)) / 10;
    const chiSquared = [...tally.values()].reduce((sum, seen) => sum + (seen - expected) ** 2 / expected, 0);
    // One fair run in a thousand exceeds this, and the fixture's seed is fixed.
    expect(chiSquared).toBeLessThan(27.9);
  });

  test('refuses an endless negative count, and caps a positive one', async () => {
    const db = await filled(3);
    expect(() => db.call(...words(command), -MAX_REPEATED_PICKS - 1)).toThrow(`at most ${MAX_REPEATED_PICKS}`);
    expect(db.call(...words(command), '9223372036854775807')).toHaveLength(3);
  });
});

test('a trim to a few elements writes only those, unless they are long', async () => {
  const db = await filled(1000);
  expect(db.written(() => db.call('LTRIM', 'l', 300, -1)).records).toHaveLength(301);
  expect(db.written(() => db.call('LTRIM', 'l', 200, 201)).records).toHaveLength(4);
  expect(db.call('LRANGE', 'l', 0, -1)).toEqual(['e500', 'e501']);
  expect(db.written(() => db.call('ZREMRANGEBYRANK', 'z', 1, -2)).records).toHaveLength(6);
  expect(db.call('ZRANGE', 'z', 0, -1, 'WITHSCORES')).toEqual(['e0', '0', 'e999', '999']);
  db.call('RPUSH', 'long', Buffer.alloc(50_000), ...words('a b c d e f'));
  expect(db.written(() => db.call('LTRIM', 'long', 0, 0)).sizeBytes).toBeLessThan(1000);
});

test('SPOP takes each member once, in no fixed order', async () => {
  const db = await filled(60);
  const listed = db.call('SMEMBERS', 's') as string[];
  const popped = Array.from({ length: 20 }, () => [db.call('SPOP', 's'), db.call('SPOP', 's', 2)]).flat(2);
  expect(popped).not.toEqual(listed);
  expect(popped.sort()).toEqual(listed.sort());
  expect(db.call('EXISTS', 's')).toBe(0);
});

test('a command that would gather too much is refused, and stores nothing', async () => {
  const db = await filled(2100);
  const gets = Array.from({ length: 2100 }, () => ['GET', '#']).flat();
  expect(() => db.call('SORT', 'l', 'BY', 'nosort', ...gets, 'STORE', 's')).toThrow(`${MAX_GATHERED_ELEMENTS}`);
  db.call('HSET', 'e0', 'big', Buffer.alloc(200_000));
  const bigGets = Array.from({ length: 2700 }, () => ['GET', '*->big']).flat();
  expect(() => db.call('SORT', 'l', 'ALPHA', 'LIMIT', 0, 1, ...bigGets, 'STORE', 's')).toThrow(`${MAX_GATHERED_BYTES}`);
  expect(db.call('SCARD', 's')).toBe(2100);
});

test('a hash lists in the order of insertion after a restart, and keeps its fields when it grows large', async () => {
  const db = await filled(512);
  db.call('HDEL', 'h', 'e0');
  db.call('HSET', 'h', 'e0', 'last', 'e1', 'first');
  await db.restart();
  const values = db.call('HVALS', 'h') as string[];
  expect([values[0], values[1], values[511]]).toEqual(['first', 'e2', 'last']);
  db.call('HSET', 'h', 'more', 'more');
  expect((db.call('HVALS', 'h') as string[]).sort()).toEqual([...values, 'more'].sort());
});

test('ZRANK and ZREVRANK take WITHSCORE', async () => {
  const db = await filled(3);
  expect(db.text('ZRANK', 'z', 'e2', 'withscore')).toBe('*2\r\n:2\r\n$1\r\n2\r\n');
  expect(db.text('ZRANK', 'z', 'none', 'WITHSCORE')).toBe('*-1\r\n');
  expect(db.text('ZRANK', 'none', 'e2', 'WITHSCORE')).toBe('*-1\r\n');
  expect(db.text('ZRANK', 'z', 'e2', 'WITHSCORES')).toBe('-ERR syntax error\r\n');
  db.protocol = 3;
  expect(db.text('ZREVRANK', 'z', 'e2', 'WITHSCORE')).toBe('*2\r\n:0\r\n,2\r\n');
});

test.each([
  ['BLPOP a b 1.5', ['a', 'b']],
  ['BRPOP a 1.5', ['a']],
  ['BLMOVE a l LEFT RIGHT 1.5', ['a']],
  ['BRPOPLPUSH a h 1.5', ['a']],
  ['BLMPOP 1.5 2 a b LEFT COUNT 2', ['a', 'b']],
  ['BZPOPMIN a b 1.5', ['a', 'b']],
  ['BZPOPMAX a 1.5', ['a']],
  ['BZMPOP 1.5 2 a b MAX', ['a', 'b']],
])('%s waits for %j, and writes nothing', async (command, keys) => {
  const db = await filled(1);
  expect(db.written(() => expect(db.text(...words(command))).toBe('*-1\r\n')).sizeBytes).toBe(0);
  expect(db.keyspace.blocked?.keys.map(String)).toEqual(keys);
  expect(db.keyspace.blocked?.timeoutMs).toBe(1500);
});
