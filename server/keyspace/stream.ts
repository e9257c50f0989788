/** A stream as a collection. docs/formats/streams.md describes its records. */
import { allocate, copyBytes, copyOf, partOf } from '../host/bytes.ts';
import type { Collection } from './collection.ts';
import type { ElementMap } from './element-map.ts';
import { MIN_ID, STREAM_ID_BYTES, successor } from './stream-id.ts';
import type { StreamId } from './stream-id.ts';

export const GROUPS_PART = 1;

const MAX_DELETED_AT = STREAM_ID_BYTES;
const ENTRIES_ADDED_AT = MAX_DELETED_AT + STREAM_ID_BYTES;
const SERIALS_AT = ENTRIES_ADDED_AT + 8;
export const SERIAL_BYTES = 6;
const NEW_METADATA = Buffer.alloc(SERIALS_AT + SERIAL_BYTES);

const SIZE_BYTES = 4;
/** Trimming holds no more IDs than this, however many entries go. */
const DROPPED_AT_ONCE = 1024;

export interface StreamEntry {
  readonly id: StreamId;
  /** Names and values by turns. Missing for a pending entry that has been deleted. */
  readonly fields: readonly Buffer[] | undefined;
}

/** How many of the IDs that key `map` are at most `id`. */
export function rankAfter(map: ElementMap, id: StreamId): number {
  const next = successor(id);
  return next === undefined ? map.length : map.rank(next);
}

/** One stream, for the length of one command. A command that may have changed it must call `finish`. */
export class Stream {
  readonly collection: Collection;

  constructor(collection: Collection) {
    this.collection = collection;
  }

  get exists(): boolean {
    return this.collection.exists;
  }

  get length(): number {
    return this.collection.length;
  }

  /** The newest ID given out, whose entry may be gone. */
  get lastId(): StreamId {
    return partOf(this.#metadata, 0, STREAM_ID_BYTES);
  }

  /** The largest ID that `delete` has removed. Trimming does not count. */
  get maxDeletedId(): StreamId {
    return this.#metadata.subarray(MAX_DELETED_AT, ENTRIES_ADDED_AT);
  }

  get entriesAdded(): bigint {
    return this.#metadata.readBigUInt64BE(ENTRIES_ADDED_AT);
  }

  /** 0-0 if the stream is empty. */
  get firstId(): StreamId {
    return this.length === 0 ? MIN_ID : this.idAt(0);
  }

  setCounters(lastId: StreamId, entriesAdded: bigint, maxDeletedId?: StreamId): void {
    const metadata = copyOf(this.#metadata);
    metadata.set(lastId);
    metadata.writeBigUInt64BE(entriesAdded, ENTRIES_ADDED_AT);
    if (maxDeletedId !== undefined) metadata.set(maxDeletedId, MAX_DELETED_AT);
    this.collection.metadata = metadata;
  }

  /** A number that no group or consumer of this stream has had. It stands for their names in subkeys. */
  drawSerial(): Buffer {
    const metadata = copyOf(this.#metadata);
    metadata.writeUIntBE(metadata.readUIntBE(SERIALS_AT, SERIAL_BYTES) + 1, SERIALS_AT, SERIAL_BYTES);
    this.collection.metadata = metadata;
    return metadata.subarray(SERIALS_AT);
  }

  /** `id` must be above `lastId`. The entry's names and values are `words` from `firstAt` on. */
  append(id: StreamId, words: readonly Buffer[], firstAt: number): void {
    this.collection.put(id, encodeFields(words, firstAt));
    const metadata = copyOf(this.#metadata);
    copyBytes(id, 0, STREAM_ID_BYTES, metadata, 0);
    // Adds one to `entriesAdded`, carrying from its last byte.
    for (let at = SERIALS_AT - 1; at >= ENTRIES_ADDED_AT; at--) if (++metadata[at] <= 0xff) break;
    this.collection.metadata = metadata;
  }

  has(id: StreamId): boolean {
    return this.collection.has(id);
  }

  entry(id: StreamId): StreamEntry {
    const value = this.collection.get(id);
    return { id, fields: value && decodeFields(value) };
  }

  idAt(rank: number): StreamId {
    return this.collection.subkeyAt(rank);
  }

  entryAt(rank: number): StreamEntry {
    return { id: this.idAt(rank), fields: decodeFields(this.collection.valueAt(rank)) };
  }

  /** How many entries lie before `id`. */
  rank(id: StreamId): number {
    return this.collection.rank(id);
  }

  /** How many entries lie at or before `id`. */
  rankAfter(id: StreamId): number {
    return rankAfter(this.collection, id);
  }

  delete(id: StreamId): boolean {
    if (!this.collection.delete(id)) return false;
    if (id.compare(this.maxDeletedId) > 0) this.setCounters(this.lastId, this.entriesAdded, id);
    return true;
  }

  dropOldest(count: number): void {
    const { collection } = this;
    if (count === collection.length && collection.part(GROUPS_PART).length === 0) collection.clear();
    else
      for (let left = count; left > 0; left -= DROPPED_AT_ONCE)
        collection.deleteRanks(0, Math.min(left, DROPPED_AT_ONCE));
  }

  /** Whether `delete` may have left a gap at or after `id`. */
  mayHaveGapFrom(id: StreamId): boolean {
    const { maxDeletedId } = this;
    if (this.length === 0 || maxDeletedId.equals(MIN_ID)) return false;
    return id.compare(maxDeletedId) <= 0 && this.firstId.compare(maxDeletedId) <= 0;
  }

  /** How many entries have ever been added up to `id`, in the cases in which Redis claims to know. */
  addedUpTo(id: StreamId): bigint | undefined {
    const { entriesAdded } = this;
    if (entriesAdded === 0n) return 0n;
    const sideOfLast = id.compare(this.lastId);
    if (sideOfLast > 0) return undefined;
    if (sideOfLast === 0 || this.length === 0) return entriesAdded;
    const sideOfFirst = id.compare(this.firstId);
    if (sideOfFirst > 0 || this.mayHaveGapFrom(MIN_ID)) return undefined;
    return entriesAdded - BigInt(this.length) + (sideOfFirst === 0 ? 1n : 0n);
  }

  finish(event?: string): void {
    this.collection.finish(event);
  }

  get #metadata(): Buffer {
    const { metadata } = this.collection;
    return metadata.length === 0 ? NEW_METADATA : metadata;
  }
}

function encodeFields(words: readonly Buffer[], firstAt: number): Buffer {
  let sizeBytes = 0;
  for (let i = firstAt; i < words.length; i++) sizeBytes += SIZE_BYTES + words[i].length;
  const value = allocate(sizeBytes);
  for (let i = firstAt, at = 0; i < words.length; at += words[i++].length) {
    at = value.writeUInt32BE(words[i].length, at);
    copyBytes(words[i], 0, words[i].length, value, at);
  }
  return value;
}

function decodeFields(value: Buffer): Buffer[] {
  const fields = [];
  for (let at = 0; at < value.length;) {
    const start = at + SIZE_BYTES;
    at = start + value.readUInt32BE(at);
    fields.push(value.subarray(start, at));
  }
  return fields;
}
