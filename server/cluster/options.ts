import { MIB } from '../host/limits.ts';
import type { MemorySettings } from '../host/memory-plan.ts';
import type { StorageOptions } from '../shard/shard-set.ts';

const HOUR_MS = 3_600_000;

/** What has no setting, because only a simulation needs to change it. */
export interface Tuning {
  readonly snapshotChunkBytes: number;
  /** How often a leader has the replicas' digests compared. */
  readonly digestIntervalMs: number;
  /** The pause before each pass that reads all of this member's segments, looking for damage. */
  readonly scrubIntervalMs: number;
}

export const DEFAULT_TUNING: Tuning = {
  snapshotChunkBytes: MIB,
  digestIntervalMs: HOUR_MS,
  scrubIntervalMs: HOUR_MS,
};

export const DEFAULT_SHARDS = 4;

export interface MemberOptions extends StorageOptions, MemorySettings {
  readonly version: string;
  /** For a new cluster. If it is given, an existing one must have as many. */
  readonly shards: number | undefined;
  readonly bind: string;
  /** Without it the member is a cluster of one. 0 picks a free port. */
  readonly peerPort: number | undefined;
  /** The peer address. By default `defaultHost` and the peer port. */
  readonly advertise: string | undefined;
  /** The name by which others reach this machine. By default `bind`. */
  readonly defaultHost?: string;
  readonly snapshotBytesPerSecond: number;
  readonly tuning?: Partial<Tuning>;
}
