import { DamagedStoreError } from '../bitcask/errors.ts';
import { foundCluster, type Founder } from '../cluster/founding.ts';
import type { Host } from '../host/host.ts';
import type { Archive } from './archive.ts';
import { BackupError } from './errors.ts';
import { type BackupManifest, summaryOf } from './manifest.ts';
import { sideBySide } from './side-by-side.ts';
import { finishStore, writeSegment } from './store-files.ts';
import { type OnProgress, Tally } from './tally.ts';

export interface ReadOptions {
  readonly signal: AbortSignal;
  readonly onProgress: OnProgress;
}

/** Makes `dataDir`, whose lock the caller holds, the only member of a new cluster with the backup's data. */
export async function restore(
  host: Host,
  archive: Archive,
  manifest: BackupManifest,
  dataDir: string,
  options: ReadOptions,
): Promise<Founder> {
  const { disk } = host;
  try {
    return await foundCluster(host, dataDir, manifest.shards.length, async (directories) => {
      const [neededBytes, freeBytes] = [summaryOf(manifest).sizeBytes, disk.freeBytes(dataDir)];
      if (freeBytes < neededBytes) {
        throw new BackupError(
          'FAILED',
          `the backup has ${neededBytes} bytes, and ${dataDir} has room for ${freeBytes}`,
        );
      }
      await readAll(archive, manifest, options, (shard, place, chunks) =>
        writeSegment(disk, directories[shard], place, chunks),
      );
      for (const [shard, image] of manifest.shards.entries()) await finishStore(disk, directories[shard], image);
    });
  } catch (thrown) {
    throw thrown instanceof DamagedStoreError ? new BackupError('DAMAGED', thrown.message) : thrown;
  }
}

/** Reads every object of the backup, and rejects at the first that is missing, cut or damaged. */
export function verify(archive: Archive, manifest: BackupManifest, options: ReadOptions): Promise<void> {
  return readAll(archive, manifest, options, async (_shard, _place, chunks) => {
    while ((await chunks.next()).done !== true);
  });
}

function readAll(
  archive: Archive,
  manifest: BackupManifest,
  { signal, onProgress }: ReadOptions,
  consume: (shard: number, place: number, chunks: AsyncGenerator<Buffer>) => Promise<void>,
): Promise<void> {
  const tally = new Tally(summaryOf(manifest).sizeBytes, onProgress);
  const all = manifest.shards.flatMap(({ segments }, shard) =>
    segments.map((segment, place) => ({ shard, place, segment })),
  );
  return sideBySide(all, signal, ({ shard, place, segment }, stop) =>
    archive.readSegment(segment, (chunks) => consume(shard, place, tally.count(chunks, stop))),
  );
}
