import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { AdminClient, AdminError, type AdminTarget, withAdmin, type Word } from '../../admin/client.ts';
import { slotOf } from '../../cluster/slots.ts';
import { IMPORT_LEASE_MS, MAX_ARGUMENT_BYTES, MIB } from '../../host/limits.ts';
import { formatAddress } from '../../host/network.ts';
import { RdbError } from '../../rdb/errors.ts';

/** What may be on its way to the member, and so is kept in case it has to be sent again. */
const WINDOW_BYTES = 8 * MIB;
const WINDOW_REQUESTS = 64;
const RENEW_EVERY_MS = IMPORT_LEASE_MS / 30;
const RETRY_PAUSE_MS = 200;
const ABANDON_TIMEOUT_MS = 10_000;
const PASSING_ERRORS = ['TRYAGAIN', 'UNCERTAIN', 'LOADING'];

/** What to do about what the cluster already holds. */
export type ImportMode = 'EMPTY' | 'FLUSH' | 'MERGE';

export interface TargetOptions {
  readonly member: AdminTarget & { readonly timeoutMs: number };
  readonly mode: ImportMode;
  readonly holdsExpiry: boolean;
  /** Ends the import. A failure here aborts it too. */
  readonly stop: AbortController;
  readonly note: (text: string) => void;
}

interface Request {
  readonly words: readonly Word[];
  readonly sizeBytes: number;
  resolve(reply: unknown): void;
}

/**
 * The cluster that an import writes to. Its requests are safe to repeat, so after a lost link or a change of leader it
 * connects again and sends all that has no answer, in order. Only `until` tells of a failure.
 */
export class Target {
  readonly #options: TargetOptions;
  readonly #id = randomUUID();
  #client: AdminClient | undefined;
  readonly #unanswered: Request[] = [];
  #unansweredBytes = 0;
  /** Set from a failure until the next answer. */
  #giveUpAtMs: number | undefined;
  #shardOfSlot: readonly number[] = [];
  #shards: readonly number[] = [];
  /** The last step sent to each shard. */
  readonly #steps = new Map<number, number>();
  /** The sources of the libraries that the cluster had before. The nodes of a Redis Cluster all have the same. */
  #libraries: readonly Buffer[] = [];
  #renewals: NodeJS.Timeout | undefined;
  readonly #waiting: (() => void)[] = [];

  static async connect(options: TargetOptions): Promise<Target> {
    return new Target(options, await AdminClient.connect(options.member));
  }

