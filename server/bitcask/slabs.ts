import { assert } from '../host/assert.ts';

/** An address counts units of eight bytes. Its upper bits are a page, and it fits a small integer. */
export const PAGE_SHIFT = 13;
const PAGE_UNITS = 1 << PAGE_SHIFT;
const MAX_PAGES = 2 ** (31 - PAGE_SHIFT);
const UNIT_BYTES = 8;
const EXACT_UNITS = 16;
/** Anything larger has a page of its own size. */
const MAX_SHARED_UNITS = PAGE_UNITS / 4;
const NO_SLOT = -1;

export const pageOf = (address: number): number => address >> PAGE_SHIFT;
export const doubleOf = (address: number): number => address & (PAGE_UNITS - 1);
export const wordOf = (address: number): number => (address & (PAGE_UNITS - 1)) << 1;

interface Page {
  readonly number: number;
  readonly slotUnits: number;
  readonly capacity: number;
  used: number;
  /** The units from here on have never been handed out. */
  frontier: number;
  /** Freed slots are chained through their first word. */
  firstFree: number;
}

interface SizeClass {
  current: Page;
  readonly withRoom: Set<Page>;
}

/** Four sizes to each doubling, so that at most a fifth of a slot is wasted. */
function slotUnitsFor(units: number): number {
  if (units <= EXACT_UNITS) return units;
  const step = 1 << (29 - Math.clz32(units));
  return (units + step - 1) & -step;
}

const NO_WORDS = new Int32Array(0);
const NO_DOUBLES = new Float64Array(0);

/** Memory outside the V8 heap, in pages of equal slots. Nothing ever moves, and a page that empties is given back. */
export class Slabs {
  /** Two views of each page. */
  readonly words: Int32Array[] = [];
  readonly doubles: Float64Array[] = [];
  sizeBytes = 0;
  /** Of the slots in use, and of the pages that have any. Freeing a slot takes back exactly what allocating it added. */
  slotBytes = 0;
  pageBytes = 0;
  readonly #pages: (Page | undefined)[] = [];
  readonly #vacantNumbers: number[] = [];
  readonly #classes = new Map<number, SizeClass>();

  /** The slot may hold what its last user left. */
  allocate(sizeBytes: number): number {
    const units = Math.ceil(sizeBytes / UNIT_BYTES);
    const page = units > MAX_SHARED_UNITS ? this.#addPage(units, 1) : this.#pageWithRoom(slotUnitsFor(units));
    if (page.used++ === 0) this.pageBytes += page.capacity * page.slotUnits * UNIT_BYTES;
    this.slotBytes += page.slotUnits * UNIT_BYTES;
    let address = page.firstFree;
    if (address === NO_SLOT) {
      address = (page.number << PAGE_SHIFT) | page.frontier;
      page.frontier += page.slotUnits;
    } else {
      page.firstFree = this.words[page.number][wordOf(address)];
    }
    return address;
  }

  free(address: number): void {
    const page = this.#pages[pageOf(address)];
    assert(page !== undefined, 'a freed slot has a page');
    this.words[page.number][wordOf(address)] = page.firstFree;
    page.firstFree = address;
    if (--page.used === 0) this.pageBytes -= page.capacity * page.slotUnits * UNIT_BYTES;
    this.slotBytes -= page.slotUnits * UNIT_BYTES;
    if (page.used > 0 && page.used < page.capacity - 1) return;
    const sizeClass = this.#classes.get(page.slotUnits);
    if (page === sizeClass?.current) return;
    if (page.used > 0) {
      sizeClass?.withRoom.add(page);
      return;
    }
    sizeClass?.withRoom.delete(page);
    this.sizeBytes -= this.words[page.number].byteLength;
    this.#pages[page.number] = undefined;
    this.words[page.number] = NO_WORDS;
    this.doubles[page.number] = NO_DOUBLES;
    this.#vacantNumbers.push(page.number);
  }

  /** Visits the slots, freed ones too, that start in the `units` from `address`, which lie in one page. */
  forEachSlot(address: number, units: number, visit: (address: number) => void): void {
    const page = this.#pages[pageOf(address)];
    if (page === undefined) return;
    const { slotUnits } = page;
    const from = doubleOf(address);
    const end = Math.min(from + units, page.frontier);
    for (let unit = Math.ceil(from / slotUnits) * slotUnits; unit < end; unit += slotUnits)
      visit(address - from + unit);
  }

  #pageWithRoom(slotUnits: number): Page {
    const sizeClass = this.#classes.get(slotUnits);
    if (sizeClass !== undefined && sizeClass.current.used < sizeClass.current.capacity) return sizeClass.current;
    const [reused] = sizeClass?.withRoom ?? [];
    const page = reused ?? this.#addPage(slotUnits, Math.floor(PAGE_UNITS / slotUnits));
    if (sizeClass === undefined) {
      this.#classes.set(slotUnits, { current: page, withRoom: new Set() });
    } else {
      sizeClass.withRoom.delete(page);
      sizeClass.current = page;
    }
    return page;
  }

  #addPage(slotUnits: number, capacity: number): Page {
    const number = this.#vacantNumbers.pop() ?? this.#pages.length;
    assert(number < MAX_PAGES, "a shard's keys take at most 16 GiB of memory");
    const memory = new ArrayBuffer(slotUnits * capacity * UNIT_BYTES);
    const page = { number, slotUnits, capacity, used: 0, frontier: 0, firstFree: NO_SLOT };
    this.#pages[number] = page;
    this.words[number] = new Int32Array(memory);
    this.doubles[number] = new Float64Array(memory);
    this.sizeBytes += memory.byteLength;
    return page;
  }
}
