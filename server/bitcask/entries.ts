import { type PackedKey, unpackKey, wordsFor } from './packed-key.ts';
import { RECORD_HEADER_BYTES, RecordHeader } from './record.ts';
import { NEVER, type Ref } from './records.ts';
import { doubleOf, pageOf, Slabs, wordOf } from './slabs.ts';
import { NOT_CACHED } from './value-cache.ts';

// An entry is 40 bytes, its key, and then its expiry if it has ever had one. These count words of four bytes,
const NEXT = 0;
const HASH = 1;
const SPACE = 2;
const VALUE_SIZE = 3;
const LOCATION_LOW = 4;
const LOCATION_HIGH_AND_KIND = 5;
const FINGERPRINT = 8;
/** The key's size times two, plus one if there is room for an expiry. */
const SHAPE = 9;
const KEY = 10;
// and these doubles of eight.
const CACHE_ADDRESS = 3;
const expiryAfter = (keySize: number): number => KEY / 2 + ((keySize + 7) >> 3);

const WORD = 2 ** 32;

/** One version of a key: its record's header, and where the record is. A tombstone stands for no version. */
export class Version extends RecordHeader {
  /** The record's place among all the bytes of a store. It holds only until the store is closed. */
  location = 0;
  cacheAddress = NOT_CACHED;
}

/** What is kept in memory for each live record. A `Ref` is the address of an entry. */
export class Entries {
  readonly slabs = new Slabs();
  readonly #words = this.slabs.words;
  readonly #doubles = this.slabs.doubles;

  create(version: Version, key: PackedKey, hash: number): Ref {
    const expiries = version.expiryMs === NEVER ? 0 : 1;
    const ref = this.slabs.allocate(8 * (expiryAfter(key.sizeBytes) + expiries));
    const words = this.#words[pageOf(ref)];
    const at = wordOf(ref);
    words[at + HASH] = hash;
    words[at + SPACE] = version.space;
    words[at + SHAPE] = (key.sizeBytes << 1) | expiries;
    for (let word = wordsFor(key.sizeBytes) - 1; word >= 0; word--) words[at + KEY + word] = key.words[word];
    return ref;
  }

  /** The search for expired records passes over freed entries, so they must have no expiry. */
  destroy(ref: Ref): void {
    this.#words[pageOf(ref)][wordOf(ref) + SHAPE] = 0;
    this.slabs.free(ref);
  }

  hasRoomForExpiry(ref: Ref): boolean {
    return (this.#word(ref, SHAPE) & 1) === 1;
  }

  read(ref: Ref, into: Version): Version {
    into.space = this.space(ref);
    into.kind = this.kind(ref);
    into.keySize = this.keySize(ref);
    into.valueSize = this.valueSize(ref);
    into.expiryMs = this.expiryMs(ref);
    into.fingerprint = this.fingerprint(ref);
    into.location = this.location(ref);
    into.cacheAddress = this.cacheAddress(ref);
    return into;
  }

  write(ref: Ref, version: Version): void {
    const words = this.#words[pageOf(ref)];
    const at = wordOf(ref);
    words[at + VALUE_SIZE] = version.valueSize;
    words[at + LOCATION_HIGH_AND_KIND] = version.kind;
    words[at + FINGERPRINT] = version.fingerprint;
    this.setLocation(ref, version.location);
    this.setCacheAddress(ref, version.cacheAddress);
    if (this.hasRoomForExpiry(ref))
      this.#doubles[pageOf(ref)][doubleOf(ref) + expiryAfter(version.keySize)] = version.expiryMs;
  }

  /** As `PackedKey.compare`, with the entry's key. */
  compare(key: PackedKey, ref: Ref): number {
    const words = this.#words[pageOf(ref)];
    return key.compare(words, wordOf(ref) + KEY, words[wordOf(ref) + SHAPE] >> 1);
  }

  key(ref: Ref): Buffer {
    return unpackKey(this.#words[pageOf(ref)], wordOf(ref) + KEY, this.keySize(ref));
  }

  /** Whether both keys have the same first eight bytes. */
  sharePrefix(a: Ref, b: Ref): boolean {
    if (this.keySize(a) < 8 || this.keySize(b) < 8) return false;
    return this.#word(a, KEY) === this.#word(b, KEY) && this.#word(a, KEY + 1) === this.#word(b, KEY + 1);
  }

  /** The next entry of the same hash bucket. */
  next(ref: Ref): Ref {
    return this.#word(ref, NEXT);
  }

  setNext(ref: Ref, next: Ref): void {
    this.#words[pageOf(ref)][wordOf(ref) + NEXT] = next;
  }

  hash(ref: Ref): number {
    return this.#word(ref, HASH);
  }

  space(ref: Ref): number {
    return this.#word(ref, SPACE);
  }

  kind(ref: Ref): number {
    return this.#word(ref, LOCATION_HIGH_AND_KIND) & 0xff;
  }

  keySize(ref: Ref): number {
    return this.#word(ref, SHAPE) >> 1;
  }

  valueSize(ref: Ref): number {
    return this.#word(ref, VALUE_SIZE);
  }

  recordSize(ref: Ref): number {
    return RECORD_HEADER_BYTES + this.keySize(ref) + this.#word(ref, VALUE_SIZE);
  }

  expiryMs(ref: Ref): number {
    return this.hasRoomForExpiry(ref)
      ? this.#doubles[pageOf(ref)][doubleOf(ref) + expiryAfter(this.keySize(ref))]
      : NEVER;
  }

  fingerprint(ref: Ref): number {
    return this.#word(ref, FINGERPRINT);
  }

  location(ref: Ref): number {
    return (this.#word(ref, LOCATION_HIGH_AND_KIND) >> 8) * WORD + (this.#word(ref, LOCATION_LOW) >>> 0);
  }

  setLocation(ref: Ref, location: number): void {
    const words = this.#words[pageOf(ref)];
    words[wordOf(ref) + LOCATION_LOW] = location;
    words[wordOf(ref) + LOCATION_HIGH_AND_KIND] = (Math.floor(location / WORD) << 8) | this.kind(ref);
  }

  cacheAddress(ref: Ref): number {
    return this.#doubles[pageOf(ref)][doubleOf(ref) + CACHE_ADDRESS];
  }

  setCacheAddress(ref: Ref, address: number): void {
    this.#doubles[pageOf(ref)][doubleOf(ref) + CACHE_ADDRESS] = address;
  }

  #word(ref: Ref, field: number): number {
    return this.#words[pageOf(ref)][wordOf(ref) + field];
  }
}
