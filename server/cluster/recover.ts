/** The way out of a lost quorum: offline, one survivor becomes a new cluster. Nothing calls this by itself. */
import type { Host } from '../host/host.ts';
import { forceNewGroup } from '../raft/bootstrap.ts';
import { Layout } from '../shard/layout.ts';
import { type StoreOptions, Stores } from '../shard/stores.ts';
import type { Configuration } from '../wal/entry.ts';
import type { ShardLog } from '../wal/shard-log.ts';
import { Wal } from '../wal/wal.ts';
import { type Identity, newId, readIdentity, writeIdentity } from './identity.ts';

export interface SurvivingShard {
  readonly shard: number;
  readonly members: Configuration;
  /** Entries up to here were certainly committed. Those after it, up to `lastIndex`, will be now. */
  readonly appliedIndex: number;
  /** Whatever the others committed after this entry is lost. */
  readonly lastIndex: number;
  readonly lastTerm: number;
}

export interface Survivor {
  readonly id: string;
  readonly clusterId: string;
  readonly shards: readonly SurvivingShard[];
}

export interface RecoveryOptions extends StoreOptions {
  readonly dataDir: string;
}

/** What a recovery would keep. It opens the directory as a start does, and leaves its members as they are. */
export function inspectSurvivor(host: Host, options: RecoveryOptions): Promise<Survivor> {
  return withSurvivor(host, options, () => Promise.resolve());
}

/** Returns the survivor as it was, and the new cluster's ID. After a crash half way, it can be run again. */
export async function recoverSurvivor(
  host: Host,
  options: RecoveryOptions,
): Promise<{ survivor: Survivor; newClusterId: string }> {
  const newClusterId = newId(host);
  const survivor = await withSurvivor(host, options, async (identity, logs) => {
    // The ID goes first. Every handshake checks it, so from here on no old member can reach these logs.
    const cluster = { id: newClusterId, shardCount: logs.length };
    await writeIdentity(host, options.dataDir, { ...identity, cluster, stage: 'joined' });
    for (const log of logs) {
      const address = log.configuration.members.find(({ id }) => id === identity.id)?.address;
      forceNewGroup(log, identity.id, address ?? '');
    }
  });
  return { survivor, newClusterId };
}

async function withSurvivor(
  host: Host,
  options: RecoveryOptions,
  change: (identity: Identity, logs: readonly ShardLog[]) => Promise<void>,
): Promise<Survivor> {
  const identity = readIdentity(host, options.dataDir);
  if (!identity?.cluster) throw new Error(`${options.dataDir} does not hold a member of a cluster`);
  const layout = new Layout(host.disk, options.dataDir);
  const ignore = (): void => undefined;
  const wal = await Wal.open(
    host,
    { directory: layout.raft, shards: identity.cluster.shardCount, memberId: identity.id, acceptLoss: true },
    { synced: ignore, checkpointWanted: ignore },
  );
  const stores = new Stores(host, { ...options, compactionDeadRatio: 0 }, layout, ignore);
  try {
    const opened = await stores.openAll(wal.logs.map(() => false));
    const shards = opened.map(({ appliedIndex, appliedTerm }, shard) => {
      const log = wal.logs[shard];
      if (log.reconcile({ index: appliedIndex, term: appliedTerm }) !== 'ready' || log.lastIndex === 0) {
        throw new Error(`this member has no usable copy of shard ${shard}; recover from another`);
      }
      return {
        shard,
        members: log.configuration.members,
        appliedIndex,
        lastIndex: log.lastIndex,
        lastTerm: log.lastTerm,
      };
    });
    await change(identity, wal.logs);
    return { id: identity.id, clusterId: identity.cluster.id, shards };
  } finally {
    await wal.close();
    await stores.close();
  }
}
