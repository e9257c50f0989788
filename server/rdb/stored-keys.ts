import type { Records } from '../bitcask/records.ts';
import type { Scope } from '../cluster/scope.ts';
import { DATABASES } from '../host/limits.ts';
import { FULL_LIMITS } from '../host/memory-plan.ts';
import type { Entry } from '../keyspace/entry.ts';
import { Keyspace } from '../keyspace/keyspace.ts';
import { scanKeys } from '../keyspace/scan.ts';

const KEYS_PER_PAGE = 1024;

/** Each key of one shard's store that has not expired at `nowMs`, once. The store must not change meanwhile. */
export function* storedKeys(records: Records, nowMs: number): Generator<Entry, void, undefined> {
  const keyspace = new Keyspace(readingScope(records, nowMs));
  for (let db = 0; db < DATABASES; db++) {
    keyspace.begin(db, false);
    let cursor = 0;
    do {
      const page = scanKeys(keyspace, cursor, KEYS_PER_PAGE, () => true);
      for (const key of page.keys) yield keyspace.read(key);
      cursor = page.cursor;
    } while (cursor !== 0);
  }
}

/** The store as if it were a stale replica of a cluster's only shard, in which not even expiry writes. */
function readingScope(records: Records, nowMs: number): Scope {
  const refuse = (): never => {
    throw new Error('reading a key draws no ID and publishes nothing');
  };
  return {
    shardCount: 1,
    limits: FULL_LIMITS,
    nowMs,
    stale: true,
    shardOf: () => 0,
    recordsFor: () => records,
    recordsAt: () => records,
    sharedRecords: () => records,
    peekSharedRecords: () => records,
    random: refuse,
    publish: refuse,
  };
}
