/** The ranks from `start` up to, but not including, `end`, which is never less. */
export interface RankRange {
  readonly start: number;
  readonly end: number;
}

/** The ranks from index `first` to index `last` of `length` elements. Negative indexes count from the end. */
export function ranksBetween(first: number, last: number, length: number): RankRange {
  const start = Math.min(length, Math.max(0, first < 0 ? length + first : first));
  const end = Math.min(length, (last < 0 ? length + last : last) + 1);
  return { start, end: Math.max(start, end) };
}
