import type { Clock, Timer } from '../../server/host/clock.ts';

interface Event {
  readonly atMs: number;
  readonly order: number;
  callback: (() => void) | undefined;
}

const EVENTS_BETWEEN_REAL_TURNS = 4096;

const precedes = (a: Event, b: Event) => a.atMs < b.atMs || (a.atMs === b.atMs && a.order < b.order);

/** Virtual time. Nothing happens until a test runs it; promises settle between one event and the next. */
export class SimulatedClock implements Clock {
  /** The wall clock when the monotonic one was 0. Change it to make the wall clock jump. */
  wallOffsetMs = 1_800_000_000_000;
  readonly #heap: Event[] = [];
  #nowMs = 0;
  #scheduled = 0;
  #drains = 0;

  wallMs(): number {
    return Math.floor(this.wallOffsetMs + this.#nowMs);
  }

  monotonicMs(): number {
    return this.#nowMs;
  }

  after(delayMs: number, callback: () => void): Timer {
    const event: Event = { atMs: this.#nowMs + Math.max(0, delayMs), order: this.#scheduled++, callback };
    this.#push(event);
    return { cancel: () => (event.callback = undefined) };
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

  /** Lets time pass with no event run, as a blocking call does. */
  block(durationMs: number): void {
    this.#nowMs += durationMs;
  }

  /** Runs every event of the next `durationMs`. */
  async run(durationMs: number): Promise<void> {
    await this.runUntil(() => false, durationMs);
  }

  /** Runs events until `condition` holds, which it returns, or until `limitMs` have passed. */
  async runUntil(condition: () => boolean, limitMs = 600_000): Promise<boolean> {
    const endMs = this.#nowMs + limitMs;
    await Promise.resolve();
    await this.#drainMicrotasks();
    while (!condition()) {
      if (this.#heap.length === 0 || this.#heap[0].atMs > endMs) {
        this.#nowMs = Math.max(this.#nowMs, endMs);
        return false;
      }
      const { atMs, callback } = this.#pop();
      if (callback === undefined) continue;
      this.#nowMs = Math.max(this.#nowMs, atMs);
      callback();
      await this.#drainMicrotasks();
    }
    return true;
  }

  /** Runs events until `promise` settles, and gives its outcome. */
  async settle<T>(promise: Promise<T>, limitMs = 600_000): Promise<T> {
    let settled = false;
    const mark = () => (settled = true);
    promise.then(mark, mark);
    if (!(await this.runUntil(() => settled, limitMs))) throw new Error(`still pending after ${limitMs} simulated ms`);
    return promise;
  }

  /** A tick queued from a microtask runs once no microtask is left. A real turn now and then keeps the runner alive. */
  #drainMicrotasks(): Promise<void> {
    const realTurn = ++this.#drains % EVENTS_BETWEEN_REAL_TURNS === 0;
    return new Promise((resolve) => (realTurn ? setImmediate(resolve) : process.nextTick(resolve)));
  }

  #push(event: Event): void {
    const heap = this.#heap;
    let at = heap.length;
    for (; at > 0 && precedes(event, heap[(at - 1) >> 1]); at = (at - 1) >> 1) heap[at] = heap[(at - 1) >> 1];
    heap[at] = event;
  }

  #pop(): Event {
    const heap = this.#heap;
    const first = heap[0];
    const last = heap[heap.length - 1];
    let at = 0;
    for (let child = 1; child < heap.length - 1; child = 2 * at + 1) {
      if (child + 2 < heap.length && precedes(heap[child + 1], heap[child])) child++;
      if (!precedes(heap[child], last)) break;
      heap[at] = heap[child];
      at = child;
    }
    heap[at] = last;
    heap.pop();
    return first;
  }
}
