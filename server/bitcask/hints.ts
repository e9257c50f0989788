// A segment's records without their values. See docs/formats/hint.md.
import { crc32 } from 'node:zlib';
import { copyBytes } from '../host/bytes.ts';
import { type Disk, errorCode, type File } from '../host/disk.ts';
import { KIB } from '../host/limits.ts';
import { FILE_HEADER_BYTES, fileHeader } from '../host/small-file.ts';
import { FileWindow } from './file-window.ts';
import { RECORD_HEADER_BYTES, RecordHeader } from './record.ts';
import type { RecordVisitor } from './segment-scan.ts';

const HINT_HEADER = fileHeader({ magic: 'FIRKNHNT', version: 1 });

// A block's header.
const CHECKSUM = 0;
const BLOCK_SIZE = 4;
const SEGMENT_FROM = 8;
const SEGMENT_TO = 12;
const BLOCK_HEADER_BYTES = 16;

/** A block is what a compaction handles in one turn of the event loop, so it is small. */
const BLOCK_BYTES = 8 * KIB;
const MAX_HINT_BYTES_BESIDE_KEY = 32;

/** How far a hint file is sound, and the position in the segment up to which that part describes it. */
export interface HintExtent {
  readonly hintBytes: number;
  readonly segmentBytes: number;
}

const NO_HINTS: HintExtent = { hintBytes: 0, segmentBytes: FILE_HEADER_BYTES };

/** It starts from the segment's ID, so that the hints of one segment never pass for another's. */
const checksumOf = (block: Buffer, segmentId: number): number => crc32(block.subarray(BLOCK_SIZE), segmentId >>> 0);

/** Appends to a hint file. Hints can be made again from the segment, so on a full disk it just stops short. */
export class HintWriter {
  readonly #disk: Disk;
  readonly #path: string;
  readonly #segmentId: number;
  readonly #header = new RecordHeader();
  #file: File | undefined;
  #fileBytes: number;
  #stoppedShort = false;
  #pending = Buffer.alloc(0);
  #pendingBytes = 0;
  /** Where the open block starts in `#pending`, or -1. */
  #blockAt = -1;
  #segmentBytes: number;

  constructor(disk: Disk, path: string, segmentId: number, from = NO_HINTS) {
    this.#disk = disk;
    this.#path = path;
    this.#segmentId = segmentId;
    this.#fileBytes = from.hintBytes;
    this.#segmentBytes = from.segmentBytes;
  }

