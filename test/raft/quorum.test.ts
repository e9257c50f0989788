import fc from 'fast-check';
import { expect, test } from 'vitest';
import { reachedByQuorum } from '../../server/raft/quorum.ts';

test('the commit index equals that found by trying every index', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(12), { minLength: 1, maxLength: 16 }), (matches) => {
      let naive = 0;
      for (let index = 1; index <= 12; index++) {
        if (2 * matches.filter((match) => match >= index).length > matches.length) naive = index;
      }
      expect(reachedByQuorum(matches)).toBe(naive);
    }),
    { numRuns: 2000 },
  );
});
