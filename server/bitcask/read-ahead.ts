import type { KeyDirectory } from './key-directory.ts';
import { ABSENT, FIRST_ORDERED_SPACE, type Ref } from './records.ts';

const GROWTH = 16;
const MAX_RECORDS = 4096;
/** How many neighbours that need no read are passed over in search of one that does. */
const MAX_PASSED = 4096;
const MAX_TRAILS = 256;

interface Trail {
  readonly step: 1 | -1;
  readonly records: number;
}

/**
 * Chooses what to fetch with a value that is missed. A first miss fetches that value alone, and leaves a mark on its
 * neighbours in key order. A miss on a marked record shows a walk, and fetches further along it each time.
 */
export class ReadAhead {
  readonly #keys: KeyDirectory;
  readonly #needsRead: (ref: Ref) => boolean;
  readonly #maxBytes: number;
  /** By the location of the record that the walk would miss next. */
  readonly #trails = new Map<number, Trail>();

  constructor(keys: KeyDirectory, needsRead: (ref: Ref) => boolean, maxBytes: number) {
    this.#keys = keys;
    this.#needsRead = needsRead;
    this.#maxBytes = maxBytes;
  }

  plan(missed: Ref): Ref[] {
    const { entries } = this.#keys;
    const planned = [missed];
    if (entries.space(missed) < FIRST_ORDERED_SPACE) return planned;
    const trail = this.#trails.get(entries.location(missed));
    this.#trails.delete(entries.location(missed));
    if (trail === undefined) {
      this.#extend(planned, { step: 1, records: 1 });
      this.#extend(planned, { step: -1, records: 1 });
    } else {
      this.#extend(planned, trail);
    }
    return planned;
  }

  /** A walk stays among keys with the same first eight bytes, which is how callers name a collection. */
  #extend(planned: Ref[], { step, records }: Trail): void {
    const keys = this.#keys;
    const { entries } = keys;
    const [missed] = planned;
    const space = entries.space(missed);
    let sizeBytes = entries.recordSize(missed);
    let passed = 0;
    for (let rank = keys.rank(space, entries.key(missed)) + step; passed < MAX_PASSED; rank += step) {
      const ref = keys.at(space, rank);
      if (ref === ABSENT || !entries.sharePrefix(missed, ref)) return;
      if (!this.#needsRead(ref)) {
        passed++;
        continue;
      }
      sizeBytes += entries.recordSize(ref);
      if (planned.length >= records || sizeBytes > this.#maxBytes) {
        return this.#mark(entries.location(ref), { step, records: Math.min(records * GROWTH, MAX_RECORDS) });
      }
      planned.push(ref);
    }
  }

  #mark(location: number, trail: Trail): void {
    this.#trails.set(location, trail);
    if (this.#trails.size <= MAX_TRAILS) return;
    const [oldest] = this.#trails.keys();
    this.#trails.delete(oldest);
  }
}
