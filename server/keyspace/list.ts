import { allocate } from '../host/bytes.ts';
import type { Collection } from './collection.ts';
import { placeBefore, wholePosition } from './list-positions.ts';

export type End = 'left' | 'right';

const METADATA_BYTES = 8;
/** About what deleting an item writes. */
const DELETION_BYTES = 48;
/** Writing an item again costs about as much as this many deletions, beside its bytes. */
const REWRITE_COST = 2;

/**
 * Each item is an element whose subkey is its position, so its index is its rank. The metadata counts the pushes so
 * far: the nth push takes the position -n or +n, which lies beyond all others.
 */
export class List {
  readonly #collection: Collection;

  constructor(collection: Collection) {
    this.#collection = collection;
  }

  get length(): number {
    return this.#collection.length;
  }

  /** Here and below, an index lies within the list. */
  at(index: number): Buffer {
    return this.#collection.valueAt(index);
  }

  set(index: number, item: Buffer): void {
    this.#collection.put(this.#collection.subkeyAt(index), item);
  }

  push(end: End, item: Buffer): void {
    const pushes = this.#pushes + 1;
    const metadata = allocate(METADATA_BYTES);
    metadata.writeDoubleBE(pushes);
    this.#collection.metadata = metadata;
    this.#collection.put(wholePosition(end === 'left' ? -pushes : pushes), item);
  }

  pop(end: End): Buffer {
    const index = end === 'left' ? 0 : this.length - 1;
    const item = this.at(index);
    this.delete(index);
    return item;
  }

  delete(index: number): void {
    this.#collection.delete(this.#collection.subkeyAt(index));
  }

  /** Keeps only the items from `start` up to, but not including, `end`. */
  trim(start: number, end: number): void {
    if (this.#isCheaperToRewrite(start, end)) {
      const kept = Array.from({ length: end - start }, (_, i) => this.at(start + i));
      this.#collection.clear();
      for (const item of kept) this.push('right', item);
    } else {
      this.#collection.deleteRanks(end, this.length);
      this.#collection.deleteRanks(0, start);
    }
  }

  /** Gives `item` the index `index`, which may also be the length. */
  insert(index: number, item: Buffer): void {
    if (index === 0 || index === this.length) {
      this.push(index === 0 ? 'left' : 'right', item);
      return;
    }
    const { start, positions } = placeBefore(index, this.length, (at) => this.#positionAt(at));
    const moved = Array.from({ length: positions.length - 1 }, (_, i) => this.at(start + i));
    this.#collection.deleteRanks(start, start + moved.length);
    for (const [i, value] of moved.toSpliced(index - start, 0, item).entries()) {
      this.#collection.put(positions[i], value);
    }
  }

  /** As `Collection.finish`. */
  finish(event?: string): boolean {
    return this.#collection.finish(event);
  }

  get #pushes(): number {
    const { metadata } = this.#collection;
    return metadata.length === 0 ? 0 : metadata.readDoubleBE();
  }

  /** Clearing a list is O(1), so a few short items are better written again than all the others deleted. */
  #isCheaperToRewrite(start: number, end: number): boolean {
    const removed = this.length - (end - start);
    let spareBytes = (removed - REWRITE_COST * (end - start)) * DELETION_BYTES;
    for (let index = start; index < end && spareBytes > 0; index++) {
      spareBytes -= this.#collection.sizeOf(this.#collection.subkeyAt(index)) ?? 0;
    }
    return spareBytes > 0;
  }

  /** Past either end, where the next push there would go. */
  #positionAt(index: number): Buffer {
    if (index < 0) return wholePosition(-this.#pushes - 1);
    return index < this.length ? this.#collection.subkeyAt(index) : wholePosition(this.#pushes + 1);
  }
}
