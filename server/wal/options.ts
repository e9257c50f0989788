import { DURATION_BOUNDS_MS, geometricBounds, Histogram } from '../host/histogram.ts';
import type { Host } from '../host/host.ts';
import { MIB } from '../host/limits.ts';

export type WalHost = Omit<Host, 'network' | 'memory'>;

/** When an entry counts as written: once it is synced, or else once the kernel has it. */
export type SyncMode = 'batch' | 'periodic' | 'lazy';

export interface WalTuning {
  readonly sync: SyncMode;
  /** In `batch` mode, how long a group waits for company before it is written. */
  readonly windowMs: number;
  /** In `periodic` mode, the time between syncs. */
  readonly intervalMs: number;
  /** A file is closed once it reaches this size. */
  readonly fileBytes: number;
  /** Files are trimmed only beyond this total, so a follower that lags a little needs no snapshot from any leader. */
  readonly keepBytes: number;
  /** Beyond this total, files are trimmed even if a follower still needs them. */
  readonly retainBytes: number;
  /** Synced entries in memory, of all shards together. */
  readonly cacheBytes: number;
}

export const DEFAULT_TUNING: WalTuning = {
  sync: 'batch',
  windowMs: 0,
  intervalMs: 1000,
  fileBytes: 16 * MIB,
  keepBytes: 64 * MIB,
  retainBytes: 256 * MIB,
  cacheBytes: 32 * MIB,
};

export interface WalOptions extends Partial<WalTuning> {
  /** The `raft` directory. */
  readonly directory: string;
  readonly shards: number;
  readonly memberId: string;
  /** Changes when the machine restarts. Without it, every unclean stop outside `batch` mode counts as a power cut. */
  readonly bootId?: string | undefined;
  /** Opens a damaged log, up to the damage, even if no other voter has a copy. For forcing a new cluster. */
  readonly acceptLoss?: boolean;
}

export interface WalEvents {
  /** The log's `syncedIndex` or `syncedMark` has moved. */
  synced(shard: number): void;
  /** A group is over, and the next may begin. */
  idle?(): void;
  /** The shard keeps an old file alive. Repeated every 100 ms until `ShardLog.checkpointed` has gone far enough. */
  checkpointWanted(shard: number): void;
}

const BATCH_BOUNDS_BYTES = geometricBounds(64, 4, 11);

export class WalCounters {
  entries = 0;
  writtenBytes = 0;
  syncs = 0;
  /** Entries that were no longer in memory when they were wanted. */
  diskReads = 0;
  readonly syncMs = new Histogram(DURATION_BOUNDS_MS);
  /** What each sync made durable. */
  readonly batchBytes = new Histogram(BATCH_BOUNDS_BYTES);
}
