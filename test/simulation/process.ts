import type { Clock, Timer } from '../../server/host/clock.ts';
import type { SimulatedClock } from './clock.ts';

/** One process's view of simulated time. Nothing runs in it while it is paused, or after its end. */
export class SimulatedProcess implements Clock {
  /** The name of its machine. */
  readonly host: string;
  alive = true;
  wallSkewMs = 0;
  readonly #clock: SimulatedClock;
  readonly #execute: (callback: () => void) => void;
  #backlog: (() => void)[] | undefined;

  /** `execute` runs each of its events. */
  constructor(host: string, clock: SimulatedClock, execute = (callback: () => void) => callback()) {
    this.host = host;
    this.#clock = clock;
    this.#execute = execute;
  }

  run(callback: () => void): void {
    if (!this.alive) return;
    if (this.#backlog === undefined) this.#execute(callback);
    else this.#backlog.push(callback);
  }

  pause(): void {
    this.#backlog ??= [];
  }

  /** `order` may shuffle what is due, as timers and sockets wake in no fixed order. */
  resume(order: () => number = () => 0): void {
    const backlog = this.#backlog ?? [];
    this.#backlog = undefined;
    for (const callback of backlog) this.after(order(), callback);
  }

  wallMs(): number {
    return this.#clock.wallMs() + this.wallSkewMs;
  }

  monotonicMs(): number {
    return this.#clock.monotonicMs();
  }

  after(delayMs: number, callback: () => void): Timer {
    let cancelled = false;
    const timer = this.#clock.after(delayMs, () => this.run(() => cancelled || callback()));
    return {
      cancel() {
        cancelled = true;
        timer.cancel();
      },
    };
  }

  every(intervalMs: number, callback: () => void): Timer {
    const tick = () => {
      timer = this.after(intervalMs, tick);
      callback();
    };
    let timer = this.after(intervalMs, tick);
    return { cancel: () => timer.cancel() };
  }

  endOfTurn(callback: () => void): void {
    this.after(0, callback);
  }
}
