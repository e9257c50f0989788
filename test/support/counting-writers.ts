import { setTimeout as sleep } from 'node:timers/promises';
import { onCleanUp } from './clean-up.ts';
import { eventually } from './eventually.ts';
import { ErrorReply, RawClient } from './raw-client.ts';

const MAX_WRITES_PER_WRITER = 100_000;
const COUNTER = 'counter';

/**
 * One writer on each port. Each writes new keys and increments one shared counter, and reconnects after an error.
 * The keys show a write that was lost; the counter also shows one that was applied twice.
 */
export class CountingWriters {
  readonly errors: string[] = [];
  readonly #keys: string[] = [];
  readonly #counts: number[] = [];
  readonly #writers: Promise<void>[];
  #unknownIncrements = 0;
  #stopped = false;

  constructor(ports: readonly number[]) {
    onCleanUp(() => (this.#stopped = true));
    this.#writers = ports.map((port) => this.#write(port));
  }

  /** Waits until `count` more keys have been acknowledged. */
  async progress(count = 50): Promise<void> {
    const target = this.#keys.length + count;
    await eventually(() => this.#keys.length >= target, { intervalMs: 10 });
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await Promise.all(this.#writers);
  }

  /** What the member at `port` has lost or repeated, in words. Call it after `stop`. */
  async faultsAt(port: number): Promise<string[]> {
    const client = await RawClient.connect(port);
    const values = await Promise.all(this.#keys.map((key) => client.call('GET', key)));
    const faults = this.#keys.filter((key, index) => values[index] !== `of ${key}`).map((key) => `${key} is lost`);
    const counter = Number(await client.call('GET', COUNTER));
    client.close();
    if (new Set(this.#counts).size < this.#counts.length) faults.push('two increments gave the same count');
    if (counter < this.#counts.length || counter > this.#counts.length + this.#unknownIncrements) {
      faults.push(
        `the counter is ${counter} after ${this.#counts.length} increments, ${this.#unknownIncrements} unknown`,
      );
    }
    return faults;
  }

  async #write(port: number): Promise<void> {
    let client: RawClient | undefined;
    for (let sequence = 0; sequence < MAX_WRITES_PER_WRITER && !this.#stopped; sequence++) {
      try {
        client ??= await RawClient.connect(port);
        const key = `${port}:${sequence}`;
        await client.call('SET', key, `of ${key}`);
        this.#keys.push(key);
        await this.#increment(client);
        await sleep(2);
      } catch (error) {
        this.errors.push(`${port}: ${(error as Error).message}`);
        client?.close();
        client = undefined;
        await sleep(50);
      }
    }
    client?.close();
  }

  async #increment(client: RawClient): Promise<void> {
    try {
      this.#counts.push(Number(await client.call('INCR', COUNTER)));
    } catch (error) {
      if (!(error instanceof ErrorReply && error.code === 'TRYAGAIN')) this.#unknownIncrements++;
      throw error;
    }
  }
}
