/**
 * The value of a string key, for an entry that is a string or missing. A short string is its top-level record.
 * A long one is kept in chunks, so that an edit rewrites only those that it touches; what no chunk covers is zeros.
 */
import { assert } from '../host/assert.ts';
import { KIB } from '../host/limits.ts';
import { replyTooLong } from '../resp/reply-writer.ts';
import { elementsOf } from './element-map.ts';
import type { ElementMap } from './element-map.ts';
import type { Entry } from './entry.ts';
import { CHUNKED_STRING_KIND, decodeTypeRecord, EMPTY, encodeTypeRecord, STRING_KIND } from './layout.ts';

export const CHUNK_BYTES = 8 * KIB;
/** A string that is set whole stays in one record up to this size. An edit keeps it so only up to one chunk. */
export const LONGEST_PLAIN_BYTES = 64 * KIB;

const ZERO_CHUNK = Buffer.alloc(CHUNK_BYTES);

export function stringLength(entry: Entry): number {
  if (!entry.exists) return 0;
  return entry.kind === STRING_KIND ? entry.value().length : decodeTypeRecord(entry.value()).length;
}

/** The whole string, or `undefined` if the key is missing or has another type. Do not write into it. */
export function stringOf(entry: Entry): Buffer | undefined {
  if (entry.kind === STRING_KIND) return entry.value();
  return entry.kind === CHUNKED_STRING_KIND ? readRange(entry, 0, stringLength(entry)) : undefined;
}

/** The bytes from `start` up to, but not including, `end`, with zeros past the string's end. Do not write into them. */
export function readRange(entry: Entry, start: number, end: number): Buffer {
  if (entry.kind === STRING_KIND && end <= entry.value().length) return entry.value().subarray(start, end);
  if (end - start > entry.limits.replyBytes) throw replyTooLong(entry.limits.replyBytes);
  const range = Buffer.alloc(end - start);
  if (entry.kind === STRING_KIND) {
    range.set(entry.value().subarray(start));
  } else if (entry.exists) {
    const chunks = elementsOf(entry, decodeTypeRecord(entry.value()).id);
    for (let from = chunkStart(start); from < end; from += CHUNK_BYTES) {
      const chunk = chunks.get(chunkSubkey(from)) ?? EMPTY;
      range.set(chunk.subarray(Math.max(start - from, 0), end - from), Math.max(from - start, 0));
    }
  }
  return range;
}

/** Skips the zeros from `offset` on that are not stored. The result may lie past the end of the string. */
export function nextStoredOffset(entry: Entry, offset: number): number {
  if (entry.kind !== CHUNKED_STRING_KIND) return offset;
  const chunks = elementsOf(entry, decodeTypeRecord(entry.value()).id);
  const rank = chunks.rank(chunkSubkey(chunkStart(offset)));
  return rank === chunks.length ? Infinity : Math.max(offset, chunks.subkeyAt(rank).readUInt32BE() * CHUNK_BYTES);
}

/** Replaces whatever the key holds, of any type. */
export function setString(entry: Entry, value: Buffer, expiryMs: number): void {
  if (value.length <= LONGEST_PLAIN_BYTES) entry.replace(STRING_KIND, value, expiryMs);
  else setChunked(entry, value, expiryMs);
}

/** Writes `bytes` at `offset`, after padding the string with zeros up to there. The expiry stays. */
export function writeRange(entry: Entry, offset: number, bytes: Buffer): void {
  const length = Math.max(stringLength(entry), offset + bytes.length);
  if (entry.kind !== CHUNKED_STRING_KIND) {
    assert(entry.kind === STRING_KIND || !entry.exists, 'only a string is edited as one');
    const plain = entry.exists ? entry.value() : EMPTY;
    if (length <= CHUNK_BYTES) {
      entry.put(STRING_KIND, patched(plain, offset, bytes), entry.expiryMs);
      return;
    }
    setChunked(entry, plain, entry.expiryMs);
  }
  const { id } = decodeTypeRecord(entry.value());
  writeChunks(elementsOf(entry, id), offset, bytes);
  entry.put(CHUNKED_STRING_KIND, encodeTypeRecord({ id, length, metadata: EMPTY }), entry.expiryMs);
}

function setChunked(entry: Entry, value: Buffer, expiryMs: number): void {
  const id = entry.drawId();
  writeChunks(elementsOf(entry, id), 0, value);
  entry.replace(CHUNKED_STRING_KIND, encodeTypeRecord({ id, length: value.length, metadata: EMPTY }), expiryMs);
}

function writeChunks(chunks: ElementMap, offset: number, bytes: Buffer): void {
  for (let from = chunkStart(offset); from < offset + bytes.length; from += CHUNK_BYTES) {
    const subkey = chunkSubkey(from);
    const piece = bytes.subarray(Math.max(from - offset, 0), from + CHUNK_BYTES - offset);
    const chunk =
      piece.length === CHUNK_BYTES ? piece : patched(chunks.get(subkey) ?? EMPTY, Math.max(offset - from, 0), piece);
    if (chunk.compare(ZERO_CHUNK, 0, chunk.length) === 0) chunks.delete(subkey);
    else chunks.put(subkey, chunk);
  }
}

function patched(original: Buffer, offset: number, bytes: Buffer): Buffer {
  const copy = Buffer.allocUnsafe(Math.max(original.length, offset + bytes.length));
  copy.set(original);
  if (offset > original.length) copy.fill(0, original.length, offset);
  copy.set(bytes, offset);
  return copy;
}

function chunkStart(offset: number): number {
  return offset - (offset % CHUNK_BYTES);
}

function chunkSubkey(startOffset: number): Buffer {
  const subkey = Buffer.allocUnsafe(4);
  subkey.writeUInt32BE(startOffset / CHUNK_BYTES);
  return subkey;
}
