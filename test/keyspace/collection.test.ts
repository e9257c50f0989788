import fc from 'fast-check';
import { beforeEach, expect, test, vi } from 'vitest';
import type { Collection } from '../../server/keyspace/collection.ts';
import type { ElementMap } from '../../server/keyspace/element-map.ts';
import { Fixture } from '../commands/fixture.ts';

let db: Fixture;
beforeEach(async () => {
  db = await Fixture.open();
});

const b = (text: string): Buffer => Buffer.from(text, 'latin1');
const open = (key: string): Collection => db.keyspace.writeCollection(b(key), 'hash');

function fill(collection: Collection, count: number): void {
  for (let i = 0; i < count; i++) collection.put(b(`f${i}`), b(`v${i}`));
  collection.finish();
}

function contentsOf(map: ElementMap): string[][] {
  return Array.from({ length: map.length }, (_, rank) =>
    [map.subkeyAt(rank), map.valueAt(rank)].map((bytes) => bytes.toString('latin1')),
  );
}

test('collections and their parts in one shard act as separate sorted maps', () => {
  const subkey = fc.string({ unit: fc.constantFrom('\0', 'a', '\xff'), maxLength: 3 });
  const step = fc.tuple(fc.nat(3), subkey, fc.option(fc.string({ maxLength: 2 })));
  fc.assert(
    fc.property(fc.array(step, { maxLength: 80, size: 'max' }), (steps) => {
      db.call('FLUSHALL');
      const [first, second] = [open('{t}1'), open('{t}2')];
      const maps = [first, second, first.part(255, b('\xff')), first.part(255, b('\xfe'))];
      const models = maps.map(() => new Map<string, string>());
      for (const [which, name, value] of steps) {
        const [map, model] = [maps[which], models[which]];
        expect(value === null ? map.delete(b(name)) : !map.put(b(name), b(value))).toBe(model.has(name));
        if (value === null) model.delete(name);
        else model.set(name, value);
        expect(map.rank(b(name))).toBe([...model.keys()].filter((other) => other < name).length);
      }
      expect(maps.map(contentsOf)).toEqual(models.map((model) => [...model].sort(([x], [y]) => (x < y ? -1 : 1))));
    }),
  );
});

test('opening and finishing writes nothing, and the type goes with the last element', () => {
  expect(db.written(() => open('k').finish()).records).toEqual([]);
  fill(open('k'), 1);
  expect(() => db.call('GET', 'k')).toThrow('WRONGTYPE');
  const collection = open('k');
  collection.delete(b('f0'));
  collection.finish();
  expect([db.call('TYPE', 'k'), db.recordCount()]).toEqual(['none', 0]);
});

test('a change keeps the deadline, and a replacement drops it with the old elements', () => {
  fill(open('k'), 100);
  db.call('EXPIRE', 'k', 50);
  fill(open('k'), 101);
  expect(db.call('TTL', 'k')).toBe(50);
  fill(db.keyspace.replaceCollection(b('k'), 'set'), 2);
  db.upkeep();
  expect([db.call('TYPE', 'k'), db.call('TTL', 'k'), db.recordCount()]).toEqual(['set', -1, 3]);
});

test('deleting a large collection writes two records, and the sweep spares a new one of the same name', async () => {
  fill(open('k'), 20_000);
  expect(db.written(() => db.call('DEL', 'k')).records).toHaveLength(2);
  fill(open('k'), 3);
  expect(db.written(() => db.upkeepOnce()).records.length).toBeLessThan(1100);
  await db.restart();
  db.upkeep();
  expect([open('k').length, db.recordCount()]).toEqual([3, 4]);
});

test('an id that is in use is drawn again', () => {
  const random = vi.spyOn(db, 'random');
  for (let i = 0; i < 4; i++) random.mockReturnValueOnce(1 - 2 ** -53);
  fill(open('{t}1'), 2);
  fill(open('{t}2'), 1);
  db.call('DEL', '{t}2');
  expect(contentsOf(open('{t}1')).flat()).toEqual(['f0', 'v0', 'f1', 'v1']);
});

test.each(['{a}near', 'b'])('COPY and RENAME to %s carry every part, the metadata and the deadline', (target) => {
  const source = open('a');
  source.part(7).put(b('extra'), b('x'));
  source.metadata = b('meta');
  fill(source, 50);
  db.call('EXPIRE', 'a', 50);
  const expected = contentsOf(source);
  for (const command of [['COPY'], ['RENAME']]) {
    db.call(...command, 'a', target);
    const moved = open(target);
    expect([contentsOf(moved), contentsOf(moved.part(7)), moved.metadata]).toEqual([
      expected,
      [['extra', 'x']],
      b('meta'),
    ]);
    expect(db.call('TTL', target)).toBe(50);
  }
  db.upkeep();
  expect(db.recordCount()).toBe(52);
});
