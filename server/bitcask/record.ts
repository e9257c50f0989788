// The bytes of one record, in a segment and in a Raft entry alike. See docs/formats/segment.md.
import { crc32 } from 'node:zlib';
import { copyBytes, wordAt } from '../host/bytes.ts';
import { NEVER } from './records.ts';
import { SHORT_CRC_BYTES, shortCrc } from './short-crc.ts';

export const RECORD_HEADER_BYTES = 32;
export const TOMBSTONE_KIND = 1;

const CHECKSUM = 0;
const TIMESTAMP = 4;
const KEY_SIZE = 12;
const VALUE_SIZE = 16;
const SPACE = 20;
const EXPIRY = 24;
const KIND = 31;
/** From here on, a record holds its logical content and nothing else. */
const CONTENT = KEY_SIZE;

const WORD = 2 ** 32;

/** Two views of the same bytes. */
export interface Memory {
  readonly bytes: Buffer;
  readonly data: DataView;
}

/** What is known of a record without its key and value. Instances are reused, so that no record allocates one. */
export class RecordHeader {
  space = 0;
  kind = TOMBSTONE_KIND;
  keySize = 0;
  valueSize = 0;
  expiryMs = NEVER;
  /** The CRC32 of the content, as a signed word. It names one version of a key wherever that is stored. */
  fingerprint = 0;

  get sizeBytes(): number {
    return RECORD_HEADER_BYTES + this.keySize + this.valueSize;
  }

  read(bytes: Buffer, at: number): this {
    this.space = wordAt(bytes, at + SPACE) >>> 0;
    this.kind = bytes[at + KIND];
    this.keySize = wordAt(bytes, at + KEY_SIZE) >>> 0;
    this.valueSize = wordAt(bytes, at + VALUE_SIZE) >>> 0;
    this.expiryMs = (wordAt(bytes, at + EXPIRY) >>> 0) + (wordAt(bytes, at + EXPIRY + 4) & 0xffffff) * WORD;
    this.fingerprint = storedFingerprint(bytes, at);
    return this;
  }

  /** Encodes a whole record, and sets `fingerprint`. */
  write({ bytes, data }: Memory, at: number, key: Buffer, value: Buffer, timestampMs: number): void {
    const { sizeBytes } = this;
    const timestampLow = timestampMs | 0;
    const timestampHigh = (timestampMs / WORD) | 0;
    data.setInt32(at + TIMESTAMP, timestampLow, true);
    data.setInt32(at + TIMESTAMP + 4, timestampHigh, true);
    data.setInt32(at + KEY_SIZE, key.length, true);
    data.setInt32(at + VALUE_SIZE, value.length, true);
    data.setInt32(at + SPACE, this.space, true);
    data.setInt32(at + EXPIRY, this.expiryMs | 0, true);
    data.setInt32(at + EXPIRY + 4, (this.expiryMs / WORD) | (this.kind << 24), true);
    copyBytes(key, 0, key.length, bytes, at + RECORD_HEADER_BYTES);
    copyBytes(value, 0, value.length, bytes, at + RECORD_HEADER_BYTES + key.length);
    this.fingerprint =
      sizeBytes <= SHORT_CRC_BYTES
        ? shortCrc(data, at + CONTENT, at + sizeBytes)
        : computeFingerprint(bytes, at, sizeBytes);
    data.setInt32(at + CHECKSUM, this.fingerprint ^ timestampLow ^ timestampHigh, true);
  }
}

/** The checksum is the fingerprint with the timestamp folded in, so one pass over a record yields both. */
function storedFingerprint(bytes: Buffer, at: number): number {
  return wordAt(bytes, at + CHECKSUM) ^ wordAt(bytes, at + TIMESTAMP) ^ wordAt(bytes, at + TIMESTAMP + 4);
}

function computeFingerprint(bytes: Buffer, at: number, sizeBytes: number): number {
  return crc32(bytes.subarray(at + CONTENT, at + sizeBytes)) | 0;
}

export function recordSizeAt(bytes: Buffer, at: number): number {
  return RECORD_HEADER_BYTES + (wordAt(bytes, at + KEY_SIZE) >>> 0) + (wordAt(bytes, at + VALUE_SIZE) >>> 0);
}

export function checksumAt(bytes: Buffer, at: number): number {
  return bytes.readUInt32LE(at + CHECKSUM);
}

export function timestampAt(bytes: Buffer, at: number): number {
  return bytes.readUInt32LE(at + TIMESTAMP) + bytes.readUInt32LE(at + TIMESTAMP + 4) * WORD;
}

/** Whether the `sizeBytes` from `at` are one record that matches its checksum, and `fingerprint` if that is given. */
export function isSound(bytes: Buffer, at: number, sizeBytes: number, fingerprint?: number): boolean {
  if (at + sizeBytes > bytes.length || recordSizeAt(bytes, at) !== sizeBytes) return false;
  const stored = storedFingerprint(bytes, at);
  return stored === (fingerprint ?? stored) && stored === computeFingerprint(bytes, at, sizeBytes);
}

/** Whether `bytes` divide exactly into records. */
export function areWholeRecords(bytes: Buffer): boolean {
  let at = 0;
  while (at + RECORD_HEADER_BYTES <= bytes.length) at += recordSizeAt(bytes, at);
  return at === bytes.length;
}

/** A quick test that few other bytes pass: there is a kind, and the top bits of the timestamp and the space are 0. */
export function looksLikeHeader(bytes: Buffer, at: number): boolean {
  return bytes[at + KIND] !== 0 && bytes.readUInt16LE(at + TIMESTAMP + 6) === 0 && bytes[at + SPACE + 3] < 0x40;
}
