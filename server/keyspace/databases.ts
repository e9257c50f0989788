/** Which space of a shard holds each database. The indirection makes FLUSHDB and SWAPDB O(1). */
import { VALUE_KIND, NEVER } from '../bitcask/records.ts';
import type { Records } from '../bitcask/records.ts';
import { DATABASES } from '../host/limits.ts';
import { discardSpace, isDiscardedSpace } from './garbage.ts';
import { DATABASES_SPACE, EMPTY, FIRST_DATABASE_SPACE } from './layout.ts';

const INITIAL_SPACES: readonly number[] = Array.from({ length: DATABASES }, (_, db) => FIRST_DATABASE_SPACE + db);

const cache = new WeakMap<Records, { readonly revision: number; readonly spaces: readonly number[] }>();

/** A mapping is all in its record's key, so that reading it never waits for the disk. */
function mappingKey(db: number, space: number): Buffer {
  const key = Buffer.allocUnsafe(5);
  key[0] = db;
  key.writeUInt32BE(space, 1);
  return key;
}

/** The space of each database, by its number. */
export function databaseSpaces(records: Records): readonly number[] {
  const revision = records.revision(DATABASES_SPACE);
  const cached = cache.get(records);
  if (cached?.revision === revision) return cached.spaces;
  const spaces = [...INITIAL_SPACES];
  for (let rank = 0; rank < records.count(DATABASES_SPACE); rank++) {
    const key = records.keyOf(records.at(DATABASES_SPACE, rank));
    spaces[key[0]] = key.readUInt32BE(1);
  }
  cache.set(records, { revision, spaces });
  return spaces;
}

function remap(records: Records, db: number, from: number, to: number): void {
  records.delete(DATABASES_SPACE, mappingKey(db, from));
  records.put(DATABASES_SPACE, mappingKey(db, to), VALUE_KIND, EMPTY, NEVER);
}

export function flushDatabase(records: Records, db: number): void {
  const spaces = databaseSpaces(records);
  if (records.count(spaces[db]) === 0) return;
  let unused = FIRST_DATABASE_SPACE;
  while (spaces.includes(unused) || isDiscardedSpace(records, unused)) unused++;
  discardSpace(records, spaces[db]);
  remap(records, db, spaces[db], unused);
}

export function swapDatabases(records: Records, first: number, second: number): void {
  const spaces = databaseSpaces(records);
  if (first === second || records.count(spaces[first]) + records.count(spaces[second]) === 0) return;
  remap(records, first, spaces[first], spaces[second]);
  remap(records, second, spaces[second], spaces[first]);
}

export interface Change {
  /** The record's own key changed in database `db`, or all of that database was flushed or swapped. */
  readonly of: 'key' | 'database';
  readonly db: number;
}

const KEY_CHANGES = INITIAL_SPACES.map((_, db): Change => ({ of: 'key', db }));
const DATABASE_CHANGES = INITIAL_SPACES.map((_, db): Change => ({ of: 'database', db }));

/** What a client can see of a change to one record, if anything. It reads no value, and allocates nothing. */
export function meaningOfChange(records: Records, space: number, key: Buffer): Change | undefined {
  if (space === DATABASES_SPACE) return DATABASE_CHANGES[key[0]];
  const db = databaseSpaces(records).indexOf(space);
  return db < 0 ? undefined : KEY_CHANGES[db];
}

export interface DatabaseCounts {
  readonly keys: number;
  readonly expiring: number;
}

/** One shard's part of each database. As in Redis, a key counts until it has been reclaimed. */
export function databaseCounts(records: Records): DatabaseCounts[] {
  return databaseSpaces(records).map((space) => ({
    keys: records.count(space),
    expiring: records.expiringCount(space),
  }));
}
