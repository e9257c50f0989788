import type { Version } from './entries.ts';
import { TOMBSTONE_KIND } from './record.ts';

// A step is the location of an uncommitted record, which has the space and the key, and the version it replaced.
const RECORD = 0;
const KIND = 1;
const VALUE_SIZE = 2;
const EXPIRY = 3;
const FINGERPRINT = 4;
const LOCATION = 5;
const CACHE_ADDRESS = 6;
const STEP = 7;

const MIN_LENGTH = 64 * STEP;
const KEPT_LENGTH = 16_384 * STEP;

/** What each uncommitted record replaced, oldest first. */
export class UndoLog {
  #steps = new Float64Array(MIN_LENGTH);
  #start = 0;
  #end = 0;

  push(record: number, replaced: Version): void {
    if (this.#end === this.#steps.length) this.#makeRoom();
    const steps = this.#steps;
    const at = this.#end;
    steps[at + RECORD] = record;
    steps[at + KIND] = replaced.kind;
    steps[at + VALUE_SIZE] = replaced.valueSize;
    steps[at + EXPIRY] = replaced.expiryMs;
    steps[at + FINGERPRINT] = replaced.fingerprint;
    steps[at + LOCATION] = replaced.location;
    steps[at + CACHE_ADDRESS] = replaced.cacheAddress;
    this.#end += STEP;
  }

  /** Visits the records from location `from` on, newest first. `replaced` is filled but for its space and key size. */
  walkBack(from: number, replaced: Version, visit: (record: number) => void): void {
    const steps = this.#steps;
    for (let at = this.#end - STEP; at >= this.#start && steps[at + RECORD] >= from; at -= STEP) {
      replaced.kind = steps[at + KIND] | 0;
      replaced.valueSize = steps[at + VALUE_SIZE] | 0;
      replaced.expiryMs = steps[at + EXPIRY];
      replaced.fingerprint = steps[at + FINGERPRINT] | 0;
      replaced.location = steps[at + LOCATION];
      replaced.cacheAddress = steps[at + CACHE_ADDRESS];
      visit(steps[at + RECORD]);
    }
  }

  dropFrom(location: number): void {
    while (this.#end > this.#start && this.#steps[this.#end - STEP + RECORD] >= location) this.#end -= STEP;
  }

  dropBefore(location: number): void {
    while (this.#start < this.#end && this.#steps[this.#start + RECORD] < location) this.#start += STEP;
    if (this.#start < this.#end) return;
    this.#start = this.#end = 0;
    if (this.#steps.length > KEPT_LENGTH) this.#steps = new Float64Array(MIN_LENGTH);
  }

  /** The records located in [from, to) that a rollback would bring back, each with the handle that `relocate` takes. */
  revivable(from: number, to: number): Map<number, number> {
    const steps = this.#steps;
    const found = new Map<number, number>();
    for (let at = this.#start; at < this.#end; at += STEP) {
      const location = steps[at + LOCATION];
      if (location >= from && location < to && steps[at + KIND] !== TOMBSTONE_KIND) found.set(location, at);
    }
    return found;
  }

  relocate(handle: number, location: number): void {
    this.#steps[handle + LOCATION] = location;
  }

  #makeRoom(): void {
    const kept = this.#steps.subarray(this.#start, this.#end);
    if (kept.length > this.#steps.length / 2) this.#steps = new Float64Array(2 * this.#steps.length);
    this.#steps.set(kept);
    this.#start = 0;
    this.#end = kept.length;
  }
}
