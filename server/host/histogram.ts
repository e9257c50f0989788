/** `count` bounds, each `factor` times the one before. */
export function geometricBounds(first: number, factor: number, count: number): readonly number[] {
  return Array.from({ length: count }, (_, at) => first * factor ** at);
}

/** From an eighth of a millisecond to 16 seconds. */
export const DURATION_BOUNDS_MS = geometricBounds(0.125, 2, 18);

/** Counts values by size, and allocates nothing to do it. */
export class Histogram {
  /** Ascending. */
  readonly bounds: readonly number[];
  /** How many values were at most each bound and above the one before. The last is for those above every bound. */
  readonly counts: Float64Array;
  sum = 0;

  constructor(bounds: readonly number[]) {
    this.bounds = bounds;
    this.counts = new Float64Array(bounds.length + 1);
  }

  add(value: number): void {
    let bucket = 0;
    while (bucket < this.bounds.length && value > this.bounds[bucket]) bucket++;
    this.counts[bucket]++;
    this.sum += value;
  }
}
