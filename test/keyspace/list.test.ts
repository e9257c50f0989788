import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LONGEST_POSITION_BYTES, placeBefore, wholePosition } from '../../server/keyspace/list-positions.ts';
import { Fixture } from '../commands/fixture.ts';
import { SeededRandom } from '../simulation/random.ts';

const numRuns = Number(process.env.MODEL_RUNS ?? 40);

test('a list behaves as an array, also when insertions crowd one spot', async () => {
  const db = await Fixture.open({ shardCount: 1 });
  const step = fc.record({
    kind: fc.constantFrom('LPUSH', 'RPUSH', 'LPOP', 'RPOP', 'LSET', 'LREM', 'LTRIM', 'BEFORE', 'AFTER', 'AFTER'),
    at: fc.nat(),
    times: fc.constantFrom(1, 1, 1, 2, 3, 3, 3, 140),
  });
  fc.assert(
    fc.property(fc.array(step, { maxLength: 25, size: 'max' }), (steps) => {
      db.call('DEL', 'l');
      const model: string[] = [];
      let items = 0;
      for (const { kind, at, times } of steps) {
        const pivot = model[at % model.length] ?? 'none';
        for (let i = 0; i < times; i++) {
          const [item, index] = [`item ${items++}`, model.indexOf(pivot)];
          if (kind === 'LPUSH') expect(db.call(kind, 'l', item)).toBe(model.unshift(item));
          else if (kind === 'RPUSH') expect(db.call(kind, 'l', item)).toBe(model.push(item));
          else if (kind === 'LPOP') expect(db.call(kind, 'l')).toBe(model.shift() ?? null);
          else if (kind === 'RPOP') expect(db.call(kind, 'l')).toBe(model.pop() ?? null);
          else if (index < 0) break;
          else if (kind === 'LSET') db.call(kind, 'l', index, (model[index] = item));
          else if (kind === 'LREM') db.call(kind, 'l', 0, ...model.splice(index, 1));
          else if (kind === 'LTRIM') db.call(kind, 'l', model.splice(0, index).length, -1);
          else {
            db.call('LINSERT', 'l', kind, pivot, item);
            model.splice(kind === 'BEFORE' ? index : index + 1, 0, item);
          }
        }
        expect(db.call('LRANGE', 'l', 0, -1)).toEqual(model);
      }
    }),
    { numRuns },
  );
});

const random = new SeededRandom(1);
const PATTERNS: Record<string, (last: number, length: number) => number> = {
  'always after one item': () => 1,
  'always before one item': (_, length) => length - 1,
  'in the middle, on alternate sides of the last': (_, length) => length >> 1,
  'beside the last, on a random side': (last) => last + random.between(0, 1),
  anywhere: (_, length) => random.between(1, length - 1),
};

test.each(Object.entries(PATTERNS))('insertions %s keep positions short and in order, and move few', (_, next) => {
  const INSERTIONS = 5000;
  const positions = [wholePosition(1), wholePosition(2)];
  const positionAt = (index: number): Buffer => positions[index] ?? wholePosition(index < 0 ? -3 : 3);
  let moved = 0;
  for (let index = 1; positions.length < INSERTIONS; index = next(index, positions.length)) {
    const placement = placeBefore(index, positions.length, positionAt);
    moved += placement.positions.length - 1;
    positions.splice(placement.start, placement.positions.length - 1, ...placement.positions);
    const around = positions.slice(Math.max(0, placement.start - 1), placement.start + placement.positions.length + 1);
    if (around.some((position, i) => i > 0 && around[i - 1].compare(position) >= 0)) expect.fail('out of order');
  }
  expect(Math.max(...positions.map(({ length }) => length))).toBeLessThanOrEqual(LONGEST_POSITION_BYTES);
  expect(moved / INSERTIONS).toBeLessThan(Math.log2(INSERTIONS));
});

test('whole positions keep their order where the low word wraps', () => {
  const offsets = [-(2 ** 52), -(2 ** 32) - 1, -(2 ** 32), -1, 1, 2 ** 31, 2 ** 32 - 1, 2 ** 32, 2 ** 52 - 1];
  const texts = offsets.map((offset) => wholePosition(offset).toString('hex'));
  expect([...new Set(texts)].sort()).toEqual(texts);
});
