import { join } from 'node:path';
import type { Disk } from '../host/disk.ts';
import type { DamagedRecordError } from './errors.ts';
import { type Manifest, MANIFEST_NAME, readManifest, writeManifest } from './manifest.ts';
import type { RateLimit } from './pacing.ts';
import type { ReadGate } from './read-gate.ts';
import { checkSegmentFile, makeDurableDirectory } from './recovery.ts';
import { scrubSegment } from './scrub.ts';
import { hintName, segmentName } from './segment.ts';

export interface SnapshotFile {
  readonly name: string;
  readonly sizeBytes: number;
}

/** A directory with exactly these files opens as a store at this index. The manifest is the last of them. */
export interface Snapshot {
  readonly index: number;
  readonly term: number;
  readonly files: readonly SnapshotFile[];
}

/**
 * Reads every record of a snapshot, and returns the first damage. Throws unless `directory` has a manifest of this
 * position, and every segment that it lists.
 */
export async function checkSnapshot(
  disk: Disk,
  directory: string,
  { index, term }: Omit<Snapshot, 'files'>,
  gate: ReadGate,
  rate: RateLimit,
): Promise<DamagedRecordError | undefined> {
  const manifest = readManifest(disk, directory);
  if (manifest?.index !== index || manifest.term !== term) {
    throw new Error(`the snapshot has no manifest of index ${index} and term ${term}`);
  }
  for (const listed of manifest.segments) {
    checkSegmentFile(disk, directory, listed);
    const path = join(directory, segmentName(listed.id));
    const file = disk.open(path, 'read');
    try {
      const damage = await scrubSegment({ path, sizeBytes: listed.sizeBytes, file }, gate, rate);
      if (damage !== undefined) return damage;
    } finally {
      file.close();
    }
  }
  return undefined;
}

/** Hard-links the files of `manifest`, all of them sealed, into `target`, in place of whatever was there. */
export async function linkSnapshot(disk: Disk, source: string, target: string, manifest: Manifest): Promise<Snapshot> {
  await disk.remove(target);
  await makeDurableDirectory(disk, target);
  const files: SnapshotFile[] = [];
  for (const { id, sizeBytes, hintBytes } of manifest.segments) {
    files.push({ name: segmentName(id), sizeBytes });
    if (hintBytes > 0 && disk.exists(join(source, hintName(id))))
      files.push({ name: hintName(id), sizeBytes: hintBytes });
  }
  for (const { name } of files) disk.link(join(source, name), join(target, name));
  await disk.syncDirectory(target);
  await writeManifest(disk, target, manifest);
  const file = disk.open(join(target, MANIFEST_NAME), 'read');
  files.push({ name: MANIFEST_NAME, sizeBytes: file.sizeBytes() });
  file.close();
  return { index: manifest.index, term: manifest.term, files };
}
