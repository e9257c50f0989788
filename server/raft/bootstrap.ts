import { assert } from '../host/assert.ts';
import { encodeConfiguration } from '../wal/entry.ts';
import type { ShardLog } from '../wal/shard-log.ts';

/** Makes a blank log that of a group of one. Call it before the `Raft` is made. */
export function bootstrap(log: ShardLog, id: string, address: string): void {
  assert(log.lastIndex === 0, 'only a blank log is bootstrapped');
  forceNewGroup(log, id, address);
}

/**
 * Makes this member the only voter, offline, after `reconcile`. Everything in its log will commit, and whatever only
 * others held is lost. The caller must fence the old members out.
 */
export function forceNewGroup(log: ShardLog, id: string, address: string): void {
  const term = log.hardState.term + 1;
  log.saveHardState({ term, vote: id, loss: 'none' });
  const data = encodeConfiguration([{ id, address, role: 'voter' }]);
  log.append({ index: log.lastIndex + 1, term, kind: 'configuration', data });
}
