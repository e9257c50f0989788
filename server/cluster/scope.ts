import type { Records } from '../bitcask/records.ts';
import type { SizeLimits } from '../host/memory-plan.ts';

/** The ordered space in which each shard keeps intents and decisions, and shard 0 the slot table. */
export const CLUSTER_SPACE = 2 ** 30 - 1;

/**
 * What one attempt at a command, transaction or script may touch. An attempt is synchronous and atomic.
 *
 * Any method here, and `Records.valueOf`, `put` and `delete`, may throw to abandon the attempt: its writes and its reply are undone, and it
 * runs again when it can. So code above catches only `ReplyError`, and changes nothing but records.
 * A `ReplyError` undoes nothing: as in Redis, a command checks first and writes after.
 */
export interface Scope {
  readonly shardCount: number;
  readonly limits: SizeLimits;
  /** The wall clock, fixed for the attempt. */
  readonly nowMs: number;
  /** True on a `READONLY` connection: the local replicas are read as they are, and nothing may be written. */
  readonly stale: boolean;
  /** Uniform in [0, 1). */
  random(): number;

  shardOf(key: Buffer): number;
  /** The shard of `key`, with the right to that name in every database and to the records that it owns. */
  recordsFor(key: Buffer): Records;
  /** A shard, with the right to all of it. */
  recordsAt(shard: number): Records;
  /** Shard 0, with the right to the cluster-wide state (scripts, users) that it keeps. */
  sharedRecords(): Records;
  /**
   * This member's replica of shard 0, for reading cluster-wide state without making the attempt a cross-shard one.
   * On shard 0's leader it is the newest state. Elsewhere it may be a message behind.
   */
  peekSharedRecords(): Records;

  /** Sends a message to the subscribers on every member, if and when the attempt commits. Returns their number. */
  publish(channel: Buffer, message: Buffer, sharded: boolean): number;
}

/** What a shard's leader may do between commands, such as expiring keys. Its writes commit like any others. */
export interface Upkeep {
  readonly records: Records;
  readonly nowMs: number;
  /** True if a cross-shard command holds `key`, which must then be left alone. */
  isLocked(key: Buffer): boolean;
  publish(channel: Buffer, message: Buffer, sharded: boolean): number;
}
