import { onCleanUp } from '../support/clean-up.ts';
import { eventually } from '../support/eventually.ts';
import { RawClient } from '../support/raw-client.ts';

const INTERVAL_MS = 10;
const MAX_IN_FLIGHT = 500;

/** Makes one write, on a connection that no other write is using. */
export type Write = () => Promise<void>;

/** Starts a write every 10 ms, whatever became of the others, so that a gap is the server's and not a client's timeout. */
export class WriteProbe {
  readonly errors: string[] = [];
  readonly #acknowledged: { startedMs: number; endedMs: number }[] = [];
  readonly #timer: NodeJS.Timeout;
  #inFlight = 0;

  constructor(write: Write) {
    this.#timer = setInterval(() => {
      if (this.#inFlight >= MAX_IN_FLIGHT) return;
      const startedMs = performance.now();
      this.#inFlight++;
      void write()
        .then(() => this.#acknowledged.push({ startedMs, endedMs: performance.now() }))
        .catch((error: Error) => this.errors.push(error.message))
        .finally(() => this.#inFlight--);
    }, INTERVAL_MS);
    onCleanUp(() => this.stop());
  }

  /** The longest time without an acknowledgement, from just before `disturb` until writes flow again after it. */
  async gapMs(disturb: () => Promise<unknown> | void): Promise<number> {
    await this.#flowing();
    const first = this.#acknowledged.length - 1;
    await disturb();
    await this.#flowing();
    const times = this.#acknowledged.slice(first).map(({ endedMs }) => endedMs);
    return times.reduce((longest, time, index) => Math.max(longest, time - (times[index - 1] ?? time)), 0);
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  async #flowing(): Promise<void> {
    const nowMs = performance.now();
    await eventually(() => this.#acknowledged.filter(({ startedMs }) => startedMs > nowMs).length >= 20);
  }
}

export function firkinWrite(port: number): Write {
  const idle: RawClient[] = [];
  return async () => {
    const client = idle.pop() ?? (await RawClient.connect(port));
    try {
      await client.call('SET', 'probe', 'value');
      idle.push(client);
    } catch (error) {
      client.close();
      throw error;
    }
  };
}