  /** Describes the segment's next records. */
  addRecords(records: Buffer): void {
    for (let at = 0; at < records.length; at += this.#header.sizeBytes) {
      this.add(this.#header.read(records, at), records, at + RECORD_HEADER_BYTES);
    }
  }

  add(header: RecordHeader, bytes: Buffer, keyAt: number): void {
    const needed = this.#pendingBytes + BLOCK_HEADER_BYTES + MAX_HINT_BYTES_BESIDE_KEY + header.keySize;
    if (needed > this.#pending.length) this.#pending = Buffer.concat([this.#pending], needed + this.#pendingBytes);
    const pending = this.#pending;
    let at = this.#pendingBytes;
    if (this.#blockAt < 0) {
      this.#blockAt = at;
      pending.writeUInt32LE(this.#segmentBytes, at + SEGMENT_FROM);
      at += BLOCK_HEADER_BYTES;
    }
    at = pending.writeInt32LE(header.fingerprint, at);
    pending[at++] = header.kind;
    at = writeVarint(pending, at, header.space);
    at = writeVarint(pending, at, header.expiryMs);
    at = writeVarint(pending, at, header.valueSize);
    at = writeVarint(pending, at, header.keySize);
    copyBytes(bytes, keyAt, header.keySize, pending, at);
    this.#pendingBytes = at + header.keySize;
    this.#segmentBytes += header.sizeBytes;
    if (this.#pendingBytes - this.#blockAt >= BLOCK_BYTES) this.#closeBlock();
  }

  /** Nothing may be added until it has settled. */
  async flush(): Promise<void> {
    this.#closeBlock();
    const blocks = this.#pending.subarray(0, this.#pendingBytes);
    this.#pendingBytes = 0;
    if (this.#stoppedShort || blocks.length === 0) return;
    try {
      if (this.#file === undefined) {
        this.#file = this.#disk.open(this.#path, this.#fileBytes === 0 ? 'create' : 'write');
        if (this.#fileBytes > 0) this.#file.truncate(this.#fileBytes);
      }
      const bytes = this.#fileBytes === 0 ? Buffer.concat([HINT_HEADER, blocks]) : blocks;
      await this.#file.write(bytes, this.#fileBytes);
      this.#fileBytes += bytes.length;
    } catch (error) {
      if (errorCode(error) !== 'ENOSPC') throw error;
      this.#stoppedShort = true;
    }
  }

  /** Makes the file durable and closes it. Returns its size, or 0 if it is incomplete. */
  async finish(): Promise<number> {
    try {
      await this.flush();
      if (this.#stoppedShort) return 0;
      this.#file ??= this.#disk.open(this.#path, 'write');
      await this.#file.sync();
      return this.#fileBytes;
    } finally {
      this.close();
    }
  }

  close(): void {
    this.#file?.close();
    this.#file = undefined;
  }

  #closeBlock(): void {
    if (this.#blockAt < 0) return;
    const block = this.#pending.subarray(this.#blockAt, this.#pendingBytes);
    block.writeUInt32LE(block.length, BLOCK_SIZE);
    block.writeUInt32LE(this.#segmentBytes, SEGMENT_TO);
    block.writeUInt32LE(checksumOf(block, this.#segmentId), CHECKSUM);
    this.#blockAt = -1;
  }
}

function writeVarint(bytes: Buffer, start: number, value: number): number {
  let at = start;
  let rest = value;
  for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) bytes[at++] = rest | 0x80;
  bytes[at] = rest;
  return at + 1;
}

function visitBlock(block: Buffer, visitor: RecordVisitor): void {
  const { header } = visitor;
  let position = block.readUInt32LE(SEGMENT_FROM);
  let at = BLOCK_HEADER_BYTES;
  const readVarint = (): number => {
    let value = 0;
    let scale = 1;
    for (; block[at] >= 0x80; scale *= 0x80) value += (block[at++] & 0x7f) * scale;
    return value + block[at++] * scale;
  };
  while (at < block.length) {
    header.fingerprint = block.readInt32LE(at);
    header.kind = block[at + 4];
    at += 5;
    header.space = readVarint() | 0;
    header.expiryMs = readVarint();
    header.valueSize = readVarint() | 0;
    header.keySize = readVarint() | 0;
    visitor.visit(position, block, at);
    position += header.sizeBytes;
    at += header.keySize;
  }
}

/** Visits a segment's records for as far as its hint file is sound, and no further than the segment's size. */
export async function readHints(
  disk: Disk,
  path: string,
  segment: { readonly id: number; readonly sizeBytes: number },
  visitor: RecordVisitor,
): Promise<HintExtent> {
  if (!disk.exists(path)) return NO_HINTS;
  const file = disk.open(path, 'read');
  try {
    const window = new FileWindow(file, file.sizeBytes());
    if (!(await window.load(0, FILE_HEADER_BYTES))) return NO_HINTS;
    if (!HINT_HEADER.equals(window.bytes.subarray(0, FILE_HEADER_BYTES))) return NO_HINTS;
    let hintBytes = FILE_HEADER_BYTES;
    let segmentBytes = FILE_HEADER_BYTES;
    while (await window.load(hintBytes, BLOCK_HEADER_BYTES)) {
      const blockBytes = window.bytes.readUInt32LE(window.offsetOf(hintBytes) + BLOCK_SIZE);
      if (blockBytes <= BLOCK_HEADER_BYTES || !(await window.load(hintBytes, blockBytes))) break;
      const block = window.bytes.subarray(window.offsetOf(hintBytes), window.offsetOf(hintBytes) + blockBytes);
      if (block.readUInt32LE(CHECKSUM) !== checksumOf(block, segment.id)) break;
      if (block.readUInt32LE(SEGMENT_FROM) !== segmentBytes || block.readUInt32LE(SEGMENT_TO) > segment.sizeBytes)
        break;
      visitBlock(block, visitor);
      hintBytes += blockBytes;
      segmentBytes = block.readUInt32LE(SEGMENT_TO);
      await visitor.pause();
    }
    return { hintBytes, segmentBytes };
  } finally {
    file.close();
  }
}
