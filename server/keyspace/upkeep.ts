import { FIRST_ORDERED_SPACE } from '../bitcask/records.ts';
import type { Upkeep } from '../cluster/scope.ts';
import { databaseSpaces } from './databases.ts';
import { discardKey, sweepGarbage } from './garbage.ts';
import { isExpiryHeld } from './import-state.ts';
import type { Keyspace } from './keyspace.ts';
import { FIRST_DATABASE_SPACE } from './layout.ts';

const EXPIRED_KEYS_PER_SLICE = 256;
const GARBAGE_RECORDS_PER_SLICE = 1024;

/**
 * One bounded slice of a shard leader's own work: expiring keys that nobody reads, and deleting garbage.
 * Returns whether more is waiting. Like a command, it may be abandoned by `Records.valueOf`.
 */
export function keyspaceUpkeep(upkeep: Upkeep, keyspace: Keyspace): boolean {
  const moreExpired = expireKeys(upkeep, keyspace) === EXPIRED_KEYS_PER_SLICE;
  const moreGarbage = sweepGarbage(upkeep.records, GARBAGE_RECORDS_PER_SLICE);
  return moreExpired || moreGarbage;
}

function expireKeys(upkeep: Upkeep, keyspace: Keyspace): number {
  const { records } = upkeep;
  const due: { space: number; key: Buffer }[] = [];
  records.expired(upkeep.nowMs, EXPIRED_KEYS_PER_SLICE, (ref) => {
    const space = records.spaceOf(ref);
    const key = records.keyOf(ref);
    if (space >= FIRST_DATABASE_SPACE && space < FIRST_ORDERED_SPACE && !upkeep.isLocked(key)) due.push({ space, key });
  });
  if (due.length > 0 && isExpiryHeld(records, upkeep.nowMs)) return 0;
  const spaces = databaseSpaces(records);
  for (const { space, key } of due) {
    discardKey(records, space, key);
    const db = spaces.indexOf(space);
    // A key of a flushed database was gone already.
    if (db < 0) continue;
    keyspace.counters.expiredKeys++;
    keyspace.notifications.send(upkeep, 'expired', 'expired', key, db);
  }
  return due.length;
}
