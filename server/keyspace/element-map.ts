import { ABSENT, NEVER, VALUE_KIND } from '../bitcask/records.ts';
import type { Records, Ref } from '../bitcask/records.ts';
import { assert } from '../host/assert.ts';
import { copyBytes, partOf, Scratch } from '../host/bytes.ts';
import { countWithPrefix } from './element-ranks.ts';
import type { Entry } from './entry.ts';
import { ELEMENTS_SPACE, EMPTY, ID_BYTES } from './layout.ts';

/** Neighbouring subkeys are cheap to read only between writes, so this many are read before any is deleted. */
const DELETION_BATCH = 256;

const keys = new Scratch();

/** What the maps of one key share. */
export interface Owner {
  readonly entry: Entry;
  /** Drawn at the first write, so that reading a missing key costs nothing. */
  id: Buffer | undefined;
  changed: boolean;
}

/** A map from subkeys to values, in the byte order of the subkeys. Ranks count from 0. Each call is O(log n). */
export class ElementMap {
  protected readonly owner: Owner;
  readonly #records: Records;
  /** What follows the id in the key of each element. */
  readonly #path: Buffer;
  /** The rank of the first element among all of the shard's, as of `#baseRevision`. */
  #base = 0;
  #baseRevision = NaN;

  constructor(owner: Owner, path: Buffer) {
    this.owner = owner;
    this.#records = owner.entry.records;
    this.#path = path;
  }

  get length(): number {
    const { id } = this.owner;
    return id === undefined ? 0 : countWithPrefix(this.#records, this.#keyOf(id, EMPTY));
  }

  has(subkey: Buffer): boolean {
    return this.#find(subkey) !== ABSENT;
  }

  get(subkey: Buffer): Buffer | undefined {
    const ref = this.#find(subkey);
    return ref === ABSENT ? undefined : this.#valueOf(ref);
  }

  /** The size of a value, without reading it. */
  sizeOf(subkey: Buffer): number | undefined {
    const ref = this.#find(subkey);
    return ref === ABSENT ? undefined : this.#records.valueSizeOf(ref);
  }

  /** Returns whether the subkey is new. */
  put(subkey: Buffer, value: Buffer = EMPTY): boolean {
    const key = this.#keyOf((this.owner.id ??= this.owner.entry.drawId()), subkey);
    const countBefore = this.#records.count(ELEMENTS_SPACE);
    this.#records.put(ELEMENTS_SPACE, key, VALUE_KIND, value, NEVER);
    this.owner.changed = true;
    return this.#records.count(ELEMENTS_SPACE) > countBefore;
  }

  /** Returns whether the subkey was there. */
  delete(subkey: Buffer): boolean {
    const { id } = this.owner;
    if (id === undefined || !this.#records.delete(ELEMENTS_SPACE, this.#keyOf(id, subkey))) return false;
    this.owner.changed = true;
    return true;
  }

  /** How many subkeys sort before `subkey`, which need not be there. */
  rank(subkey: Buffer): number {
    const { id } = this.owner;
    return id === undefined ? 0 : this.#records.rank(ELEMENTS_SPACE, this.#keyOf(id, subkey)) - this.#baseRank(id);
  }

  /** `rank` must be below `length`. A walk over neighbouring ranks is O(1) a step, if it writes nothing. */
  subkeyAt(rank: number): Buffer {
    return partOf(this.#records.keyOf(this.#at(rank)), ID_BYTES + this.#path.length);
  }

  valueAt(rank: number): Buffer {
    return this.#valueOf(this.#at(rank));
  }

  /** Deletes the elements from rank `start` up to, but not including, rank `end`. */
  deleteRanks(start: number, end: number): void {
    for (let left = end - start; left > 0; left -= DELETION_BATCH) {
      const subkeys = [];
      for (let i = 0; i < Math.min(left, DELETION_BATCH); i++) subkeys.push(this.subkeyAt(start + i));
      for (const subkey of subkeys) this.delete(subkey);
    }
  }

  /** Valid until the next call, on any map. */
  #keyOf(id: Buffer, subkey: Buffer): Buffer {
    const path = this.#path;
    const key = keys.take(ID_BYTES + path.length + subkey.length);
    copyBytes(id, 0, ID_BYTES, key, 0);
    copyBytes(path, 0, path.length, key, ID_BYTES);
    copyBytes(subkey, 0, subkey.length, key, ID_BYTES + path.length);
    return key;
  }

  #find(subkey: Buffer): Ref {
    const { id } = this.owner;
    return id === undefined ? ABSENT : this.#records.find(ELEMENTS_SPACE, this.#keyOf(id, subkey));
  }

  #valueOf(ref: Ref): Buffer {
    return this.#records.valueSizeOf(ref) === 0 ? EMPTY : this.#records.valueOf(ref);
  }

  #at(rank: number): Ref {
    const { id } = this.owner;
    const ref = id === undefined || rank < 0 ? ABSENT : this.#records.at(ELEMENTS_SPACE, this.#baseRank(id) + rank);
    assert(ref !== ABSENT, 'a rank lies within its collection');
    return ref;
  }

  #baseRank(id: Buffer): number {
    const revision = this.#records.revision(ELEMENTS_SPACE);
    if (revision !== this.#baseRevision) {
      this.#base = this.#records.rank(ELEMENTS_SPACE, this.#keyOf(id, EMPTY));
      this.#baseRevision = revision;
    }
    return this.#base;
  }
}

/** Everything under `id` in the entry's shard, as one map. */
export function elementsOf(entry: Entry, id: Buffer): ElementMap {
  return new ElementMap({ entry, id, changed: false }, EMPTY);
}
