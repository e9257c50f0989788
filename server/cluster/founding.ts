/** Makes a data directory, offline, the only member of a new cluster whose stores hold data from the start. */
import { join } from 'node:path';
import { DEFAULT_SEGMENT_BYTES, Store } from '../bitcask/store.ts';
import { ValueCache } from '../bitcask/value-cache.ts';
import { assert } from '../host/assert.ts';
import type { Host } from '../host/host.ts';
import { MAX_SHARDS } from '../host/limits.ts';
import { forceNewGroup } from '../raft/bootstrap.ts';
import { Layout } from '../shard/layout.ts';
import type { LogPosition } from '../wal/entry.ts';
import { Wal } from '../wal/wal.ts';
import { newId, readIdentity, writeIdentity } from './identity.ts';

export class DirectoryNotEmptyError extends Error {}

export interface Founder {
  readonly memberId: string;
  readonly clusterId: string;
}

/** Whether `foundCluster` would take the directory: it is missing, empty, blank, or left by a run that did not end. */
export function isVacant(host: Pick<Host, 'disk'>, dataDir: string): boolean {
  const layout = new Layout(host.disk, dataDir);
  return host.disk.exists(layout.unfinished) || !(layout.holdsData() || readIdentity(host, dataDir)?.cluster);
}

/**
 * `fill` is given an empty directory for each shard, and leaves in each a closed store whose index and term are at
 * least 1. No log has the entries up to there, so members that join later get the stores as snapshots.
 *
 * The caller holds the directory's lock. Until this has returned no server opens the directory, and another call
 * starts over. Throws `DirectoryNotEmptyError`.
 */
export async function foundCluster(
  host: Host,
  dataDir: string,
  shardCount: number,
  fill: (storeDirectories: readonly string[]) => Promise<void>,
): Promise<Founder> {
  const { disk } = host;
  if (!isVacant(host, dataDir)) throw new DirectoryNotEmptyError(`${dataDir} holds data already`);
  const layout = new Layout(disk, dataDir);
  await layout.create(0);
  disk.open(layout.unfinished, 'create').close();
  await disk.syncDirectory(layout.raft);
  await clear(host, layout);
  await layout.create(shardCount);

  const directories = Array.from({ length: shardCount }, (_, shard) => layout.store(shard));
  await fill(directories);
  const positions: LogPosition[] = [];
  for (const directory of directories) positions.push(await positionOf(host, directory));

  const founder = { memberId: newId(host), clusterId: newId(host) };
  await startLogs(host, layout, founder.memberId, positions);
  const cluster = { id: founder.clusterId, shardCount };
  await writeIdentity(host, dataDir, { id: founder.memberId, cluster, stage: 'joined' });
  await disk.remove(layout.unfinished);
  await disk.syncDirectory(layout.raft);
  return founder;
}

/** Removes what an earlier run left, which may have had more shards. */
async function clear({ disk }: Host, layout: Layout): Promise<void> {
  for (const name of disk.list(layout.raft)) {
    if (join(layout.raft, name) !== layout.unfinished) await disk.remove(join(layout.raft, name));
  }
  for (let shard = 0; shard < MAX_SHARDS; shard++) {
    const store = layout.store(shard);
    if (!disk.exists(store)) continue;
    for (const name of disk.list(store)) if (name !== 'lost+found') await disk.remove(join(store, name));
    await disk.syncDirectory(store);
  }
}

/** Opening a store proves that it opens, and writes the hint files that it lacks. */
async function positionOf(host: Host, directory: string): Promise<LogPosition> {
  const store = await Store.open({ directory, host, segmentBytes: DEFAULT_SEGMENT_BYTES, cache: new ValueCache(0) });
  if (!(await store.close())) throw new Error(`${directory} could not be written; is the disk full?`);
  assert(store.appliedIndex > 0 && store.appliedTerm > 0, 'a filled store is past the start of its log');
  return { index: store.appliedIndex, term: store.appliedTerm };
}

async function startLogs(host: Host, layout: Layout, id: string, positions: readonly LogPosition[]): Promise<void> {
  const ignore = (): void => undefined;
  const wal = await Wal.open(
    host,
    { directory: layout.raft, shards: positions.length, memberId: id },
    { synced: ignore, checkpointWanted: ignore },
  );
  try {
    for (const log of wal.logs) {
      log.reconcile(positions[log.shard]);
      // The member records its address once it has one.
      forceNewGroup(log, id, '');
    }
    await wal.sync();
  } finally {
    await wal.close();
  }
}
