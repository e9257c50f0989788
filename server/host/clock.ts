// The global of this name is a getter, which costs more than the clock does.
import { performance } from 'node:perf_hooks';

export interface Timer {
  cancel(): void;
}

export interface Clock {
  /** Milliseconds since 1970. It may jump, so it serves deadlines of keys and never safety. */
  wallMs(): number;
  /** Fractional milliseconds from an arbitrary start. It never goes back. */
  monotonicMs(): number;
  after(delayMs: number, callback: () => void): Timer;
  every(intervalMs: number, callback: () => void): Timer;
  /** Runs `callback` once the I/O events of this turn of the event loop have been handled. */
  endOfTurn(callback: () => void): void;
}

export const systemClock: Clock = {
  wallMs: () => Date.now(),
  monotonicMs: () => performance.now(),
  after(delayMs, callback) {
    const timeout = setTimeout(callback, delayMs);
    return { cancel: () => clearTimeout(timeout) };
  },
  every(intervalMs, callback) {
    const interval = setInterval(callback, intervalMs);
    return { cancel: () => clearInterval(interval) };
  },
  endOfTurn(callback) {
    setImmediate(callback);
  },
};

export function sleep(clock: Clock, delayMs: number): Promise<void> {
  return new Promise((resolve) => clock.after(delayMs, resolve));
}
