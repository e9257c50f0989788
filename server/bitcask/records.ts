/** A live record in the key directory. It is valid only until the next change to the store. */
export type Ref = number;
export const ABSENT: Ref = -1;

/** The expiry of a record that has none. */
export const NEVER = 0;

/** The kind of a plain value. Smaller kinds are the store's own; larger ones, up to 255, are the caller's. */
export const VALUE_KIND = 2;

/** Spaces from here up to 2^30 - 1 keep their keys in byte order. Those below are unordered, and cheaper. */
export const FIRST_ORDERED_SPACE = 2 ** 29;

/**
 * A shard's newest state, uncommitted changes included. A record is identified by its space and its key.
 *
 * The store keeps expiry times and never acts on them: a record is there until it is deleted.
 * Buffers that it returns must not be written to, and stay valid. Buffers that it is given are copied.
 */
export interface Records {
  find(space: number, key: Buffer): Ref;
  spaceOf(ref: Ref): number;
  keyOf(ref: Ref): Buffer;
  kindOf(ref: Ref): number;
  /** Milliseconds since 1970, below 2^53, or `NEVER`. */
  expiryOf(ref: Ref): number;
  valueSizeOf(ref: Ref): number;
  /** The one call that may read the disk. It throws `ColdRead` or `DamagedRecordError`; let both pass. */
  valueOf(ref: Ref): Buffer;

  put(space: number, key: Buffer, kind: number, value: Buffer, expiryMs: number): void;
  /** Returns whether the record was there. If it was not, nothing is written. */
  delete(space: number, key: Buffer): boolean;

  count(space: number): number;
  /** How many records of the space have an expiry. */
  expiringCount(space: number): number;
  /** Changes whenever anything in the space does, by a rollback too, and never repeats. For caches. */
  revision(space: number): number;

  /**
   * Visits about `effort` records of an unordered space, and returns the next cursor, below 2^32; 0 starts and ends a
   * scan. A record that is present throughout is visited at least once. A call does bounded work, so it may visit none.
   * Cursors hold only for stores with the same `scanSeed`. `visit` must not change the store.
   */
  scan(space: number, cursor: number, effort: number, visit: (ref: Ref) => void): number;
  readonly scanSeed: number;
  /** Some record of an unordered space, chosen by `fraction` in [0, 1), or `ABSENT` if it is empty. */
  sample(space: number, fraction: number): Ref;
  /** Visits up to `limit` records of any space whose expiry is before `nowMs`, without a scan of every key. */
  expired(nowMs: number, limit: number, visit: (ref: Ref) => void): void;

  /** How many keys of an ordered space sort before `key`. O(log n). */
  rank(space: number, key: Buffer): number;
  /** The record of an ordered space at `rank`, or `ABSENT`. O(log n), and O(1) beside the rank last asked for. */
  at(space: number, rank: number): Ref;
}
