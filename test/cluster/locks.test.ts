import fc from 'fast-check';
import { expect, test } from 'vitest';
import { type Claim, type Lock, LockTable, WHOLE } from '../../server/cluster/commit/locks.ts';

const conflict = (a: Claim, b: Claim) => a === WHOLE || b === WHOLE || a.some((name) => b.includes(name));

test('a stream of small locks does not starve a lock on the whole shard', () => {
  const table = new LockTable();
  const first = table.request(['a']);
  const whole = table.request(WHOLE);
  const later = table.request(['b']);
  expect([table.isFree('c'), whole.blockers, later.blockers]).toEqual([false, 1, 1]);
  table.release(first);
  expect([whole.blockers, later.blockers]).toEqual([0, 1]);
});

test('no lock is held before an earlier one that it conflicts with has gone, and all are granted in the end', () => {
  const claim = fc.oneof(fc.constant<Claim>(WHOLE), ...Array(5).fill(fc.subarray([...'abcd'], { minLength: 1 })));
  fc.assert(
    fc.property(fc.array(fc.oneof(claim, fc.nat()), { maxLength: 60 }), (steps) => {
      const table = new LockTable();
      const live: Lock[] = [];
      const granted = new Set<Lock>();
      for (const step of steps as (Claim | number)[]) {
        if (typeof step === 'number') {
          for (const lock of live.splice(step % (live.length || 1), 1)) table.release(lock);
        } else {
          const lock = table.request(step);
          lock.onGrant = () => granted.add(lock);
          if (lock.blockers === 0) granted.add(lock);
          live.push(lock);
        }
        for (const [at, lock] of live.entries()) {
          if (live.slice(0, at).some(({ claim }) => conflict(claim, lock.claim))) expect(granted).not.toContain(lock);
        }
        for (const name of 'abcd') {
          if (live.some(({ claim }) => conflict(claim, [name]))) expect(table.isFree(name)).toBe(false);
        }
      }
      for (const lock of live) {
        expect(granted.has(lock)).toBe(true);
        table.release(lock);
      }
      expect(table.empty && table.isFree('a')).toBe(true);
    }),
  );
});
