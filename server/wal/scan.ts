import { join } from 'node:path';
import type { Disk } from '../host/disk.ts';
import type { Entry } from './entry.ts';
import { decodeHeader, entryOf, fileName, HEADER_BYTES, headsAfter, isDataOf } from './format.ts';
import { readRecordHead, RECORD_HEAD_BYTES, sequenceOf, type RecordHead, type WalHeader } from './format.ts';

export interface WalDamage {
  readonly path: string;
  readonly position: number;
  readonly cause: string;
}

/** A file, as far as its records are sound. */
export interface Extent {
  readonly header: WalHeader;
  /** The address of its first byte. Addresses run on from file to file, and hold until the WAL is closed. */
  readonly start: number;
  readonly sizeBytes: number;
}

export interface Scan {
  /** The files before the first damage, oldest first. */
  readonly extents: readonly Extent[];
  /** The number of every file in the directory, whether it counts or not. */
  readonly sequences: readonly number[];
  readonly damage?: WalDamage;
  /** Sound records follow the end, though none shows that what lies between had been synced. */
  readonly gap?: boolean;
  /** How much of the last file is known to have been synced, if there is no damage. */
  readonly syncedBytes?: number;
}

type Visit = (entry: Entry, head: RecordHead, sequence: number, address: number) => void;

/** Reads the WAL from `firstFile` on, one file in memory at a time, and changes nothing. */
export async function scanWal(disk: Disk, directory: string, firstFile: number, visit: Visit): Promise<Scan> {
  const sequences = disk.list(directory).flatMap((name) => sequenceOf(name) ?? []);
  const pathOf = (sequence: number): string => join(directory, fileName(sequence));
  const extents: Extent[] = [];
  const damaged = (sequence: number, position: number, cause: string): Scan => {
    return { extents, sequences, damage: { path: pathOf(sequence), position, cause } };
  };

  const chain: WalHeader[] = [];
  for (let sequence = Math.max(firstFile, ...sequences); sequence >= Math.max(firstFile, 1);) {
    if (!sequences.includes(sequence)) return damaged(sequence, 0, 'the file is missing');
    const bytes = Buffer.concat([await readFile(disk, pathOf(sequence), HEADER_BYTES)], HEADER_BYTES);
    const header = decodeHeader(pathOf(sequence), bytes, sequence);
    if (header === undefined || header.previous >= sequence) return damaged(sequence, 0, 'its header is damaged');
    chain.unshift(header);
    sequence = header.previous;
  }

  let start = 0;
  for (const [position, header] of chain.entries()) {
    const { sequence, salt } = header;
    const expectedBytes = chain.at(position + 1)?.previousBytes;
    const bytes = await readFile(disk, pathOf(sequence), expectedBytes ?? Infinity);
    const { sizeBytes, syncedBytes, continued } = visitRecords(bytes, header, start, visit);
    extents.push({ header, start, sizeBytes });
    start += sizeBytes;
    if (expectedBytes !== undefined) {
      if (sizeBytes < expectedBytes) return damaged(sequence, sizeBytes, 'a record before the last file is damaged');
      continue;
    }
    if (continued) return damaged(sequence + 1, 0, 'the file is missing');
    // Unsynced writes may reach the disk in any order. Only a record that was written after a sync proves damage.
    let gap = false;
    for (const head of headsAfter(bytes, sizeBytes, salt)) {
      if (head.syncedBytes > sizeBytes) return damaged(sequence, sizeBytes, 'a record that had been synced is damaged');
      gap = true;
    }
    return { extents, sequences, gap, syncedBytes };
  }
  return { extents, sequences };
}

function visitRecords(
  bytes: Buffer,
  { sequence, salt }: WalHeader,
  start: number,
  visit: Visit,
): { sizeBytes: number; syncedBytes: number; continued: boolean } {
  for (let offset = HEADER_BYTES, syncedBytes = HEADER_BYTES; ;) {
    const head = readRecordHead(bytes, offset, salt);
    const data = bytes.subarray(offset + RECORD_HEAD_BYTES, offset + RECORD_HEAD_BYTES + (head?.dataBytes ?? 0));
    const continued = head?.kind === 'continued';
    if (head === undefined || continued || !isDataOf(head, data)) return { sizeBytes: offset, syncedBytes, continued };
    syncedBytes = head.syncedBytes;
    const entry = entryOf(head, data);
    if (entry !== undefined) visit(entry, head, sequence, start + offset);
    offset += RECORD_HEAD_BYTES + data.length;
  }
}

async function readFile(disk: Disk, path: string, maxBytes: number): Promise<Buffer> {
  const file = disk.open(path, 'read');
  try {
    const bytes = Buffer.allocUnsafe(Math.min(file.sizeBytes(), maxBytes));
    return bytes.subarray(0, await file.read(bytes, 0));
  } finally {
    file.close();
  }
}

export function describeDamage({ path, position, cause }: WalDamage): string {
  return `${path}, at byte ${position}: ${cause}`;
}
