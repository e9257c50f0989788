// What a store held at its last checkpoint. See docs/formats/manifest.md.
import { join } from 'node:path';
import type { Disk } from '../host/disk.ts';
import { type FileFormat, readSmallFile, UnreadableFileError, writeSmallFile } from '../host/small-file.ts';
import { idInName } from './segment.ts';

export const MANIFEST_NAME = 'manifest';
const MANIFEST_FORMAT: FileFormat = { magic: 'FIRKNMAN', version: 1 };
const FIELD_BYTES = 8;
const ROW_BYTES = 3 * FIELD_BYTES;

export interface ListedSegment {
  readonly id: number;
  readonly sizeBytes: number;
  /** 0 unless the hint file is complete and durable. */
  readonly hintBytes: number;
}

export interface Manifest {
  /** The last entry whose records the segments hold. They hold none of a later one. */
  readonly index: number;
  readonly term: number;
  readonly nextSegmentId: number;
  /** Oldest records first, which after a compaction is not the order of the IDs. */
  readonly segments: readonly ListedSegment[];
}

export function writeManifest(disk: Disk, directory: string, manifest: Manifest): Promise<void> {
  const fields = [manifest.index, manifest.term, manifest.nextSegmentId];
  for (const { id, sizeBytes, hintBytes } of manifest.segments) fields.push(id, sizeBytes, hintBytes);
  const body = Buffer.alloc(fields.length * FIELD_BYTES);
  fields.forEach((field, at) => body.writeBigUInt64LE(BigInt(field), at * FIELD_BYTES));
  return writeSmallFile(disk, join(directory, MANIFEST_NAME), MANIFEST_FORMAT, body);
}

/** Undefined if no store has been made in `directory`. Throws `UnreadableFileError`. */
export function readManifest(disk: Disk, directory: string): Manifest | undefined {
  const path = join(directory, MANIFEST_NAME);
  const body = readSmallFile(disk, path, MANIFEST_FORMAT);
  if (body === undefined) {
    if (!disk.exists(directory) || disk.list(directory).every((name) => idInName(name) === undefined)) return undefined;
    throw new UnreadableFileError(path, 'it is missing, though there are segments');
  }
  if (body.length === 0 || body.length % ROW_BYTES !== 0) throw new UnreadableFileError(path, 'its size is wrong');
  const rows: number[][] = [];
  for (let at = 0; at < body.length; at += ROW_BYTES) {
    rows.push([0, 1, 2].map((field) => Number(body.readBigUInt64LE(at + field * FIELD_BYTES))));
  }
  const [[index, term, nextSegmentId], ...listed] = rows;
  return {
    index,
    term,
    nextSegmentId,
    segments: listed.map(([id, sizeBytes, hintBytes]) => ({ id, sizeBytes, hintBytes })),
  };
}
