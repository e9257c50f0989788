import { afterAll, expect, test } from 'vitest';
import { cleanUp } from '../../support/clean-up.ts';
import { findIllegalGroups, type Step, type Transaction } from './history.ts';

afterAll(cleanUp);

const get = (key: string, result: string): Step => ({ command: 'GET', key, result });
const append = (key: string, token: string, length?: number): Step => {
  return { command: 'APPEND', key, argument: `${token} `, result: length?.toString() };
};
const add = (key: string, amount: number): Step => ({ command: 'INCRBY', key, argument: String(amount) });

type Row = [call: number, returned: number | undefined, ...steps: Step[]];

/** Tokens must be unique across the groups, as they are in a real history. */
const HISTORIES: Record<string, Row[]> = {
  'legal-overlap': [
    [0, 10, append('k', 'a', 2)],
    [1, 2, get('k', '')],
    [3, 4, get('k', 'a ')],
  ],
  'legal-unknown-takes-effect-late': [
    [0, undefined, append('k', 'b')],
    [1, 2, get('k', '')],
    [3, 4, get('k', 'b ')],
  ],
  'legal-unknown-never-takes-effect': [
    [0, undefined, append('k', 'c')],
    [1, 2, get('k', '')],
  ],
  'illegal-lost-write': [
    [0, 1, append('k', 'd', 2)],
    [2, 3, get('k', '')],
  ],
  'illegal-applied-twice': [
    [0, undefined, append('k', 'e')],
    [1, 2, get('k', 'e e ')],
  ],
  'illegal-refused-but-applied': [[0, 1, get('k', 'f ')]],
  'illegal-read-then-rolled-back': [
    [0, undefined, append('k', 'g')],
    [1, 2, get('k', 'g ')],
    [3, 4, get('k', '')],
  ],
  'illegal-half-a-transfer': [
    [0, 10, add('from', -5), add('to', 5)],
    [1, 2, get('from', '-5'), get('to', '')],
  ],
  'illegal-two-orders': [
    [0, 10, append('x', 'h'), append('y', 'h')],
    [0, 10, append('x', 'i'), append('y', 'i')],
    [11, 12, get('x', 'h i '), get('y', 'i h ')],
  ],
};

test('the checker rejects exactly the illegal histories', async () => {
  const history = Object.entries(HISTORIES).flatMap(([group, rows]) =>
    rows.map(([call, returned, ...steps], client): Transaction => {
      return { client, group, call, return: returned, steps, token: steps[0].argument?.trim() };
    }),
  );
  const illegal = Object.keys(HISTORIES).filter((group) => group.startsWith('illegal'));
  expect(await findIllegalGroups(history)).toEqual(illegal.sort());
});
