import type { Verdict } from './messages.ts';

export function quorumOf(voterCount: number): number {
  return (voterCount >> 1) + 1;
}

/** The highest value that a majority has reached. Quadratic, which for a handful of voters beats sorting a copy. */
export function reachedByQuorum(values: readonly number[]): number {
  const quorum = quorumOf(values.length);
  let best = 0;
  for (const value of values) {
    if (value <= best) continue;
    let count = 0;
    for (const other of values) if (other >= value) count++;
    if (count >= quorum) best = value;
  }
  return best;
}

/**
 * A majority elects, but only of voters that are sure of their logs. Failing that it takes every voter: the winner then
 * has whatever survived anywhere, which is the best that can be had after a power cut without synced writes.
 */
export function isElected(voters: readonly string[], verdicts: ReadonlyMap<string, Verdict>): boolean {
  const count = (verdict: Verdict): number => voters.filter((id) => verdicts.get(id) === verdict).length;
  return count('yes') >= quorumOf(voters.length) || count('yes') + count('unsure') === voters.length;
}
