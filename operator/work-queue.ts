import { backoffMs } from './timing.ts';

/** A burst of changes, such as a pod's start, becomes one pass. */
const WAKE_DELAY_MS = 100;

/** One pass over `key`. It resolves to the time until the next, or to undefined if the key is gone. */
export type Pass = (key: string) => Promise<number | undefined>;

interface Item {
  failures: number;
  /** Set from a wake until the pass that answers it starts. */
  woken: boolean;
  timer: NodeJS.Timeout | undefined;
  running: Promise<void> | undefined;
}

/**
 * Runs passes over keys: one at a time for each key, and any number of keys side by side. A pass only waits for the
 * network, so there is no pool of workers that broken clusters could fill. It holds one item for each key.
 */
export class WorkQueue {
  readonly #pass: Pass;
  readonly #onError: (key: string, error: unknown) => void;
  readonly #items = new Map<string, Item>();
  #stopped = false;

  constructor(pass: Pass, onError: (key: string, error: unknown) => void) {
    this.#pass = pass;
    this.#onError = onError;
  }

  /** Asks for a pass soon, also during a backoff: what changed may be the cure. */
  wake(key: string): void {
    const item = this.#items.get(key) ?? { failures: 0, woken: false, timer: undefined, running: undefined };
    this.#items.set(key, item);
    if (item.woken) return;
    item.woken = true;
    if (!item.running) this.#schedule(key, item, WAKE_DELAY_MS);
  }

  wakeAll(): void {
    for (const key of this.#items.keys()) this.wake(key);
  }

  /** Resolves when the passes under way have ended. No other starts. */
  async stop(): Promise<void> {
    this.#stopped = true;
    const items = [...this.#items.values()];
    for (const item of items) clearTimeout(item.timer);
    await Promise.all(items.flatMap((item) => item.running ?? []));
  }

  #schedule(key: string, item: Item, delayMs: number): void {
    clearTimeout(item.timer);
    if (this.#stopped) return;
    item.timer = setTimeout(() => {
      item.woken = false;
      item.running = this.#run(key, item).then((nextMs) => {
        item.running = undefined;
        if (item.woken) this.#schedule(key, item, WAKE_DELAY_MS);
        else if (nextMs === undefined) this.#items.delete(key);
        else this.#schedule(key, item, nextMs);
      });
    }, delayMs);
  }

  async #run(key: string, item: Item): Promise<number | undefined> {
    try {
      const nextMs = await this.#pass(key);
      item.failures = 0;
      return nextMs;
    } catch (error) {
      this.#onError(key, error);
      return backoffMs(++item.failures);
    }
  }
}