  private constructor(options: TargetOptions, client: AdminClient) {
    this.#options = options;
    this.#client = client;
    options.stop.signal.addEventListener('abort', () => this.#wake());
  }

  get hasBegun(): boolean {
    return this.#renewals !== undefined;
  }

  get unansweredRequests(): number {
    return this.#unanswered.length;
  }

  get hasRoom(): boolean {
    return this.#unansweredBytes < WINDOW_BYTES && this.#unanswered.length < WINDOW_REQUESTS;
  }

  /** Takes the cluster for this import, unless that is done. */
  async begin(): Promise<void> {
    if (this.hasBegun) return;
    const { mode, holdsExpiry } = this.#options;
    const words = ['FIRKIN', 'IMPORT', 'BEGIN', this.#id, mode, ...(holdsExpiry ? ['HOLD'] : [])];
    this.#shardOfSlot = (await this.#ask(words)) as number[];
    this.#shards = [...new Set(this.#shardOfSlot)];
    // Any step renews its shard's lease.
    this.#renewals = setInterval(() => this.#shards.forEach((shard) => this.load(shard, [])), RENEW_EVERY_MS);
    if (mode !== 'MERGE') return;
    const libraries = (await this.#ask(['FUNCTION', 'LIST', 'WITHCODE'])) as Buffer[][];
    this.#libraries = libraries.map((fields) => fields[fields.length - 1]);
  }

  /**
   * Waits for the locks of the earlier requests, which outlast their replies. Batches that queued for those would commit
   * across shards, at twice the cost, and leave such locks for the next ones.
   */
  async waitForLocks(): Promise<void> {
    for (const shard of this.#shards) {
      await this.drain();
      this.load(shard, []);
    }
    await this.drain();
  }

  hasLibrary(source: Buffer): boolean {
    return this.#libraries.some((known) => known.equals(source));
  }

  shardOf(key: Buffer): number {
    return this.#shardOfSlot[slotOf(key)];
  }

  load(shard: number, batch: readonly Buffer[]): void {
    void this.#step('LOAD', shard, shard, batch);
  }

  /** Resolves once the commands have been applied. It never rejects. */
  replay(db: number, requests: Buffer): Promise<unknown> {
    return this.#step('REPLAY', 0, db, [requests]);
  }

  /** Waits for answers until `condition` holds. Rejects once the import is stopped. */
  async until(condition: () => boolean): Promise<void> {
    const { signal } = this.#options.stop;
    while (!signal.aborted && !condition()) await new Promise<void>((resolve) => this.#waiting.push(resolve));
    signal.throwIfAborted();
  }

  drain(): Promise<void> {
    return this.until(() => this.#unanswered.length === 0);
  }

  /** Waits for all that was sent, and lets the cluster go. Returns how many keys it left out as expired. */
  async end(): Promise<number> {
    clearInterval(this.#renewals);
    await this.drain();
    return (await this.#ask(['FIRKIN', 'IMPORT', 'END', this.#id])) as number;
  }

  /** After a failure, lets the cluster go if it can be reached. Returns whether it was told. */
  async abandon(): Promise<boolean> {
    this.close();
    const member = { ...this.#options.member, timeoutMs: Math.min(this.#options.member.timeoutMs, ABANDON_TIMEOUT_MS) };
    try {
      await withAdmin(member, (client) => client.call(['FIRKIN', 'IMPORT', 'END', this.#id]));
      return true;
    } catch (error) {
      // `ERR` says that the import has lapsed or was replaced, so it holds nothing.
      return error instanceof AdminError && error.code === 'ERR';
    }
  }

  close(): void {
    clearInterval(this.#renewals);
    this.#disconnect();
  }

  #step(command: string, shard: number, argument: number, chunks: readonly Buffer[]): Promise<unknown> {
    const sizeBytes = chunks.reduce((sum, { length }) => sum + length, 0);
    if (sizeBytes > MAX_ARGUMENT_BYTES) {
      throw new RdbError(`an element, a command or a transaction passes the limit of ${MAX_ARGUMENT_BYTES} bytes`);
    }
    const step = (this.#steps.get(shard) ?? 0) + 1;
    this.#steps.set(shard, step);
    return this.#send(['FIRKIN', command, this.#id, String(step), String(argument), chunks], sizeBytes);
  }

  async #ask(words: readonly string[]): Promise<unknown> {
    const reply = this.#send(words);
    await this.drain();
    return reply;
  }

  #send(words: readonly Word[], sizeBytes = 0): Promise<unknown> {
    return new Promise((resolve) => {
      const request = { words, sizeBytes, resolve };
      this.#unanswered.push(request);
      this.#unansweredBytes += sizeBytes;
      if (this.#client !== undefined) void this.#dispatch(this.#client, request);
    });
  }

  async #dispatch(client: AdminClient, request: Request): Promise<void> {
    try {
      const reply = await client.call(request.words);
      if (client !== this.#client) return;
      this.#unanswered.shift();
      this.#unansweredBytes -= request.sizeBytes;
      this.#giveUpAtMs = undefined;
      request.resolve(reply);
      this.#wake();
    } catch (error) {
      if (client === this.#client) await this.#recover(error);
    }
  }

  async #recover(error: unknown): Promise<void> {
    const { member, stop } = this.#options;
    this.#disconnect();
    for (let cause = error; this.#mayRetry(cause);) {
      await sleep(RETRY_PAUSE_MS);
      try {
        const client = (this.#client = await AdminClient.connect(member));
        if (stop.signal.aborted) this.#disconnect();
        else for (const request of this.#unanswered) void this.#dispatch(client, request);
        return;
      } catch (thrown) {
        cause = thrown;
      }
    }
  }

  /** If not, it stops the import. */
  #mayRetry(error: unknown): boolean {
    const { member, stop, note } = this.#options;
    if (stop.signal.aborted) return false;
    if (!(error instanceof AdminError) || (error.replied && !PASSING_ERRORS.includes(error.code))) {
      stop.abort(error);
      return false;
    }
    if (this.#giveUpAtMs === undefined) note(`Firkin did not answer (${error.message}). Trying again.`);
    if (performance.now() < (this.#giveUpAtMs ??= performance.now() + member.timeoutMs)) return true;
    const address = formatAddress(member.host, member.port);
    stop.abort(new Error(`Firkin at ${address} took no write for ${member.timeoutMs} ms: ${error.message}`));
    return false;
  }

  #disconnect(): void {
    this.#client?.close();
    this.#client = undefined;
  }

  #wake(): void {
    for (const wake of this.#waiting.splice(0)) wake();
  }
}
