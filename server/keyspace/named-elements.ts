import { allocate, partOf } from '../host/bytes.ts';
import type { Collection } from './collection.ts';

const HASH_BYTES = 4;
const FNV_OFFSET_BASIS = 0x811c9dc5;
const FNV_PRIME = 0x01000193;

/** A field or member, after its 32-bit FNV-1a hash. Collisions cost nothing but a longer page of a scan. */
export function subkeyOfName(name: Buffer): Buffer {
  const subkey = allocate(HASH_BYTES + name.length);
  let hash = FNV_OFFSET_BASIS | 0;
  for (let i = 0; i < name.length; i++) {
    subkey[HASH_BYTES + i] = name[i];
    hash = Math.imul(hash ^ name[i], FNV_PRIME);
  }
  subkey.writeInt32BE(hash);
  return subkey;
}

export interface Page {
  /** 0 after the last page. */
  readonly cursor: number;
  readonly names: readonly Buffer[];
}

/**
 * What hashes, sets and sorted sets share: elements that are found by name and kept in the order of a hash of it.
 * A scan's cursor is such a hash, so it means the same on every member, whatever has been added or removed since.
 */
export abstract class NamedElements {
  protected readonly collection: Collection;

  constructor(collection: Collection) {
    this.collection = collection;
  }

  get length(): number {
    return this.collection.length;
  }

  has(name: Buffer): boolean {
    return this.collection.has(subkeyOfName(name));
  }

  /** `place` counts in the order of the hashes. */
  nameAt(place: number): Buffer {
    return partOf(this.collection.subkeyAt(place), HASH_BYTES);
  }

  /** The names from `cursor` on: `count` of them, and any more that share the last one's hash. */
  scan(cursor: number, count: number): Page {
    const names: Buffer[] = [];
    if (cursor >= 2 ** 32) return { cursor: 0, names };
    const { gatheredElements, replyBytes } = this.collection.limits;
    let wanted = Math.min(count, gatheredElements);
    let sizeBytes = 0;
    const from = allocate(HASH_BYTES);
    from.writeUInt32BE(cursor);
    for (let place = this.collection.rank(from), lastHash = cursor; place < this.length; place++) {
      const subkey = this.collection.subkeyAt(place);
      const hash = subkey.readUInt32BE();
      if (names.length >= wanted && hash !== lastHash) return { cursor: hash, names };
      names.push(subkey.subarray(HASH_BYTES));
      lastHash = hash;
      sizeBytes += subkey.length;
      if (sizeBytes > replyBytes / 2) wanted = 0;
    }
    return { cursor: 0, names };
  }

  /** As `Collection.finish`. */
  finish(event?: string): boolean {
    return this.collection.finish(event);
  }
}
