import type { Clock } from './clock.ts';

/** Tells those who wait that something may have changed. */
export class Signal {
  readonly #clock: Clock;
  #next: Promise<void> | undefined;
  #raise: (() => void) | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  raise(): void {
    this.#raise?.();
    this.#next = this.#raise = undefined;
  }

  next(): Promise<void> {
    return (this.#next ??= new Promise((resolve) => (this.#raise = resolve)));
  }

  /** Whether `condition` came true in time. The owner raises the signal on a timer too, so the wait does end. */
  async until(condition: () => boolean, timeoutMs: number): Promise<boolean> {
    const deadlineMs = this.#clock.monotonicMs() + timeoutMs;
    while (!condition()) {
      if (this.#clock.monotonicMs() >= deadlineMs) return false;
      await this.next();
    }
    return true;
  }
}
