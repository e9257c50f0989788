/** One shard as a store: its segments, oldest records first, hold exactly the entries up to `index`. */
export interface ShardImage<Segment extends { readonly sizeBytes: number } = { readonly sizeBytes: number }> {
  readonly index: number;
  readonly term: number;
  readonly segments: readonly Segment[];
}

/** The reply to `FIRKIN SNAPSHOT TAKE`: every shard at one instant. */
export interface SnapshotDescription {
  readonly id: string;
  readonly clusterId: string;
  readonly memberId: string;
  /** The instant, by the member's clock. */
  readonly timeMs: number;
  /** The member lets go of a snapshot that nobody has asked about for this long. */
  readonly leaseMs: number;
  readonly shards: readonly ShardImage[];
}

/** Names a segment of a snapshot. `segment` is its place in the shard's list. */
export interface SegmentAddress {
  readonly snapshot: string;
  readonly shard: number;
  readonly segment: number;
}

/** The most that one `FIRKIN SNAPSHOT READ` returns. */
export const MAX_SNAPSHOT_READ_BYTES = 1024 * 1024;
