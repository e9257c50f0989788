import { join } from 'node:path';
import { z } from 'zod';
import type { CompactionStatus } from '../admin/status.ts';
import { messageOf } from '../host/assert.ts';
import type { Timer } from '../host/clock.ts';
import { MIB } from '../host/limits.ts';
import { type FileFormat, parseSmallFile, UnreadableFileError, writeSmallFile } from '../host/small-file.ts';
import type { CopyRunner } from './compaction-copy.ts';
import { SerialQueue } from './pacing.ts';
import type { StoreHost } from './segment-writer.ts';
import type { Store } from './store.ts';

export const DEFAULT_DEAD_RATIO = 0.5;
export const DEFAULT_COMPACTION_BYTES_PER_SECOND = 64 * MIB;

const STATE_NAME = 'compaction';
const STATE_FORMAT: FileFormat = { magic: 'FIRKNCMP', version: 1 };
const CHECK_EVERY_MS = 1000;
const RETRY_AFTER_MS = 10_000;
/** Each restart and each snapshot seals a segment, however small. */
const MAX_SMALL_SEGMENTS = 64;

export interface CompactionSchedulerOptions {
  readonly host: Pick<StoreHost, 'clock' | 'disk' | 'log'>;
  /** It must exist. Without it the state lasts only as long as the scheduler. */
  readonly registryDirectory?: string;
  readonly runner: CopyRunner;
  /** The share of a store's bytes that must be dead to start a run. With 0, runs start only on request. */
  readonly deadRatio: number;
  readonly bytesPerSecond: number;
}

/** What survives a restart. See docs/formats/compaction-state.md. */
const historySchema = z.object({
  shard: z.int(),
  /** A run has been asked for, or was cut short, and has not ended. */
  owed: z.boolean(),
  completedRuns: z.number(),
  reclaimedBytes: z.number(),
  lastStartedMs: z.number().nullable(),
  lastFinishedMs: z.number().nullable(),
});
type History = z.infer<typeof historySchema>;

/** Compacts the stores of one member, one at a time. */
export class CompactionScheduler {
  /** Both may be changed at any time, and hold from the next run. */
  deadRatio: number;
  bytesPerSecond: number;
  /** Runs that ended in an error. */
  failures = 0;
  readonly stores = new Map<number, Store>();
  readonly #options: CompactionSchedulerOptions;
  readonly #histories = new Map<number, History>();
  /** The shards that wait for a run, in order. One that is running is here too if it was asked for again. */
  readonly #waiting = new Set<number>();
  readonly #failedAtMs = new WeakMap<Store, number>();
  readonly #saves = new SerialQueue();
  readonly #timer: Timer;
  #running: { readonly shard: number; progress: number } | undefined;
  #saveQueued = false;

  constructor(options: CompactionSchedulerOptions) {
    this.#options = options;
    this.deadRatio = options.deadRatio;
    this.bytesPerSecond = options.bytesPerSecond;
    for (const history of this.#load()) {
      this.#histories.set(history.shard, history);
      if (history.owed) this.#waiting.add(history.shard);
    }
    this.#timer = options.host.clock.every(CHECK_EVERY_MS, () => this.#check());
  }

  register(shard: number, store: Store): void {
    this.stores.set(shard, store);
  }

  /** Closing the store is what stops a run on it. That run starts again when the shard is next registered. */
  unregister(shard: number): void {
    this.stores.delete(shard);
  }

  /** Has a run reclaim all that is dead now. */
  request(shard: number): void {
    this.#waiting.add(shard);
    this.#historyOf(shard).owed = true;
    this.#save();
    this.#startNext();
  }

