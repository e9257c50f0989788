import { existsSync } from 'node:fs';
import { inspectSurvivor, recoverSurvivor, type Survivor } from '../cluster/recover.ts';
import { lockDirectory } from '../host/directory-lock.ts';
import { openLog } from './log.ts';
import type { Settings } from './settings.ts';
import { systemHost } from './system-host.ts';
import { formatTable } from './table.ts';
import { UsageError } from './usage-error.ts';

export async function runRecover(settings: Settings, confirmed: boolean): Promise<void> {
  const { dataDir } = settings;
  if (dataDir === undefined) throw new UsageError('data-dir is required: give --data-dir, or set FIRKIN_DATA_DIR');
  if (!existsSync(dataDir)) throw new UsageError(`there is no directory ${dataDir}`);
  const lock = await lockDirectory(dataDir);
  try {
    const host = systemHost(await openLog('warn'));
    if (!confirmed) {
      console.log(describe(await inspectSurvivor(host, { ...settings, dataDir })));
      throw new UsageError('this member is still in its old cluster. To go ahead, add --accept-data-loss');
    }
    const { survivor, newClusterId } = await recoverSurvivor(host, { ...settings, dataDir });
    console.log(`${describe(survivor)}\nDone: ${survivor.id} is the only member of the new cluster ${newClusterId}.`);
    console.log('Start it as before, then add new members with "firkin admin member add".');
  } finally {
    lock.release();
  }
}

function describe({ id, clusterId, shards }: Survivor): string {
  const peers = shards.flatMap(({ members }) => members).filter((peer) => peer.id !== id);
  const others = new Set(peers.map((peer) => `${peer.id} (${peer.address})`));
  const rows = shards.map(({ shard, appliedIndex, lastIndex, lastTerm }) => [shard, appliedIndex, lastIndex, lastTerm]);
  return `Member ${id} of cluster ${clusterId} holds these entries:

${formatTable(['SHARD', 'APPLIED', 'LAST', 'TERM'], rows)}

Recovery makes it a new cluster by itself, and cannot be undone.
- Writes that the others acknowledged after LAST are lost.
  Of several survivors, recover the one with the highest TERM, and then the highest LAST.
- Entries between APPLIED and LAST are kept, though some may never have been acknowledged.
- Shards may stop at different moments, so a last command that wrote to several may be kept only in part.
- These members are shut out, and can return only with empty disks: ${[...others].join(', ') || 'none'}.
  Stop any that still run: a majority of them would go on serving the old cluster.
`;
}
