/** Listing the keys of the selected database, which lie in every shard. */
import type { Ref } from '../bitcask/records.ts';
import { databaseSpaces } from './databases.ts';
import { Gathering } from './gathering.ts';
import type { Keyspace } from './keyspace.ts';
import { typeOfKind } from './layout.ts';
import type { KeyType } from './layout.ts';

/** A store's cursor has from 0 to 32 bits. */
const WIDTHS = 33;

/** The most that one call to the store is asked for. */
const STEP_EFFORT = 1024;
/** How many keys RANDOMKEY draws on a replica, which cannot delete the expired ones. */
const STALE_DRAWS = 100;

export type KeyFilter = (key: Buffer, type: KeyType) => boolean;

export interface ScanPage {
  readonly cursor: number;
  readonly keys: Buffer[];
}

/** A shard's number is also the cursor of its start. */
export function shardOfCursor(cursor: number, shardCount: number): number {
  return cursor % shardCount;
}

/**
 * From the low digits up: the shard, the width of the store's cursor, that cursor, and a tag. A store's cursor means
 * nothing to another store or in another space, so the tag takes all that is left below 2^53 to tell them apart.
 */
function encodeCursor(shard: number, shardCount: number, position: number, seed: number): number {
  const width = 32 - Math.clz32(position);
  const tags = Math.floor(2 ** (53 - width) / (WIDTHS * shardCount));
  return (((seed % tags) * 2 ** width + position) * WIDTHS + width) * shardCount + shard;
}

/** The store's cursor, or 0 if `cursor` was made for another shard or seed. */
function decodeCursor(cursor: number, shard: number, shardCount: number, seed: number): number {
  const aboveShard = Math.floor(cursor / shardCount);
  const position = Math.floor(aboveShard / WIDTHS) % 2 ** (aboveShard % WIDTHS);
  return encodeCursor(shard, shardCount, position, seed) === cursor ? position : 0;
}

/**
 * Visits about `count` keys from `cursor` on, shard after shard, and returns those that pass the filter.
 * A cursor from another leader, or from before a restart, starts its shard over: keys may repeat, but none is missed.
 */
export function scanKeys(keyspace: Keyspace, cursor: number, count: number, filter: KeyFilter): ScanPage {
  const { scope } = keyspace;
  const keys: Buffer[] = [];
  const gathering = new Gathering(scope.limits);
  let budget = count;
  for (let shard = shardOfCursor(cursor, scope.shardCount); shard < scope.shardCount; shard++) {
    if (budget <= 0) return { cursor: shard, keys };
    const records = scope.recordsAt(shard);
    const space = databaseSpaces(records)[keyspace.db];
    if (records.count(space) === 0) continue;

    const seed = (records.scanSeed >>> 0) + space;
    let position = decodeCursor(cursor, shard, scope.shardCount, seed);
    const expired: Buffer[] = [];
    const visit = (ref: Ref): void => {
      budget--;
      const key = records.keyOf(ref);
      if (filter(key, typeOfKind(records.kindOf(ref))))
        (keyspace.isExpired(records, ref) ? expired : keys).push(gathering.add(key));
    };
    do {
      const before = budget;
      position = records.scan(space, position, Math.min(budget, STEP_EFFORT), visit);
      // A step that finds nothing is charged too, which bounds the work.
      if (budget === before && position !== 0) budget--;
    } while (position !== 0 && budget > 0);
    // Leaving a key out says that it has expired, which must hold under the next leader too. Opening it deletes it.
    for (const key of expired) keyspace.write(key);
    if (position !== 0) return { cursor: encodeCursor(shard, scope.shardCount, position, seed), keys };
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
