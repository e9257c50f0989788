import { assert } from '../host/assert.ts';
import type { Clock } from '../host/clock.ts';
import type { Meter } from '../host/meter.ts';
import type { Digest } from './digest.ts';
import { Version } from './entries.ts';
import { KeyDirectory } from './key-directory.ts';
import { areWholeRecords, RECORD_HEADER_BYTES, RecordHeader, TOMBSTONE_KIND } from './record.ts';
import { ABSENT, FIRST_ORDERED_SPACE, NEVER, type Ref, VALUE_KIND } from './records.ts';
import { Tail } from './tail.ts';
import { UndoLog } from './undo-log.ts';
import { NOT_CACHED, type ValueCache } from './value-cache.ts';
import { EMPTY } from './value-reader.ts';

const SPACES = 2 * FIRST_ORDERED_SPACE;
const SMALL_VALUE_BYTES = 4096;

/** The part of a store that changes at once: each record goes to the tail and the key directory, and can be undone. */
export class Staging {
  readonly keys: KeyDirectory;
  readonly tail = new Tail();
  readonly undo = new UndoLog();
  onChange: ((space: number, key: Buffer) => void) | undefined;
  readonly #clock: Clock;
  readonly #cache: ValueCache;
  readonly #meter: Meter | undefined;
  readonly #version = new Version();
  readonly #header = new RecordHeader();
  /** The records of one entry share a timestamp, which saves asking the clock for each. */
  #timestampMs = 0;

  constructor(clock: Clock, cache: ValueCache, hashSeed: Buffer, meter?: Meter) {
    this.#clock = clock;
    this.#cache = cache;
    this.#meter = meter;
    this.keys = new KeyDirectory(hashSeed);
  }

  put(space: number, key: Buffer, kind: number, value: Buffer, expiryMs: number): void {
    assert(space >= 0 && space < SPACES && kind >= VALUE_KIND && kind <= 0xff, 'a space and a kind are in range');
    assert(expiryMs >= 0 && Number.isSafeInteger(expiryMs), 'an expiry is a whole number below 2^53');
    this.#write(space, key, kind, value, expiryMs);
  }

  delete(space: number, key: Buffer): boolean {
    if (this.keys.find(space, key, 0, key.length) === ABSENT) return false;
    this.#write(space, key, TOMBSTONE_KIND, EMPTY, NEVER);
    return true;
  }

  /** Takes records that are already encoded. */
  append(records: Buffer, undoable: boolean): void {
    assert(areWholeRecords(records), 'an entry holds whole records');
    const { tail } = this;
    const version = this.#version;
    const start = tail.end;
    this.#stampIfFirst();
    this.#meter?.didAllocate(records.length);
    const offset = tail.extend(records.length);
    tail.bytes.set(records, offset);
    for (let at = 0; at < records.length;) {
      const { space, keySize, valueSize, sizeBytes } = version.read(records, at);
      const keyAt = at + RECORD_HEADER_BYTES;
      const ref = this.#index(start + at, records, keyAt, undoable);
      if (this.#isWorthCaching(ref, valueSize)) this.#cacheValue(ref, records, keyAt + keySize, valueSize);
      this.onChange?.(space, records.subarray(keyAt, keyAt + keySize));
      at += sizeBytes;
    }
  }

  /** Undoes the records from `location` on. */
  truncate(location: number): void {
    const { tail } = this;
    const version = this.#version;
    this.undo.walkBack(location, version, (record) => {
      const { space, keySize } = this.#header.read(tail.bytes, tail.offsetOf(record));
      version.space = space;
      version.keySize = keySize;
      this.keys.change(version, tail.bytes, tail.offsetOf(record) + RECORD_HEADER_BYTES);
    });
    this.undo.dropFrom(location);
    tail.end = location;
  }

  committedDigest(): Digest {
    const { tail } = this;
    const digest = this.keys.digest.copy();
    this.undo.walkBack(tail.committed, this.#version, (record) => {
      digest.add(this.#header.read(tail.bytes, tail.offsetOf(record)), -1);
      digest.add(this.#version, 1);
    });
    return digest;
  }

  #write(space: number, key: Buffer, kind: number, value: Buffer, expiryMs: number): void {
    const { tail } = this;
    const version = this.#version;
    version.space = space;
    version.kind = kind;
    version.keySize = key.length;
    version.valueSize = value.length;
    version.expiryMs = expiryMs;
    this.#meter?.willWrite(version.sizeBytes);
    this.#stampIfFirst();
    const location = tail.end;
    const at = tail.extend(version.sizeBytes);
    version.write(tail, at, key, value, this.#timestampMs);
    const ref = this.#index(location, key, 0, true);
    if (this.#isWorthCaching(ref, value.length)) this.#cacheValue(ref, value, 0, value.length);
    this.onChange?.(space, key);
  }

  #stampIfFirst(): void {
    if (this.tail.end === this.tail.sealed) this.#timestampMs = this.#clock.wallMs();
  }

  #index(location: number, bytes: Buffer, keyAt: number, undoable: boolean): Ref {
    this.#version.location = location;
    this.#version.cacheAddress = NOT_CACHED;
    const ref = this.keys.change(this.#version, bytes, keyAt);
    if (undoable) this.undo.push(location, this.keys.replaced);
    return ref;
  }

  /**
   * A value is cached on a write only if the one before it was, or if it is small and new values are being read back:
   * counters and queues stay in, and a bulk load pushes none out.
   */
  #isWorthCaching(ref: Ref, valueSize: number): boolean {
    const cache = this.#cache;
    if (ref === ABSENT || valueSize === 0 || !cache.welcomes(valueSize)) return false;
    return cache.has(this.keys.replaced.cacheAddress) || (valueSize <= SMALL_VALUE_BYTES && this.tail.isReadBack);
  }

  #cacheValue(ref: Ref, bytes: Buffer, valueAt: number, valueSize: number): void {
    this.keys.entries.setCacheAddress(ref, this.#cache.add(bytes, valueAt, valueSize));
  }
}
