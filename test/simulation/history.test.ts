import { expect, test } from 'vitest';
import { checkHistory, type Operation, type Step } from './history.ts';

const append = (key: string, value: string, seen?: number) => ({ key, value, seen });
const read = (key: string, seen: string) => ({ key, seen: [...seen] });
const during = (startedAt: number, endedAt: number, steps: Step[], rest: Partial<Operation> = {}): Operation => {
  return { name: `${startedAt}`, startedAt, endedAt, steps, outcome: 'done', ...rest };
};
const verdict = (x: string, y: string, operations: Operation[]) => {
  return () => checkHistory(operations, new Map(Object.entries({ x: [...x], y: [...y] })));
};

const unknown = { outcome: 'unknown' } as const;
const first = during(1, 9, [append('x', 'a', 1)]);

test.each([
  [
    'overlapping operations in either order',
    'a',
    '',
    [first, during(2, 3, [read('x', '')]), during(4, 5, [read('x', 'a')])],
  ],
  [
    'an unknown outcome that took effect late',
    'a',
    '',
    [during(1, 2, [append('x', 'a')], unknown), during(3, 4, [read('x', '')])],
  ],
  ['an unknown outcome that took no effect', '', '', [during(1, 2, [append('x', 'a')], unknown)]],
  ['an old READONLY read', 'a', '', [first, during(10, 11, [read('x', '')], { stale: true })]],
])('accepts %s', (_, x, y, operations) => {
  expect(verdict(x, y, operations)).not.toThrow();
});

test.each([
  ['lost write', '', '', [first]],
  ['applied twice', 'aa', '', [first]],
  ['refused, yet applied', 'a', '', [{ ...first, outcome: 'refused' as const }]],
  ['applied in part', 'a', '', [during(1, 2, [append('x', 'a'), append('y', 'b')], unknown)]],
  ['nobody wrote', 'az', '', [first]],
  ['wrong reply', 'a', '', [during(1, 2, [append('x', 'a', 2)])]],
  ['dirty read', 'a', '', [first, during(2, 3, [read('x', 'b')], { stale: true })]],
])('reports "%s"', (violation, x, y, operations) => {
  expect(verdict(x, y, operations)).toThrow(violation);
});

test.each([
  ['a stale read', 'a', '', [first, during(10, 11, [read('x', '')])]],
  ['a read that goes back', 'a', '', [first, during(2, 3, [read('x', 'a')]), during(4, 5, [read('x', '')])]],
  [
    'half of a transaction',
    'a',
    'b',
    [during(1, 9, [append('x', 'a', 1), append('y', 'b', 1)]), during(2, 3, [read('x', 'a'), read('y', '')])],
  ],
  [
    'write skew',
    'a',
    'b',
    [during(1, 8, [read('x', ''), append('y', 'b', 1)]), during(2, 9, [read('y', ''), append('x', 'a', 1)])],
  ],
  ['a pipeline out of order', 'a', '', [first, during(2, 10, [read('x', '')], { previous: first })]],
])('finds the cycle in %s', (_, x, y, operations) => {
  expect(verdict(x, y, operations)).toThrow('not serializable');
});
