import { describe, expect, test } from 'vitest';
import { subkeyOfName } from '../../server/keyspace/named-elements.ts';
import { Fixture } from '../commands/fixture.ts';

const TYPES = [
  { scan: 'HSCAN', add: 'HSET', remove: 'HDEL', element: (name: string) => [name, 'v'] },
  { scan: 'SSCAN', add: 'SADD', remove: 'SREM', element: (name: string) => [name] },
  { scan: 'ZSCAN', add: 'ZADD', remove: 'ZREM', element: (name: string) => [1, name] },
];

const names = (prefix: string, count: number): string[] => Array.from({ length: count }, (_, i) => prefix + i);

test('the hash of a name is FNV-1a, which files and cursors depend on', () => {
  expect(subkeyOfName(Buffer.from('foobar')).toString('hex')).toBe('bf9cf968666f6f626172');
});

describe.each(TYPES)('$scan', ({ scan, add, remove, element }) => {
  function page(db: Fixture, cursor: string, count: number): [string, string[]] {
    const [next, found] = db.call(scan, 'k', cursor, 'COUNT', count) as [string, string[]];
    return [next, found.filter((_, i) => i % element('').length === 0)];
  }

  test('returns each lasting element once, through growth, shrinking and a restart', async () => {
    const db = await Fixture.open({ shardCount: 1 });
    const lasting = names('lasting', 600);
    db.call(add, 'k', ...lasting.flatMap(element));
    const seen: string[] = [];
    let [cursor, calls] = ['0', 0];
    do {
      const [next, found] = page(db, cursor, 40);
      expect(found.length).toBeLessThanOrEqual(40);
      seen.push(...found);
      cursor = next;
      db.call(add, 'k', ...names(`passing${++calls}:`, 100).flatMap(element));
      if (calls % 2 === 0) db.call(remove, 'k', ...names(`passing${calls - 1}:`, 100));
      if (calls === 5) await db.restart();
    } while (cursor !== '0');
    expect(seen.filter((name) => name.startsWith('lasting')).sort()).toEqual(lasting.sort());
  });

  test('does not part names with one hash', async () => {
    const db = await Fixture.open({ shardCount: 1 });
    db.call(add, 'k', ...['costarring', 'liquid', ...names('other', 600)].flatMap(element));
    const cursor = subkeyOfName(Buffer.from('liquid')).readUInt32BE();
    expect(page(db, String(cursor), 1)[1]).toEqual(['costarring', 'liquid']);
  });

  test('takes one call for a small collection, and ends at a cursor that it never gave', async () => {
    const db = await Fixture.open({ shardCount: 1 });
    db.call(add, 'k', ...names('m', 100).flatMap(element));
    const [cursor, found] = page(db, '0', 1);
    expect([cursor, found.length]).toEqual(['0', 100]);
    db.call(add, 'k', ...names('m', 600).flatMap(element));
    expect(page(db, String(2 ** 40), 10)).toEqual(['0', []]);
  });
});
