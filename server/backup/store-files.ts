/** Lays a shard's segments out as a store. It has no hint files: the first to open it makes them. */
import { join } from 'node:path';
import type { ShardImage } from '../admin/snapshot.ts';
import { writeManifest } from '../bitcask/manifest.ts';
import { segmentName } from '../bitcask/segment.ts';
import type { Disk } from '../host/disk.ts';

/** `place` is the segment's in its shard's list. A second call starts the file over. */
export async function writeSegment(
  disk: Disk,
  directory: string,
  place: number,
  chunks: AsyncIterable<Buffer>,
): Promise<void> {
  const file = disk.open(join(directory, segmentName(place + 1)), 'create');
  try {
    let position = 0;
    for await (const chunk of chunks) {
      await file.write(chunk, position);
      position += chunk.length;
    }
    await file.sync();
  } finally {
    file.close();
  }
}

/** Once every segment has been written. */
export async function finishStore(disk: Disk, directory: string, { index, term, segments }: ShardImage): Promise<void> {
  await disk.syncDirectory(directory);
  const listed = segments.map(({ sizeBytes }, place) => ({ id: place + 1, sizeBytes, hintBytes: 0 }));
  await writeManifest(disk, directory, { index, term, nextSegmentId: listed.length + 1, segments: listed });
}
