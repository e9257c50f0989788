/**
 * Lets a call trust this member's replica of the scripts and libraries without asking shard 0's leader. A flush of the
 * scripts or a change to the libraries also puts a new random number, the edition, into every shard. The call is ordered
 * with the shard of its key in any case, so a replica that shows the same edition as that shard has seen all of those.
 */
import { ABSENT, NEVER, type Records, VALUE_KIND } from '../bitcask/records.ts';
import type { Scope } from '../cluster/scope.ts';
import { SCRIPTS_SPACE } from '../keyspace/layout.ts';

const EDITION = Buffer.from('e');
const EDITION_BYTES = 6;

/** To be called by whatever has changed the libraries or flushed the scripts. */
export function beginEdition(scope: Scope): void {
  const edition = Buffer.alloc(EDITION_BYTES);
  edition.writeUIntBE(Math.floor(scope.random() * 2 ** (8 * EDITION_BYTES)), 0, EDITION_BYTES);
  for (let shard = 0; shard < scope.shardCount; shard++) {
    scope.recordsAt(shard).put(SCRIPTS_SPACE, EDITION, VALUE_KIND, edition, NEVER);
  }
}

/** The records with the scripts and libraries, for a call whose first key is `key`. */
export function currentCatalog(scope: Scope, key: Buffer | undefined): Records {
  const replica = scope.peekSharedRecords();
  const isCurrent = key !== undefined && editionOf(scope.recordsFor(key)) === editionOf(replica);
  return isCurrent ? replica : scope.sharedRecords();
}

function editionOf(records: Records): number | undefined {
  const ref = records.find(SCRIPTS_SPACE, EDITION);
  return ref === ABSENT ? undefined : records.valueOf(ref).readUIntBE(0, EDITION_BYTES);
}
