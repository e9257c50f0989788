import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SortedSet } from '../../server/keyspace/sorted-set.ts';
import { Fixture } from '../commands/fixture.ts';

const numRuns = Number(process.env.MODEL_RUNS ?? 100);

const score = fc.oneof(fc.double({ noNaN: true }), fc.constantFrom(0, -0, 1, -1, Infinity, -Infinity, 5e-324, -5e-324));
const member = fc.uint8Array({ maxLength: 2, min: 0, max: 2 }).map((bytes) => Buffer.from(bytes.map((n) => n * 127)));

test('ranks and bounds agree with a sorted array, for any doubles and bytes', async () => {
  const db = await Fixture.open({ shardCount: 1 });
  const changes = fc.array(fc.tuple(member, fc.option(score)), { maxLength: 40, size: 'max' });
  fc.assert(
    fc.property(changes, fc.array(score), fc.boolean(), (steps, bounds, isLarge) => {
      db.call('DEL', 'z');
      const set = new SortedSet(db.keyspace.writeCollection(Buffer.from('z'), 'zset'));
      const model = new Map<string, { member: Buffer; score: number }>();
      for (const [name, value] of isLarge ? [[Buffer.alloc(65), 7] as const, ...steps] : steps) {
        const previous = set.score(name);
        expect(previous).toBe(model.get(name.toString('hex'))?.score);
        if (value !== null) {
          set.set(name, value, previous);
          model.set(name.toString('hex'), { member: name, score: isLarge ? value : value + 0 });
        } else if (previous !== undefined) {
          set.delete(name, previous);
          model.delete(name.toString('hex'));
        }
      }
      set.finish();

      const sorted = [...model.values()].sort((a, b) =>
        a.score === b.score ? a.member.compare(b.member) : a.score - b.score,
      );
      expect(Array.from({ length: set.length }, (_, rank) => set.at(rank))).toEqual(sorted);
      expect(sorted.map((entry) => set.rank(entry.member, entry.score))).toEqual([...sorted.keys()]);
      for (const bound of [...bounds, ...sorted.map((entry) => entry.score)]) {
        expect(set.countBelowScore(bound, false)).toBe(sorted.filter((entry) => entry.score < bound).length);
        expect(set.countBelowScore(bound, true)).toBe(sorted.filter((entry) => entry.score <= bound).length);
      }
    }),
    { numRuns },
  );
});
