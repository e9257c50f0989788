import { z } from 'zod';
import type { StorageStatus } from '../admin/status.ts';
import { systemClock, type Timer } from '../host/clock.ts';
import { type DirectoryLock, lockDirectory } from '../host/directory-lock.ts';
import { KIB, MAX_ARGUMENT_BYTES, MIB } from '../host/limits.ts';
import { systemRandom } from '../host/random.ts';
import { systemDisk } from '../host/system-disk.ts';
import {
  CompactionScheduler,
  DEFAULT_COMPACTION_BYTES_PER_SECOND,
  DEFAULT_DEAD_RATIO,
} from './compaction-scheduler.ts';
import { DEFAULT_RESERVE_BYTES, DiskBudget } from './disk-budget.ts';
import { ColdRead, DiskFullError } from './errors.ts';
import { ABSENT, NEVER, type Ref, VALUE_KIND } from './records.ts';
import { makeDurableDirectory } from './recovery.ts';
import type { StoreHost } from './segment-writer.ts';
import { DEFAULT_SEGMENT_BYTES, MAX_SEGMENT_BYTES, Store } from './store.ts';
import { DEFAULT_CACHE_BYTES, ValueCache } from './value-cache.ts';
import { WorkerRunner } from './worker-runner.ts';

const SPACE = 0;
const TERM = 0;
const SYNC_EVERY_MS = 1000;
const EXPIRE_EVERY_MS = 100;
const EXPIRED_PER_ROUND = 2000;
const KEYS_PER_STEP = 256;
const MAX_FETCHES = 4;
/** Beyond this a write waits for the disk, whatever the sync mode. */
const MAX_UNWRITTEN_BYTES = 8 * MIB;

/** A string stands for its UTF-8. */
export type Bytes = string | Uint8Array;

export interface BitcaskOptions {
  /** With `always`, the default, a write resolves once it is durable. With `periodic`, a crash may lose a second. */
  readonly sync?: 'always' | 'periodic';
  readonly segmentBytes?: number;
  readonly cacheBytes?: number;
  /** The share of dead bytes that starts a compaction. With 0, only `compact` and a full disk do. */
  readonly deadRatio?: number;
  readonly compactionBytesPerSecond?: number;
}

export interface SetOptions {
  /** The key is gone after this long. */
  readonly ttlMs?: number;
}

const optionsSchema = z.strictObject({
  sync: z.enum(['always', 'periodic']).default('always'),
  segmentBytes: z.int().min(KIB).max(MAX_SEGMENT_BYTES).default(DEFAULT_SEGMENT_BYTES),
  cacheBytes: z.int().min(0).default(DEFAULT_CACHE_BYTES),
  deadRatio: z.number().min(0).max(1).default(DEFAULT_DEAD_RATIO),
  compactionBytesPerSecond: z.number().min(KIB).default(DEFAULT_COMPACTION_BYTES_PER_SECOND),
});

function toBuffer(bytes: Bytes, what: string): Buffer {
  if (typeof bytes !== 'string' && !(bytes instanceof Uint8Array)) {
    throw new TypeError(`a ${what} must be a string or a Uint8Array`);
  }
  const buffer =
    typeof bytes === 'string' ? Buffer.from(bytes) : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  if (buffer.length > MAX_ARGUMENT_BYTES)
    throw new RangeError(`a ${what} may have at most ${MAX_ARGUMENT_BYTES} bytes`);
  return buffer;
}

const ignore = (): void => undefined;

/** A key-value store in one directory, for one process. A write is visible as soon as it is called. */
export class Bitcask {
  readonly #directory: string;
  readonly #store: Store;
  readonly #lock: DirectoryLock;
  readonly #halted: AbortSignal;
  readonly #syncsAlways: boolean;
  readonly #runner = new WorkerRunner();
  readonly #scheduler: CompactionScheduler;
  readonly #budget: DiskBudget;
  readonly #timers: readonly Timer[];
  #lastSync: Promise<unknown> = Promise.resolve();
  /** The checkpoint that has not yet begun, which every write until then shares. */
  #nextSync: Promise<void> | undefined;
  #closed: Promise<void> | undefined;

  /** Makes the directory if it is missing. Rejects with `DirectoryInUseError` or `DamagedStoreError`. */
  static async open(directory: string, options: BitcaskOptions = {}): Promise<Bitcask> {
    const parsed = optionsSchema.safeParse(options);
    if (!parsed.success) throw new RangeError(z.prettifyError(parsed.error));
    const halting = new AbortController();
    const host: StoreHost = {
      clock: systemClock,
      disk: systemDisk,
      random: systemRandom,
      log: {
        debug: ignore,
        info: ignore,
        warn: ignore,
        error: (fields, text) => process.emitWarning(`${text}: ${JSON.stringify(fields)}`),
      },
      halt: (cause) => halting.abort(cause),
    };
    await makeDurableDirectory(systemDisk, directory);
    const lock = await lockDirectory(directory);
    try {
      const { segmentBytes, cacheBytes } = parsed.data;
      const store = await Store.open({ directory, host, segmentBytes, cache: new ValueCache(cacheBytes) });
      return new Bitcask({ directory, host, store, lock, halted: halting.signal, ...parsed.data });
    } catch (error) {
      lock.release();
      throw error;
    }
  }

