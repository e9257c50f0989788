import { mkdirSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { outputOf } from '../../support/program.ts';

const CHECKER = fileURLToPath(new URL('../porcupine', import.meta.url));
/** Where Porcupine draws the groups that it rejected in its last run. */
export const DRAWINGS = fileURLToPath(new URL('../../../dist/porcupine', import.meta.url));

export interface Step {
  readonly command: 'GET' | 'SET' | 'APPEND' | 'INCRBY';
  readonly key: string;
  readonly argument?: string;
  /** An absent key reads as the empty string. */
  readonly result?: string;
}

/** Something that a client tried and that was not refused. Its keys are touched by no other group. */
export interface Transaction {
  readonly client: number;
  readonly group: string;
  /** Of a write: a word, unique in the history, that it stores. Stored words end in a space. */
  readonly token?: string;
  readonly steps: readonly Step[];
  /** In microseconds. `return` is missing, as the results are, if the client never learned the outcome. */
  readonly call: number;
  readonly return?: number;
}

/** The groups of keys whose transactions have no order that agrees with both their results and real time. */
export async function findIllegalGroups(history: readonly Transaction[]): Promise<string[]> {
  rmSync(DRAWINGS, { recursive: true, force: true });
  mkdirSync(DRAWINGS, { recursive: true });
  const input = JSON.stringify(settleUnknowns(history));
  const output = await outputOf('go', ['run', '.', DRAWINGS], { cwd: CHECKER, input });
  return output.split('\n').filter(Boolean).sort();
}

/**
 * Each open-ended write multiplies the orders to search, so this closes them without changing the verdict. One whose
 * token was read took effect before that read returned. One whose token was never read, not even by the reads that end
 * the history, either never happened or was overwritten unseen, and can be left out.
 */
function settleUnknowns(history: readonly Transaction[]): Transaction[] {
  const firstRead = new Map<string, number>();
  for (const { steps, return: returned = Infinity } of history) {
    for (const token of steps.flatMap(({ command, result }) =>
      command === 'GET' && result ? result.split(' ') : [],
    )) {
      firstRead.set(token, Math.min(returned, firstRead.get(token) ?? Infinity));
    }
  }
  return history.flatMap((transaction) => {
    if (transaction.return !== undefined) return [transaction];
    const seen = transaction.token === undefined ? undefined : firstRead.get(transaction.token);
    return seen === undefined ? [] : [{ ...transaction, return: Math.max(seen, transaction.call) }];
  });
}
