import type { MemberStatus } from '../admin/status.ts';
import { MIB } from '../host/limits.ts';
import type { MemorySettings } from '../host/memory-plan.ts';
import type { Network } from '../host/network.ts';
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
  /** Where the peer port listens. By default `bind`. */
  readonly peerBind?: string | undefined;
  /** What links are made over, which decides who may have one. By default the host's network, which admits anyone. */
  readonly peerNetwork?: Network;
  readonly tlsStatus?: () => MemberStatus['tls'];
  /** The peer address. By default `defaultHost` and the peer port. */
  readonly advertise: string | undefined;
  /** The name by which others reach this machine. By default `bind`. */
  readonly defaultHost?: string;
  readonly snapshotBytesPerSecond: number;
  readonly tuning?: Partial<Tuning>;
}
