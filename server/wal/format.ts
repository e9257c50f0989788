/** The bytes of a WAL file. docs/formats/wal.md describes them. */
import { crc32 } from 'node:zlib';
import { checkFileHeader, FILE_HEADER_BYTES, fileHeader, UnreadableFileError } from '../host/small-file.ts';
import { ENTRY_KINDS, NO_DATA, type Entry } from './entry.ts';

const FORMAT = { magic: 'FIRKINWL', version: 1 };
const SEQUENCE_DIGITS = 10;

export interface WalHeader {
  readonly sequence: number;
  /** Random, and repeated in each record. It tells this file's records from those of its last use, and from data. */
  readonly salt: number;
  /** The file that this one continues, or 0, and how much of that file counts. */
  readonly previous: number;
  readonly previousBytes: number;
}

export const HEADER_BYTES = FILE_HEADER_BYTES + 20;

export function fileName(sequence: number): string {
  return `${String(sequence).padStart(SEQUENCE_DIGITS, '0')}.wal`;
}

export function sequenceOf(name: string): number | undefined {
  const sequence = Number.parseInt(name, 10);
  return sequence > 0 && fileName(sequence) === name ? sequence : undefined;
}

export function encodeHeader({ sequence, salt, previous, previousBytes }: WalHeader): Buffer {
  const bytes = Buffer.concat([fileHeader(FORMAT)], HEADER_BYTES);
  let offset = FILE_HEADER_BYTES;
  for (const field of [sequence, salt, previous, previousBytes]) offset = bytes.writeUInt32LE(field, offset);
  bytes.writeUInt32LE(crc32(bytes.subarray(0, offset)), offset);
  return bytes;
}

/** Undefined if it is damaged. A sound header that is not this release's, or not this file's, is an error. */
export function decodeHeader(path: string, bytes: Buffer, expectedSequence: number): WalHeader | undefined {
  if (crc32(bytes.subarray(0, HEADER_BYTES - 4)) !== bytes.readUInt32LE(HEADER_BYTES - 4)) return undefined;
  checkFileHeader(path, bytes, FORMAT);
  const [sequence, salt, previous, previousBytes] = [0, 4, 8, 12].map((at) =>
    bytes.readUInt32LE(FILE_HEADER_BYTES + at),
  );
  if (sequence !== expectedSequence) throw new UnreadableFileError(path, `it was written as ${fileName(sequence)}`);
  return { sequence, salt, previous, previousBytes };
}

/** A `seal` only vouches for what was synced before it. `continued` says that a later file exists. */
const KINDS = [...ENTRY_KINDS, 'seal', 'continued'] as const;
export type Marker = Exclude<(typeof KINDS)[number], Entry['kind']>;

export interface RecordHead {
  readonly kind: (typeof KINDS)[number];
  readonly shard: number;
  readonly generation: number;
  readonly index: number;
  readonly term: number;
  /** How much of the file had been synced when this was written. */
  readonly syncedBytes: number;
  readonly dataBytes: number;
  readonly dataChecksum: number;
}

export const RECORD_HEAD_BYTES = 40;
const CHECKED_BYTES = RECORD_HEAD_BYTES - 4;

export function writeRecordHead(bytes: Buffer, at: number, salt: number, head: RecordHead): void {
  bytes.writeUInt32LE(salt, at);
  bytes.writeUInt16LE(KINDS.indexOf(head.kind), at + 4);
  bytes.writeUInt16LE(head.shard, at + 6);
  bytes.writeUInt32LE(head.generation, at + 8);
  bytes.writeUIntLE(head.index, at + 12, 6);
  bytes.writeUIntLE(head.term, at + 18, 6);
  bytes.writeUInt32LE(head.syncedBytes, at + 24);
  bytes.writeUInt32LE(head.dataBytes, at + 28);
  bytes.writeUInt32LE(head.dataChecksum, at + 32);
  bytes.writeUInt32LE(crc32(bytes.subarray(at, at + CHECKED_BYTES)), at + CHECKED_BYTES);
}

export function encodeMarker(kind: Marker, salt: number, syncedBytes: number): Buffer {
  const bytes = Buffer.allocUnsafe(RECORD_HEAD_BYTES);
  const blank = { shard: 0, generation: 0, index: 0, term: 0 };
  writeRecordHead(bytes, 0, salt, { kind, ...blank, syncedBytes, dataBytes: 0, dataChecksum: checksumOf(NO_DATA) });
  return bytes;
}

export function checksumOf(data: Buffer): number {
  return data.length === 0 ? 0 : crc32(data);
}

/** Undefined unless a sound head of this file's stands at `at`. */
export function readRecordHead(bytes: Buffer, at: number, salt: number): RecordHead | undefined {
  if (at + RECORD_HEAD_BYTES > bytes.length || bytes.readUInt32LE(at) !== salt) return undefined;
  if (crc32(bytes.subarray(at, at + CHECKED_BYTES)) !== bytes.readUInt32LE(at + CHECKED_BYTES)) return undefined;
  const kind = KINDS.at(bytes.readUInt16LE(at + 4));
  if (kind === undefined) return undefined;
  return {
    kind,
    shard: bytes.readUInt16LE(at + 6),
    generation: bytes.readUInt32LE(at + 8),
    index: bytes.readUIntLE(at + 12, 6),
    term: bytes.readUIntLE(at + 18, 6),
    syncedBytes: bytes.readUInt32LE(at + 24),
    dataBytes: bytes.readUInt32LE(at + 28),
    dataChecksum: bytes.readUInt32LE(at + 32),
  };
}

export function isDataOf(head: RecordHead, data: Buffer): boolean {
  return data.length === head.dataBytes && checksumOf(data) === head.dataChecksum;
}

/** Undefined for a marker. */
export function entryOf({ kind, index, term }: RecordHead, data: Buffer): Entry | undefined {
  return kind === 'seal' || kind === 'continued' ? undefined : { index, term, kind, data };
}

/** Every sound head after `offset`, wherever it stands. */
export function* headsAfter(bytes: Buffer, offset: number, salt: number): Generator<RecordHead> {
  const pattern = Buffer.alloc(4);
  pattern.writeUInt32LE(salt);
  for (let at = bytes.indexOf(pattern, offset + 1); at >= 0; at = bytes.indexOf(pattern, at + 1)) {
    const head = readRecordHead(bytes, at, salt);
    if (head !== undefined) yield head;
  }
}
