import { KIB } from '../host/limits.ts';

/** The page cache answers in microseconds. An average above this means that reads are going to a slow device. */
const SLOW_READ_MS = 0.25;
const AVERAGED_READS = 8;
/** A read may take that long again for each of these. */
const BYTES_PER_ALLOWANCE = 128 * KIB;
/** A stall this soon after the last is the disk's doing. One that a busy processor causes is rarer. */
const RECURS_WITHIN_READS = 32;
const MIN_HOLD_FACTOR = 4;
const MAX_HOLD_FACTOR = 256;
const MAX_HOLD_MS = 10_000;

/**
 * Decides whether values are read on the event loop or off it. Only a blocking read tells how fast the disk is, since
 * any other also waits for the loop. So after a stall, reads stay off the loop for a multiple of its length, and the
 * multiple grows while stalls recur: a slow disk then holds the loop for under 1% of the time.
 */
export class ReadGate {
  readonly concurrentFetches: number;
  #averageMs = 0;
  #holdFactor = MIN_HOLD_FACTOR;
  #readsSinceStall = Infinity;
  #slowUntilMs = -Infinity;
  #fetching = 0;
  /** At most one for each command that waits for a value. */
  readonly #waiting: (() => void)[] = [];

  constructor(concurrentFetches: number) {
    this.concurrentFetches = concurrentFetches;
  }

  isSlow(nowMs: number): boolean {
    return nowMs < this.#slowUntilMs;
  }

  noteBlockingRead(startMs: number, endMs: number, sizeBytes: number): void {
    const tookMs = (endMs - startMs) / (1 + sizeBytes / BYTES_PER_ALLOWANCE);
    this.#averageMs += (tookMs - this.#averageMs) / AVERAGED_READS;
    this.#readsSinceStall++;
    if (this.#averageMs <= SLOW_READ_MS) return;
    const recurs = this.#readsSinceStall <= RECURS_WITHIN_READS;
    this.#holdFactor = recurs
      ? Math.min(4 * this.#holdFactor, MAX_HOLD_FACTOR)
      : Math.max(this.#holdFactor / 2, MIN_HOLD_FACTOR);
    this.#slowUntilMs = endMs + Math.min(this.#holdFactor * this.#averageMs * AVERAGED_READS, MAX_HOLD_MS);
    this.#readsSinceStall = 0;
    this.#averageMs = 0;
  }

  /** Runs an asynchronous read in its turn. */
  async fetch<T>(read: () => Promise<T>): Promise<T> {
    if (this.#fetching < this.concurrentFetches) this.#fetching++;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      return await read();
    } finally {
      const next = this.#waiting.shift();
      if (next === undefined) this.#fetching--;
      else next();
    }
  }
}