  private constructor(
    parts: Required<BitcaskOptions> & {
      directory: string;
      host: StoreHost;
      store: Store;
      lock: DirectoryLock;
      halted: AbortSignal;
    },
  ) {
    const { directory, host, store, deadRatio, compactionBytesPerSecond: bytesPerSecond } = parts;
    this.#directory = directory;
    this.#store = store;
    this.#lock = parts.lock;
    this.#halted = parts.halted;
    this.#syncsAlways = parts.sync === 'always';
    this.#scheduler = new CompactionScheduler({ host, runner: this.#runner, deadRatio, bytesPerSecond });
    this.#scheduler.register(0, store);
    this.#budget = new DiskBudget({ host, directory, scheduler: this.#scheduler, reserveBytes: DEFAULT_RESERVE_BYTES });
    this.#timers = [
      host.clock.every(EXPIRE_EVERY_MS, () => this.#reclaimExpired()),
      // A failure is not lost: the next write or sync meets it too.
      host.clock.every(SYNC_EVERY_MS, () => void this.sync().catch(ignore)),
    ];
  }

  /** Rejects with `DamagedRecordError` rather than return bytes that were not written. */
  async get(key: Bytes): Promise<Buffer | undefined> {
    const store = this.#store;
    for (let fetches = 0; ; fetches++) {
      const ref = this.#findLive(key);
      if (ref === ABSENT) return undefined;
      try {
        store.blockingReads = fetches === MAX_FETCHES;
        return Buffer.from(store.valueOf(ref));
      } catch (thrown) {
        if (!(thrown instanceof ColdRead)) throw thrown;
        await thrown.fetch();
      }
    }
  }

  has(key: Bytes): boolean {
    return this.#findLive(key) !== ABSENT;
  }

  async set(key: Bytes, value: Bytes, { ttlMs }: SetOptions = {}): Promise<void> {
    this.#checkUsable();
    const expiryMs = ttlMs === undefined ? NEVER : systemClock.wallMs() + ttlMs;
    if (ttlMs !== undefined && !(ttlMs > 0 && Number.isSafeInteger(expiryMs))) {
      throw new RangeError('ttlMs must be a whole number above 0');
    }
    if (this.#budget.full) throw new DiskFullError(this.#directory);
    this.#store.put(SPACE, toBuffer(key, 'key'), VALUE_KIND, toBuffer(value, 'value'), expiryMs);
    await this.#acknowledge();
  }

  /** Resolves to whether the key was there. */
  async delete(key: Bytes): Promise<boolean> {
    const existed = this.has(key);
    this.#store.delete(SPACE, toBuffer(key, 'key'));
    await this.#acknowledge();
    return existed;
  }

  /** In no order. Each key that is there throughout comes up; after deletes on the way, one may come up twice. */
  *keys(): Generator<Buffer> {
    let cursor = 0;
    do {
      this.#checkUsable();
      const keys: Buffer[] = [];
      cursor = this.#store.scan(SPACE, cursor, KEYS_PER_STEP, (ref) => {
        if (!this.#hasExpired(ref)) keys.push(this.#store.keyOf(ref));
      });
      yield* keys;
    } while (cursor !== 0);
  }

  stats(): StorageStatus {
    return this.#store.stats();
  }

  /** Resolves once every write called so far is durable. */
  async sync(): Promise<void> {
    this.#checkUsable();
    if (this.#store.durableIndex === this.#store.appliedIndex) return;
    this.#nextSync ??= this.#lastSync.then(async () => {
      this.#nextSync = undefined;
      const synced = this.#closed === undefined ? this.#store.checkpoint() : this.#store.close();
      this.#lastSync = synced;
      this.#checkSynced(await synced);
    });
    await this.#nextSync;
  }

  /** Gives back the room of overwritten, deleted and expired values. Reads and writes go on meanwhile. */
  async compact(): Promise<void> {
    this.#checkUsable();
    while (this.#reclaimExpired() === EXPIRED_PER_ROUND)
      await new Promise<void>((resolve) => systemClock.endOfTurn(resolve));
    await this.#store.compact({ runner: this.#runner, bytesPerSecond: this.#scheduler.bytesPerSecond });
  }

  /** Syncs, and lets go of the directory. Until then the store keeps the process alive. */
  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  async #close(): Promise<void> {
    for (const timer of this.#timers) timer.cancel();
    this.#budget.stop();
    await this.#scheduler.stop();
    const synced = await this.#store.close();
    this.#lock.release();
    this.#checkSynced(synced);
  }

  #checkUsable(): void {
    if (this.#closed !== undefined) throw new Error(`the store in ${this.#directory} is closed`);
    this.#halted.throwIfAborted();
  }

  #checkSynced(synced: boolean): void {
    this.#halted.throwIfAborted();
    if (!synced) throw new DiskFullError(this.#directory);
  }

  #findLive(key: Bytes): Ref {
    this.#checkUsable();
    const ref = this.#store.find(SPACE, toBuffer(key, 'key'));
    return ref === ABSENT || this.#hasExpired(ref) ? ABSENT : ref;
  }

  #hasExpired(ref: Ref): boolean {
    const expiryMs = this.#store.expiryOf(ref);
    return expiryMs !== NEVER && expiryMs < systemClock.wallMs();
  }

  #reclaimExpired(): number {
    if (this.#closed !== undefined) return 0;
    const keys: Buffer[] = [];
    this.#store.expired(systemClock.wallMs(), EXPIRED_PER_ROUND, (ref) => keys.push(this.#store.keyOf(ref)));
    for (const key of keys) this.#store.delete(SPACE, key);
    this.#commit();
    return keys.length;
  }

  #commit(): void {
    const store = this.#store;
    if (store.stagedBytes === 0) return;
    store.seal(store.appliedIndex + 1, TERM);
    store.commit(store.appliedIndex + 1);
  }

  #acknowledge(): Promise<void> | undefined {
    this.#commit();
    return this.#syncsAlways || this.#store.unwrittenBytes > MAX_UNWRITTEN_BYTES ? this.sync() : undefined;
  }
}
