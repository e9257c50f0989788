import type { Clock } from '../host/clock.ts';

const MAX_SLICE_MS = 5;
/** A sleep is never shorter than the timers can keep. */
const MIN_SLEEP_MS = 2;

/** Runs jobs one after the other. Its callers bound its length: each has at most one job waiting. */
export class SerialQueue {
  #last: Promise<unknown> = Promise.resolve();

  run<T>(job: () => Promise<T> | T): Promise<T> {
    const result = this.#last.then(job);
    this.#last = result.catch(() => undefined);
    return result;
  }
}

/** Holds background work to a number of bytes a second. Time spent idle earns no burst. */
export class RateLimit {
  readonly #clock: Clock;
  readonly #bytesPerMs: number;
  readonly #signal: AbortSignal;
  #dueMs: number;

  constructor(clock: Clock, bytesPerSecond: number, signal: AbortSignal) {
    this.#clock = clock;
    this.#bytesPerMs = bytesPerSecond / 1000;
    this.#signal = signal;
    this.#dueMs = clock.monotonicMs();
  }

  /** Waits until `sizeBytes` more are within the rate. Throws once the signal is aborted. */
  async spend(sizeBytes: number): Promise<void> {
    const signal = this.#signal;
    signal.throwIfAborted();
    const nowMs = this.#clock.monotonicMs();
    this.#dueMs = Math.max(this.#dueMs + sizeBytes / this.#bytesPerMs, nowMs - MIN_SLEEP_MS);
    if (this.#dueMs - nowMs < MIN_SLEEP_MS) return;
    await new Promise<void>((resolve) => {
      const wake = (): void => {
        timer.cancel();
        signal.removeEventListener('abort', wake);
        resolve();
      };
      const timer = this.#clock.after(this.#dueMs - nowMs, wake);
      signal.addEventListener('abort', wake);
    });
    signal.throwIfAborted();
  }
}

/**
 * Shares the event loop between background work and clients. The work gets a quarter of the time that the others
 * last took: little when turns are short and latency shows, and enough to keep up with writes when they are long.
 */
export class LoopShare {
  readonly #clock: Clock;
  readonly #signal: AbortSignal;
  #untilMs = 0;

  constructor(clock: Clock, signal: AbortSignal) {
    this.#clock = clock;
    this.#signal = signal;
  }

  /** Called between small steps. Throws once the signal is aborted. */
  async pause(): Promise<void> {
    const pausedMs = this.#clock.monotonicMs();
    if (pausedMs >= this.#untilMs) {
      await new Promise<void>((resolve) => this.#clock.endOfTurn(resolve));
      const resumedMs = this.#clock.monotonicMs();
      this.#untilMs = resumedMs + Math.min((resumedMs - pausedMs) / 4, MAX_SLICE_MS);
    }
    this.#signal.throwIfAborted();
  }
}
