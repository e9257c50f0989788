/** Listing the keys of the selected database, which lie in every shard. */
import type { Records, Ref } from '../bitcask/records.ts';
import { databaseSpaces } from './databases.ts';
import type { Keyspace } from './keyspace.ts';
import { typeOfKind } from './layout.ts';
import type { KeyType } from './layout.ts';

/** A cursor is (tag × shard count + shard) × 2^32 + the store's cursor, and stays below 2^53. */
const STORE_CURSORS = 2 ** 32;
const TAGS_AND_SHARDS = 2 ** 21;

/** The most that one call to the store is asked for. */
const STEP_EFFORT = 1024;
/** How many keys RANDOMKEY draws on a replica, which cannot delete the expired ones. */
const STALE_DRAWS = 100;

export type KeyFilter = (key: Buffer, type: KeyType) => boolean;

export interface ScanPage {
  readonly cursor: number;
  readonly keys: Buffer[];
}

export function shardOfCursor(cursor: number, shardCount: number): number {
  return Math.floor(cursor / STORE_CURSORS) % shardCount;
}

/**
 * The high part of a cursor. A store's cursor means nothing to another store or in another space, so the tag tells them
 * apart with all the bits that the shard's number leaves.
 */
function tagged(records: Records, space: number, shard: number, shardCount: number): number {
  const tags = Math.floor(TAGS_AND_SHARDS / shardCount);
  return (((records.scanSeed >>> 0) + space) % tags) * shardCount + shard;
}

/**
 * Visits about `count` keys from `cursor` on, shard after shard, and returns those that pass the filter.
 * A cursor from another leader, or from before a restart, starts its shard over: keys may repeat, but none is missed.
 */
export function scanKeys(keyspace: Keyspace, cursor: number, count: number, filter: KeyFilter): ScanPage {
  const { scope } = keyspace;
  const keys: Buffer[] = [];
  let budget = count;
  for (let shard = shardOfCursor(cursor, scope.shardCount); shard < scope.shardCount; shard++) {
    if (budget <= 0) return { cursor: shard * STORE_CURSORS, keys };
    const records = scope.recordsAt(shard);
    const space = databaseSpaces(records)[keyspace.db];
    if (records.count(space) === 0) continue;

    const tag = tagged(records, space, shard, scope.shardCount);
    let position = Math.floor(cursor / STORE_CURSORS) === tag ? cursor % STORE_CURSORS : 0;
    const expired: Buffer[] = [];
    const visit = (ref: Ref): void => {
      budget--;
      const key = records.keyOf(ref);
      if (filter(key, typeOfKind(records.kindOf(ref)))) (keyspace.isExpired(records, ref) ? expired : keys).push(key);
    };
    do {
      const before = budget;
      position = records.scan(space, position, Math.min(budget, STEP_EFFORT), visit);
      // A step that finds nothing is charged too, which bounds the work.
      if (budget === before && position !== 0) budget--;
    } while (position !== 0 && budget > 0);
    // Leaving a key out says that it has expired, which must hold under the next leader too. Opening it deletes it.
    for (const key of expired) keyspace.write(key);
    if (position !== 0) return { cursor: tag * STORE_CURSORS + position, keys };
  }
  return { cursor: 0, keys };
}

function keyCounts({ scope, db }: Keyspace): number[] {
  return Array.from({ length: scope.shardCount }, (_, shard) => {
    const records = scope.recordsAt(shard);
    return records.count(databaseSpaces(records)[db]);
  });
}

export function countKeys(keyspace: Keyspace): number {
  return keyCounts(keyspace).reduce((sum, count) => sum + count);
}

/** On a leader each draw returns or deletes a key, so there are at most as many draws as keys. */
export function randomKey(keyspace: Keyspace): Buffer | undefined {
  const { scope } = keyspace;
  const counts = keyCounts(keyspace);
  for (let total = countKeys(keyspace), draws = 1; total > 0; draws++) {
    let shard = 0;
    for (let place = Math.floor(scope.random() * total); place >= counts[shard]; shard++) place -= counts[shard];
    const records = scope.recordsAt(shard);
    const key = records.keyOf(records.sample(databaseSpaces(records)[keyspace.db], scope.random()));
    if (keyspace.write(key).exists) return key;
    if (scope.stale) {
      if (draws === STALE_DRAWS) return key;
    } else {
      counts[shard]--;
      total--;
    }
  }
  return undefined;
}
