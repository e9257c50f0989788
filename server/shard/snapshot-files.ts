/**
 * A snapshot on disk. The sender links its segments into `outgoing`; the receiver fills `incoming`, renames it to
 * `installing` once it is whole and synced, and then puts it in the store's place. A start finishes that last step.
 */
import { dirname, join } from 'node:path';
import { crc32 } from 'node:zlib';
import type { SnapshotFile } from '../bitcask/snapshot.ts';
import type { Disk, File } from '../host/disk.ts';
import type { Layout } from './layout.ts';

export interface Chunk {
  readonly checksum: number;
  readonly bytes: Buffer;
}

const PLAIN_NAME = /^\w[\w.-]*$/;

export function totalBytesOf(files: readonly SnapshotFile[]): number {
  return files.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);
}

/** The files one after another. No chunk spans two, and an empty file gives one empty chunk. */
export async function* readChunks(
  disk: Disk,
  directory: string,
  files: readonly SnapshotFile[],
  chunkBytes: number,
): AsyncGenerator<Chunk> {
  for (const { name, sizeBytes } of files) {
    const file = disk.open(join(directory, name), 'read');
    try {
      for (let position = 0; position === 0 || position < sizeBytes; position += chunkBytes) {
        const bytes = Buffer.allocUnsafe(Math.min(chunkBytes, sizeBytes - position));
        if ((await file.read(bytes, position)) < bytes.length) throw new Error(`${name} is shorter than it was`);
        yield { checksum: crc32(bytes), bytes };
      }
    } finally {
      file.close();
    }
  }
}

/** Writes the chunks of `readChunks` back into files. Calls must not overlap. */
export class IncomingSnapshot {
  readonly directory: string;
  readonly totalBytes: number;
  receivedBytes = 0;
  readonly #disk: Disk;
  readonly #files: readonly SnapshotFile[];
  #finishedFiles = 0;
  #file: File | undefined;
  #position = 0;

  constructor(disk: Disk, directory: string, files: readonly SnapshotFile[]) {
    if (!files.every(({ name }) => PLAIN_NAME.test(name))) throw new Error('a snapshot names a file outside itself');
    this.#disk = disk;
    this.directory = directory;
    this.#files = files;
    this.totalBytes = totalBytesOf(files);
  }

  async start(): Promise<void> {
    await this.#disk.remove(this.directory);
    this.#disk.makeDirectory(this.directory);
  }

  async write({ checksum, bytes }: Chunk): Promise<void> {
    const expected = this.#files.at(this.#finishedFiles);
    if (expected === undefined || this.#position + bytes.length > expected.sizeBytes || crc32(bytes) !== checksum) {
      throw new Error('a chunk of the snapshot was damaged on the way');
    }
    const file = (this.#file ??= this.#disk.open(join(this.directory, expected.name), 'create'));
    await file.write(bytes, this.#position);
    this.#position += bytes.length;
    this.receivedBytes += bytes.length;
    if (this.#position < expected.sizeBytes) return;
    await file.sync();
    file.close();
    this.#file = undefined;
    this.#position = 0;
    this.#finishedFiles++;
  }

  async finish(): Promise<void> {
    if (this.#finishedFiles < this.#files.length) throw new Error('the snapshot is not complete');
    await this.#disk.syncDirectory(this.directory);
  }

  async discard(): Promise<void> {
    this.#file?.close();
    this.#file = undefined;
    await this.#disk.remove(this.directory);
  }
}

/** Puts a finished `incoming` in the place of the shard's store, which is closed. */
export async function installSnapshot(disk: Disk, layout: Layout, shard: number): Promise<void> {
  const installing = layout.raftOf(shard, 'installing');
  disk.rename(layout.raftOf(shard, 'incoming'), installing);
  await disk.syncDirectory(dirname(installing));
  await finishInstall(disk, layout, shard);
}

/** At a start: finishes an install that had begun, and drops transfers that had not ended. */
export async function tidySnapshots(disk: Disk, layout: Layout, shard: number): Promise<void> {
  if (disk.exists(layout.raftOf(shard, 'installing'))) await finishInstall(disk, layout, shard);
  for (const name of ['incoming', 'outgoing']) {
    if (disk.exists(layout.raftOf(shard, name))) await disk.remove(layout.raftOf(shard, name));
  }
}

async function finishInstall(disk: Disk, layout: Layout, shard: number): Promise<void> {
  const installing = layout.raftOf(shard, 'installing');
  const store = layout.store(shard);
  await disk.remove(store);
  await disk.syncDirectory(dirname(store));
  disk.rename(installing, store);
  await disk.syncDirectory(dirname(store));
  await disk.syncDirectory(dirname(installing));
}
