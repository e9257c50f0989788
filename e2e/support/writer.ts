import { setTimeout } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { expect, onTestFinished } from 'vitest';
import { eventually } from './waiting.ts';

/** Each connection lands on a member of the Service's choosing. */
const CONNECTIONS = 4;
const PAUSE_MS = 100;
const READ_BATCH = 500;

export interface Endpoint {
  readonly host: string;
  readonly port: number;
  readonly password?: string;
  readonly tls?: { readonly ca: string; readonly servername: string };
}

/** Runs one command on a new connection, which is not tried again. */
export async function callOnce(endpoint: Endpoint & { username?: string }, command: string, ...args: string[]) {
  const client = new Redis({ ...endpoint, lazyConnect: true, retryStrategy: () => null });
  try {
    // A failed connect() says only that the connection closed.
    await new Promise((resolve, reject) => client.on('error', reject).connect().then(resolve, reject));
    return await client.call(command, ...args);
  } finally {
    client.disconnect();
  }
}

/** A client that reconnects for as long as the test runs, and then sends again what had no reply. */
export function connect(endpoint: Endpoint): Redis {
  const client = new Redis({
    ...endpoint,
    maxRetriesPerRequest: null,
    retryStrategy: () => 200,
    connectTimeout: 2000,
    socketTimeout: 15_000,
  });
  client.on('error', () => undefined);
  onTestFinished(() => client.disconnect());
  return client;
}

/** Writes new keys without a break, and remembers which were acknowledged. */
export class Writer {
  readonly #endpoint: Endpoint;
  readonly #acknowledged: string[] = [];
  readonly #errorReplies: string[] = [];
  #stopped = false;

  private constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
  }

  static async start(endpoint: Endpoint): Promise<Writer> {
    const writer = new Writer(endpoint);
    for (let lane = 0; lane < CONNECTIONS; lane++) void writer.#write(lane);
    onTestFinished(() => writer.stop());
    await writer.progress();
    return writer;
  }

  get acknowledged(): readonly string[] {
    return this.#acknowledged;
  }

  stop(): void {
    this.#stopped = true;
  }

  /** Resolves once more writes have been acknowledged. */
  async progress(): Promise<void> {
    const before = this.#acknowledged.length;
    const complaint = () => `writes have stopped; the last error reply: ${this.#errorReplies.at(-1)}`;
    await eventually(() => expect(this.#acknowledged.length, complaint()).toBeGreaterThan(before + 20));
  }

  /** After a failure: writes go on, and each one that was acknowledged reads back. */
  async expectNoLoss(): Promise<void> {
    await this.progress();
    const keys = [...this.#acknowledged];
    const client = connect(this.#endpoint);
    for (let start = 0; start < keys.length; start += READ_BATCH) {
      const batch = keys.slice(start, start + READ_BATCH);
      // Only an error is tried again, never a wrong value.
      const values = await eventually(() => Promise.all(batch.map((key) => client.get(key))));
      expect(
        batch.filter((key, index) => values[index] !== `value of ${key}`),
        'lost writes',
      ).toEqual([]);
    }
  }

  /** After a planned operation: the same, and no reply was an error. */
  async expectUndisturbed(): Promise<void> {
    await this.expectNoLoss();
    expect(this.#errorReplies, 'error replies').toEqual([]);
  }

  async #write(lane: number): Promise<void> {
    const client = connect(this.#endpoint);
    const note = (error: Error) => {
      if (error.name === 'ReplyError') this.#errorReplies.push(`${new Date().toISOString()} ${error.message}`);
    };
    client.on('error', note);
    for (let count = 0; !this.#stopped; count++) {
      const key = `written:${lane}:${count}`;
      await client.set(key, `value of ${key}`).then(() => this.#acknowledged.push(key), note);
      await setTimeout(PAUSE_MS);
    }
  }
}