  /** As `request`, unless a run is under way or has just failed. */
  suggest(shard: number): void {
    const store = this.stores.get(shard);
    if (store === undefined || this.#historyOf(shard).owed) return;
    const failedAtMs = this.#failedAtMs.get(store) ?? -Infinity;
    if (this.#options.host.clock.monotonicMs() >= failedAtMs + RETRY_AFTER_MS) this.request(shard);
  }

  status(shard: number): CompactionStatus {
    const { owed, completedRuns, reclaimedBytes, lastStartedMs, lastFinishedMs } = this.#historyOf(shard);
    const progress = this.#running?.shard === shard ? this.#running.progress : 0;
    return { state: owed ? 'running' : 'idle', progress, completedRuns, reclaimedBytes, lastStartedMs, lastFinishedMs };
  }

  /** Starts no more runs, and resolves once its state is saved. */
  stop(): Promise<void> {
    this.#timer.cancel();
    this.stores.clear();
    return this.#saves.run(() => undefined);
  }

  #check(): void {
    for (const [shard, store] of this.stores) if (this.#isDue(store)) this.suggest(shard);
    this.#startNext();
  }

  #isDue(store: Store): boolean {
    if (this.deadRatio === 0) return false;
    const { segments, liveBytes, deadBytes } = store.stats();
    const totalBytes = liveBytes + deadBytes;
    if (segments > MAX_SMALL_SEGMENTS + (4 * totalBytes) / store.segmentBytes) return true;
    return deadBytes >= this.deadRatio * totalBytes && deadBytes >= store.segmentBytes / 2;
  }

  #startNext(): void {
    if (this.#running !== undefined) return;
    for (const shard of this.#waiting) {
      const store = this.stores.get(shard);
      if (store !== undefined) return void this.#run(shard, store);
    }
  }

  async #run(shard: number, store: Store): Promise<void> {
    const { host, runner } = this.#options;
    const history = this.#historyOf(shard);
    const reclaimedBefore = history.reclaimedBytes;
    const running = { shard, progress: 0 };
    this.#running = running;
    this.#waiting.delete(shard);
    history.lastStartedMs = host.clock.wallMs();
    const onProgress = (fraction: number, reclaimedBytes: number): void => {
      running.progress = fraction;
      history.reclaimedBytes = reclaimedBefore + reclaimedBytes;
    };
    try {
      await store.compact({ runner, bytesPerSecond: this.bytesPerSecond, onProgress });
      history.completedRuns++;
      history.lastFinishedMs = host.clock.wallMs();
      host.log.info({ shard, reclaimedBytes: history.reclaimedBytes - reclaimedBefore }, 'compacted');
    } catch (error) {
      if (error instanceof Error && error.name === 'AbortError') {
        if (this.stores.get(shard) === store) this.stores.delete(shard);
        this.#waiting.add(shard);
      } else {
        this.failures++;
        this.#failedAtMs.set(store, host.clock.monotonicMs());
        host.log.error({ shard, cause: messageOf(error) }, 'compaction failed');
      }
    }
    this.#running = undefined;
    history.owed = this.#waiting.has(shard);
    if (this.stores.has(shard)) this.#save();
    this.#startNext();
  }

  #historyOf(shard: number): History {
    let history = this.#histories.get(shard);
    if (history === undefined) {
      history = { shard, owed: false, completedRuns: 0, reclaimedBytes: 0, lastStartedMs: null, lastFinishedMs: null };
      this.#histories.set(shard, history);
    }
    return history;
  }

  #load(): History[] {
    const { host, registryDirectory } = this.#options;
    if (registryDirectory === undefined) return [];
    try {
      const decode = (body: Buffer): History[] => z.array(historySchema).parse(JSON.parse(body.toString()));
      return parseSmallFile(host.disk, join(registryDirectory, STATE_NAME), STATE_FORMAT, decode) ?? [];
    } catch (error) {
      if (!(error instanceof UnreadableFileError)) throw error;
      host.log.warn({ cause: error.message }, 'the counts of compactions start again from zero');
      return [];
    }
  }

  /** No data depends on this file, and a full disk must not keep a compaction from running. */
  #save(): void {
    const { host, registryDirectory } = this.#options;
    if (registryDirectory === undefined || this.#saveQueued) return;
    this.#saveQueued = true;
    const saving = this.#saves.run(() => {
      this.#saveQueued = false;
      const body = Buffer.from(JSON.stringify([...this.#histories.values()]));
      return writeSmallFile(host.disk, join(registryDirectory, STATE_NAME), STATE_FORMAT, body);
    });
    saving.catch((error: unknown) => host.log.warn({ cause: messageOf(error) }, 'cannot save the state of compaction'));
  }
}
