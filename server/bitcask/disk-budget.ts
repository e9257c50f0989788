import type { Timer } from '../host/clock.ts';
import { errorCode } from '../host/disk.ts';
import { MIB } from '../host/limits.ts';
import type { CompactionScheduler } from './compaction-scheduler.ts';
import type { StoreHost } from './segment-writer.ts';

export const DEFAULT_RESERVE_BYTES = 8 * MIB;

/** The disk is looked at again before writes at this speed could use up what is left. */
const FASTEST_BYTES_PER_MS = MIB / 2;
const MIN_POLL_MS = 5;
const MAX_POLL_MS = 1000;
const FULL_POLL_MS = 100;
/** On a full disk a store is compacted once this share of it is dead. */
const URGENT_DEAD_RATIO = 0.02;

export interface DiskBudgetOptions {
  readonly host: Pick<StoreHost, 'clock' | 'disk' | 'log'>;
  /** Any directory on the file system of the stores. */
  readonly directory: string;
  /** The budget covers the stores that are registered with it. */
  readonly scheduler: CompactionScheduler;
  /** Kept free for deletes and for the log, on top of what a compaction needs. */
  readonly reserveBytes: number;
}

/** Says when to refuse writes that add data: while there is still room to delete some, and to compact it away. */
export class DiskBudget {
  full = false;
  freeBytes = Infinity;
  readonly #options: DiskBudgetOptions;
  #timer: Timer;

  constructor(options: DiskBudgetOptions) {
    this.#options = options;
    this.#timer = this.#poll();
  }

  stop(): void {
    this.#timer.cancel();
  }

  #poll(): Timer {
    const { host, scheduler, reserveBytes } = this.#options;
    const stores = [...scheduler.stores.values()];
    const unwrittenBytes = stores.reduce((sum, store) => sum + store.unwrittenBytes, 0);
    const compactionBytes = Math.max(0, ...stores.map((store) => store.largestSegmentBytes + store.unwrittenBytes));
    this.#measure();
    const spareBytes = this.freeBytes - unwrittenBytes - compactionBytes - reserveBytes;
    // It takes some room to start again, so that writes do not flicker between refused and accepted.
    const full = spareBytes < (this.full ? reserveBytes / 4 : 0) || stores.some((store) => store.starved);
    if (full !== this.full) {
      const fields = { freeBytes: this.freeBytes, neededBytes: this.freeBytes - spareBytes };
      if (full) host.log.warn(fields, 'the disk is full; writes that add data are refused');
      else host.log.info(fields, 'the disk has room again');
    }
    this.full = full;
    if (full) this.#reclaim();
    const delayMs = Math.min(Math.max(spareBytes / FASTEST_BYTES_PER_MS, MIN_POLL_MS), MAX_POLL_MS);
    return host.clock.after(full ? FULL_POLL_MS : delayMs, () => (this.#timer = this.#poll()));
  }

  /** If the file system gives no answer, the last one stands: a write will meet whatever is wrong, and report it. */
  #measure(): void {
    const { host, directory } = this.#options;
    try {
      this.freeBytes = host.disk.freeBytes(directory);
    } catch (error) {
      if (errorCode(error) === undefined) throw error;
    }
  }

  #reclaim(): void {
    const { scheduler } = this.#options;
    for (const [shard, store] of scheduler.stores) {
      const { liveBytes, deadBytes } = store.stats();
      if (deadBytes > URGENT_DEAD_RATIO * (liveBytes + deadBytes)) scheduler.suggest(shard);
    }
  }
}
