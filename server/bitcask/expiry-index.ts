import type { Entries } from './entries.ts';
import { NEVER, type Ref } from './records.ts';
import { PAGE_SHIFT, pageOf } from './slabs.ts';

/** A block is 4 KiB of entries. */
const BLOCK_SHIFT = 9;
const BLOCKS_PER_PAGE = 1 << (PAGE_SHIFT - BLOCK_SHIFT);
/** About a millisecond of searching in which nothing is found. */
const MAX_FRUITLESS_BLOCKS = 1024;

/**
 * Finds expired entries by a lower bound on the expiries in each page of entries, and in each block of a page.
 * Unlike a heap it takes no memory for a key and no search for a write. A bound that has gone stale costs one look at
 * its block, which corrects it.
 */
export class ExpiryIndex {
  readonly #entries: Entries;
  readonly #pageBounds: number[] = [];
  readonly #blockBounds: number[] = [];
  /** Each search goes on from where the last one stopped, so that no page is starved. */
  #page = 0;

  constructor(entries: Entries) {
    this.#entries = entries;
  }

  note(ref: Ref, expiryMs: number): void {
    const page = pageOf(ref);
    while (this.#pageBounds.length <= page) {
      this.#pageBounds.push(Infinity);
      for (let block = 0; block < BLOCKS_PER_PAGE; block++) this.#blockBounds.push(Infinity);
    }
    if (expiryMs < this.#pageBounds[page]) this.#pageBounds[page] = expiryMs;
    if (expiryMs < this.#blockBounds[ref >> BLOCK_SHIFT]) this.#blockBounds[ref >> BLOCK_SHIFT] = expiryMs;
  }

  expired(nowMs: number, limit: number): Ref[] {
    const found: Ref[] = [];
    const pages = this.#pageBounds.length;
    let fruitless = 0;
    for (let step = 0; step < pages && found.length < limit && fruitless < MAX_FRUITLESS_BLOCKS; step++) {
      const page = this.#page;
      this.#page = page + 1 === pages ? 0 : page + 1;
      if (this.#pageBounds[page] >= nowMs) continue;
      let bound = Infinity;
      for (let block = page * BLOCKS_PER_PAGE; block < (page + 1) * BLOCKS_PER_PAGE; block++) {
        if (this.#blockBounds[block] < nowMs && found.length < limit) {
          this.#searchBlock(block, nowMs, limit, found);
          if (this.#blockBounds[block] >= nowMs) fruitless++;
        }
        bound = Math.min(bound, this.#blockBounds[block]);
      }
      this.#pageBounds[page] = bound;
    }
    return found;
  }

  #searchBlock(block: number, nowMs: number, limit: number, found: Ref[]): void {
    let bound = Infinity;
    this.#entries.slabs.forEachSlot(block << BLOCK_SHIFT, 1 << BLOCK_SHIFT, (ref) => {
      const expiryMs = this.#entries.expiryMs(ref);
      if (expiryMs === NEVER) return;
      bound = Math.min(bound, expiryMs);
      if (expiryMs < nowMs && found.length < limit) found.push(ref);
    });
    this.#blockBounds[block] = bound;
  }
}
