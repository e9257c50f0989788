import { type PackedKey, unpackKey, wordsFor } from './packed-key.ts';
import { RECORD_HEADER_BYTES, RecordHeader } from './record.ts';
import type { Ref } from './records.ts';
import { doubleOf, pageOf, Slabs, wordOf } from './slabs.ts';
import { NOT_CACHED } from './value-cache.ts';

// An entry is 48 bytes and then its key. These count words of four bytes,
const NEXT = 0;
const HASH = 1;
const SPACE = 2;
const VALUE_SIZE = 3;
const EXPIRY_LOW = 4;
const KIND_AND_EXPIRY_HIGH = 5;
const FINGERPRINT = 10;
const KEY_SIZE = 11;
const KEY = 12;
// and these doubles of eight.
const LOCATION = 3;
const CACHE_ADDRESS = 4;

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

  create(space: number, key: PackedKey, hash: number): Ref {
    const keyWords = wordsFor(key.sizeBytes);
    const ref = this.slabs.allocate(4 * (KEY + keyWords));
    const words = this.#words[pageOf(ref)];
    const at = wordOf(ref);
    words[at + HASH] = hash;
    words[at + SPACE] = space;
    words[at + KEY_SIZE] = key.sizeBytes;
    for (let word = 0; word < keyWords; word++) words[at + KEY + word] = key.words[word];
    return ref;
  }

  /** The search for expired records passes over freed entries, so they must have no expiry. */
  destroy(ref: Ref): void {
    const words = this.#words[pageOf(ref)];
    words[wordOf(ref) + EXPIRY_LOW] = 0;
    words[wordOf(ref) + KIND_AND_EXPIRY_HIGH] = 0;
    this.slabs.free(ref);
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
    words[at + EXPIRY_LOW] = version.expiryMs;
    words[at + KIND_AND_EXPIRY_HIGH] = (version.expiryMs / WORD) | (version.kind << 24);
    words[at + FINGERPRINT] = version.fingerprint;
    this.setLocation(ref, version.location);
    this.setCacheAddress(ref, version.cacheAddress);
  }

  /** As `PackedKey.compare`, with the entry's key. */
  compare(key: PackedKey, ref: Ref): number {
    const words = this.#words[pageOf(ref)];
    return key.compare(words, wordOf(ref) + KEY, words[wordOf(ref) + KEY_SIZE]);
  }

  key(ref: Ref): Buffer {
    return unpackKey(this.#words[pageOf(ref)], wordOf(ref) + KEY, this.#word(ref, KEY_SIZE));
  }

  /** Whether both keys have the same first eight bytes. */
  sharePrefix(a: Ref, b: Ref): boolean {
    if (this.#word(a, KEY_SIZE) < 8 || this.#word(b, KEY_SIZE) < 8) return false;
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
    return this.#word(ref, KIND_AND_EXPIRY_HIGH) >>> 24;
  }

  keySize(ref: Ref): number {
    return this.#word(ref, KEY_SIZE);
  }

  valueSize(ref: Ref): number {
    return this.#word(ref, VALUE_SIZE);
  }

  recordSize(ref: Ref): number {
    return RECORD_HEADER_BYTES + this.#word(ref, KEY_SIZE) + this.#word(ref, VALUE_SIZE);
  }

  expiryMs(ref: Ref): number {
    return (this.#word(ref, EXPIRY_LOW) >>> 0) + (this.#word(ref, KIND_AND_EXPIRY_HIGH) & 0xffffff) * WORD;
  }

  fingerprint(ref: Ref): number {
    return this.#word(ref, FINGERPRINT);
  }

  location(ref: Ref): number {
    return this.#doubles[pageOf(ref)][doubleOf(ref) + LOCATION];
  }

  setLocation(ref: Ref, location: number): void {
    this.#doubles[pageOf(ref)][doubleOf(ref) + LOCATION] = location;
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
