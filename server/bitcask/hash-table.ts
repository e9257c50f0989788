import type { Entries } from './entries.ts';
import type { PackedKey } from './packed-key.ts';
import { ABSENT, type Ref } from './records.ts';

const MIN_BUCKETS = 4;
const PAGE_SHIFT = 14;
const PAGE_BUCKETS = 1 << PAGE_SHIFT;
const MAX_LOAD = 0.8;
const MIN_LOAD = 0.25;
const SCAN_BUCKETS_PER_RECORD = 10;

/**
 * The entries of one space, by linear hashing: the table grows and shrinks a bucket at a time, so no change pauses
 * for a rehash, and a table that was once huge is as quick to scan as one that never was.
 */
export class HashTable {
  count = 0;
  readonly #entries: Entries;
  /** The first entry of each bucket. */
  readonly #pages = [new Int32Array(2 * MIN_BUCKETS).fill(ABSENT)];
  #mask = MIN_BUCKETS - 1;
  /** The buckets below this one have been split, and use one more bit of the hash than `#mask` has. */
  #split = 0;

  constructor(entries: Entries) {
    this.#entries = entries;
  }

  get sizeBytes(): number {
    return this.#pages.length * this.#pages[0].byteLength;
  }

  /** The start of the chain that holds every entry with this hash. */
  chain(hash: number): Ref {
    return this.#head(hash & this.#maskFor(hash));
  }

  find(key: PackedKey, hash: number): Ref {
    const entries = this.#entries;
    let ref = this.chain(hash);
    while (ref !== ABSENT && (entries.hash(ref) !== hash || entries.compare(key, ref) !== 0)) ref = entries.next(ref);
    return ref;
  }

  insert(ref: Ref): void {
    this.#link(ref);
    this.count++;
    while (this.count > this.#buckets * MAX_LOAD) this.#grow();
  }

  remove(ref: Ref): void {
    const entries = this.#entries;
    const hash = entries.hash(ref);
    let before = this.chain(hash);
    if (before === ref) {
      this.#setHead(hash & this.#maskFor(hash), entries.next(ref));
    } else {
      while (entries.next(before) !== ref) before = entries.next(before);
      entries.setNext(before, entries.next(ref));
    }
    this.count--;
    while (this.count < this.#buckets * MIN_LOAD && this.#buckets > MIN_BUCKETS) this.#shrink();
  }

  /**
   * The cursor counts through hashes from their lowest bit up. In that order a bucket is one interval, which a split
   * halves and a merge doubles, so a scan misses nothing whatever happens to the table between calls.
   */
  scan(start: number, effort: number, visit: (ref: Ref) => void): number {
    let cursor = start;
    let budget = Math.max(1, effort) * SCAN_BUCKETS_PER_RECORD;
    let visited = 0;
    do {
      const mask = this.#maskFor(cursor);
      cursor &= mask;
      for (let ref = this.#head(cursor); ref !== ABSENT; ref = this.#entries.next(ref), visited++) visit(ref);
      let bit = (mask + 1) >>> 1;
      for (; (cursor & bit) !== 0; bit >>>= 1) cursor ^= bit;
      cursor |= bit;
    } while (cursor !== 0 && visited < effort && --budget > 0);
    return cursor;
  }

  /** The table must not be empty. */
  sample(fraction: number): Ref {
    const entries = this.#entries;
    const point = fraction * this.#buckets;
    let bucket = Math.floor(point);
    while (this.#head(bucket) === ABSENT) bucket = (bucket + 1) % this.#buckets;
    let length = 0;
    for (let ref = this.#head(bucket); ref !== ABSENT; ref = entries.next(ref)) length++;
    let chosen = this.#head(bucket);
    for (let steps = Math.floor((point % 1) * length); steps > 0; steps--) chosen = entries.next(chosen);
    return chosen;
  }

  get #buckets(): number {
    return this.#mask + 1 + this.#split;
  }

  #maskFor(hash: number): number {
    return (hash & this.#mask) < this.#split ? 2 * this.#mask + 1 : this.#mask;
  }

  #head(bucket: number): Ref {
    return this.#pages[bucket >> PAGE_SHIFT][bucket & (PAGE_BUCKETS - 1)];
  }

  #setHead(bucket: number, ref: Ref): void {
    this.#pages[bucket >> PAGE_SHIFT][bucket & (PAGE_BUCKETS - 1)] = ref;
  }

  #link(ref: Ref): void {
    const hash = this.#entries.hash(ref);
    const bucket = hash & this.#maskFor(hash);
    this.#entries.setNext(ref, this.#head(bucket));
    this.#setHead(bucket, ref);
  }

  /** Empties a bucket into those where its entries now belong. */
  #relink(bucket: number): void {
    let ref = this.#head(bucket);
    this.#setHead(bucket, ABSENT);
    while (ref !== ABSENT) {
      const next = this.#entries.next(ref);
      this.#link(ref);
      ref = next;
    }
  }

  #grow(): void {
    const added = this.#buckets;
    const first = this.#pages[0];
    if (added >> PAGE_SHIFT === this.#pages.length) {
      this.#pages.push(new Int32Array(PAGE_BUCKETS));
    } else if (added === first.length && added < PAGE_BUCKETS) {
      this.#pages[0] = new Int32Array(2 * added);
      this.#pages[0].set(first);
    }
    this.#setHead(added, ABSENT);
    const divided = this.#split++;
    if (this.#split > this.#mask) {
      this.#mask = 2 * this.#mask + 1;
      this.#split = 0;
    }
    this.#relink(divided);
  }

  #shrink(): void {
    if (this.#split === 0) {
      this.#mask >>= 1;
      this.#split = this.#mask + 1;
    }
    this.#split--;
    this.#relink(this.#buckets);
    if (this.#pages.length > (this.#buckets >> PAGE_SHIFT) + 1) this.#pages.pop();
  }
}
