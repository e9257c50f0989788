import { dirname, join } from 'node:path';
import type { Disk } from '../host/disk.ts';
import { votersOf, type Loss } from './entry.ts';
import type { FileChain } from './file-chain.ts';
import { fileName } from './format.ts';
import type { WalHost, WalOptions } from './options.ts';
import { describeDamage, scanWal, type Scan, type WalDamage } from './scan.ts';
import type { ShardLog } from './shard-log.ts';
import { shardDirectory, walDirectory, type SavedState, type StateFiles } from './state-files.ts';
import { WalFile } from './wal-file.ts';

/** The log is damaged, and no other voter has a copy. Nothing has been changed. */
export class DamagedWalError extends Error {
  constructor(damage: WalDamage) {
    super(`the write-ahead log is damaged, and this member is the only voter: ${describeDamage(damage)}`);
  }
}

interface Parts {
  readonly saved: SavedState;
  readonly logs: readonly ShardLog[];
  readonly chain: FileChain;
  readonly stateFiles: StateFiles;
}

/**
 * Fills the logs from the files, notes any loss, and starts a new file. No file is ever cut or appended to after a
 * start: the new one says how much of the last counts. A crash at any point leaves the next start the same work.
 */
export async function recover(host: WalHost, options: WalOptions, parts: Parts): Promise<void> {
  const { disk } = host;
  const { saved, logs, chain, stateFiles } = parts;
  const directory = walDirectory(options.directory);
  await makeDirectories(disk, options);
  const scan = await scanWal(disk, directory, saved.firstFile, (entry, { shard, generation }, sequence, address) => {
    const log = logs.at(shard);
    if (log?.state.generation === generation && sequence >= log.state.firstFile) log.replay(entry, address);
  });

  const { damage, sequences } = scan;
  if (damage !== undefined) {
    if (options.acceptLoss !== true && isSoleVoter(saved, options.memberId)) throw new DamagedWalError(damage);
    const keptIn = join(directory, 'damaged');
    host.log.error({ ...damage, keptIn }, 'the write-ahead log is damaged; no votes until a leader has repaired it');
    await disk.remove(keptIn);
    disk.makeDirectory(keptIn);
    for (const name of sequences.map(fileName)) disk.link(join(directory, name), join(keptIn, name));
    await disk.syncDirectory(keptIn);
  }
  const loss = lossOf(scan, saved, options.bootId);
  if (loss === 'unsynced') host.log.warn({}, 'the machine stopped with unsynced writes; entries may be lost');
  if (loss !== 'none') {
    for (const log of logs) {
      const { term, loss: earlier, incarnation } = log.hardState;
      if (term > 0) log.saveHardState({ loss: earlier === 'damaged' ? earlier : loss, incarnation: incarnation + 1 });
    }
    await stateFiles.save();
  }

  for (const extent of scan.extents) chain.files.push(new WalFile(disk, directory, extent, false));
  const last = chain.files.at(-1);
  if (last !== undefined) await last.rewriteAndSync(scan.syncedBytes ?? last.sizeBytes);
  const firstFiles = saved.shards.map(({ state }) => state.firstFile);
  await chain.extend(Math.max(saved.firstFile, ...firstFiles, ...sequences) + 1);
  if (damage === undefined) last?.markContinued();
  const unsyncedBoot = (options.sync ?? 'batch') === 'batch' ? null : (options.bootId ?? '');
  await stateFiles.save({ firstFile: chain.files[0].header.sequence, unsyncedBoot });
  for (const sequence of sequences) {
    if (!chain.files.some(({ header }) => header.sequence === sequence))
      await disk.remove(join(directory, fileName(sequence)));
  }
}

function lossOf({ damage, gap }: Scan, { unsyncedBoot }: SavedState, bootId: string | undefined): Loss {
  if (damage !== undefined) return 'damaged';
  return unsyncedBoot !== null && (unsyncedBoot !== bootId || gap === true) ? 'unsynced' : 'none';
}

function isSoleVoter({ shards }: SavedState, memberId: string): boolean {
  return shards.some(({ state }) => votersOf(state.configurations.at(-1)?.members ?? []).join() === memberId);
}

/** Also makes durable what an earlier process renamed, and was killed before it could sync. */
async function makeDirectories(disk: Disk, { directory, shards }: WalOptions): Promise<void> {
  const children = Array.from({ length: shards }, (_, shard) => shardDirectory(directory, shard));
  children.push(walDirectory(directory));
  for (const child of children) disk.makeDirectory(child);
  await Promise.all([...children, directory, dirname(directory)].map((path) => disk.syncDirectory(path)));
}
