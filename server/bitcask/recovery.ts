import { dirname, join } from 'node:path';
import { messageOf } from '../host/assert.ts';
import { type Disk, errorCode } from '../host/disk.ts';
import { checkFileHeader, FILE_HEADER_BYTES, UnreadableFileError } from '../host/small-file.ts';
import { Version } from './entries.ts';
import { DamagedRecordError, DamagedStoreError } from './errors.ts';
import { FileWindow } from './file-window.ts';
import { HintWriter, readHints } from './hints.ts';
import type { KeyDirectory } from './key-directory.ts';
import { type ListedSegment, type Manifest, readManifest, writeManifest } from './manifest.ts';
import { idInName, type Segment, SEGMENT_FORMAT, segmentName } from './segment.ts';
import { scanSegment } from './segment-scan.ts';
import type { SegmentSet } from './segment-set.ts';

/** Opens the segments and fills the key directory as of the last checkpoint, whose manifest it returns. */
export async function recover(disk: Disk, segments: SegmentSet, keys: KeyDirectory): Promise<Manifest> {
  const { directory } = segments;
  try {
    const manifest = readManifest(disk, directory) ?? (await createStore(disk, directory));
    segments.nextId = manifest.nextSegmentId;
    for (const listed of manifest.segments) {
      checkSegmentFile(disk, directory, listed);
      const segment = segments.open(listed);
      segments.ordered.push(segment);
      await loadSegment(disk, segment, keys);
    }
    await discardUnlisted(disk, segments);
    return manifest;
  } catch (error) {
    segments.close();
    const isDamage = error instanceof UnreadableFileError || error instanceof DamagedRecordError;
    throw isDamage || errorCode(error) === 'EIO' ? new DamagedStoreError(directory, messageOf(error)) : error;
  }
}

export async function makeDurableDirectory(disk: Disk, directory: string): Promise<void> {
  const parent = dirname(directory);
  if (!disk.exists(parent)) await makeDurableDirectory(disk, parent);
  disk.makeDirectory(directory);
  await disk.syncDirectory(parent);
}

/** The manifest comes before any segment, so segments without one mean that it was lost. */
async function createStore(disk: Disk, directory: string): Promise<Manifest> {
  const manifest = { index: 0, term: 0, nextSegmentId: 1, segments: [] };
  await makeDurableDirectory(disk, directory);
  await writeManifest(disk, directory, manifest);
  return manifest;
}

/** Throws `UnreadableFileError` unless the file is a segment with at least the bytes that the manifest lists. */
export function checkSegmentFile(disk: Disk, directory: string, { id, sizeBytes }: ListedSegment): void {
  const path = join(directory, segmentName(id));
  if (!disk.exists(path)) throw new UnreadableFileError(path, 'it is missing');
  const file = disk.open(path, 'read');
  try {
    const header = Buffer.alloc(FILE_HEADER_BYTES);
    file.readNow(header, 0);
    checkFileHeader(path, header, SEGMENT_FORMAT);
    const found = file.sizeBytes();
    if (found < sizeBytes) throw new UnreadableFileError(path, `it has ${found} bytes of the ${sizeBytes} synced`);
  } finally {
    file.close();
  }
}

/** Reads the hints as far as they go, and the segment itself from there, completing the hints on the way. */
async function loadSegment(disk: Disk, segment: Segment, keys: KeyDirectory): Promise<void> {
  const header = new Version();
  const visit = (position: number, bytes: Buffer, keyAt: number): void => {
    header.location = segment.locationOf(position);
    keys.change(header, bytes, keyAt);
  };
  const hinted = await readHints(disk, segment.hintPath, segment, { header, visit, pause: () => Promise.resolve() });
  if (hinted.segmentBytes === segment.sizeBytes && hinted.hintBytes === segment.hintBytes) return;
  const hints = new HintWriter(disk, segment.hintPath, segment.id, hinted);
  try {
    const end = await scanSegment(new FileWindow(segment.file, segment.sizeBytes), hinted.segmentBytes, {
      header,
      visit(position, bytes, keyAt) {
        visit(position, bytes, keyAt);
        hints.add(header, bytes, keyAt);
      },
      pause: () => hints.flush(),
    });
    if (end < segment.sizeBytes) throw new DamagedRecordError(segment.path, end, 'its checksum is wrong');
    segment.hintBytes = await hints.finish();
  } finally {
    hints.close();
  }
}

/** Removes what was written after the checkpoint, and what a compaction left behind. */
async function discardUnlisted(disk: Disk, { directory, ordered }: SegmentSet): Promise<void> {
  // After a kill the manifest that was read may not be durable yet, and the one before it may need these files.
  await disk.syncDirectory(directory);
  for (const segment of ordered) {
    if (segment.file.sizeBytes() === segment.sizeBytes) continue;
    const file = disk.open(segment.path, 'write');
    file.truncate(segment.sizeBytes);
    file.close();
  }
  const listed = new Set(ordered.map(({ id }) => id));
  const unlisted = disk.list(directory).filter((name) => {
    const id = idInName(name);
    return id !== undefined && !listed.has(id);
  });
  for (const name of unlisted) await disk.remove(join(directory, name));
  // Their IDs will be used again, and an old hint file must not come back beside a new segment.
  if (unlisted.length > 0) await disk.syncDirectory(directory);
}
