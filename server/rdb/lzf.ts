import { KIB } from '../host/limits.ts';
import { EMPTY } from '../keyspace/layout.ts';
import { check } from './errors.ts';

/** How far back a match can reach. */
const WINDOW_BYTES = 8 * KIB;
/** A token below this starts a run of literal bytes. */
const FIRST_MATCH_TOKEN = 32;
/** A match with this length code has a further byte of length. */
const LONG_MATCH = 7;
/** Three bytes make a match of 264. */
const GREATEST_RATIO = 88;
/** Below this a loop is faster than a call into the runtime. */
const SHORT_COPY_BYTES = 40;

const DAMAGED = 'a compressed string is damaged';

/** Expands one LZF string, in as many steps as its caller likes. */
export class LzfExpander {
  #packedLeftBytes: number;
  #leftBytes: number;
  /** The start of a token that the last step lacked the rest of. */
  #unread = EMPTY;
  /** The end of the output so far. */
  #window = EMPTY;

  constructor(packedBytes: number, sizeBytes: number) {
    check(packedBytes > 0 && sizeBytes <= packedBytes * GREATEST_RATIO, DAMAGED);
    this.#packedLeftBytes = packedBytes;
    this.#leftBytes = sizeBytes;
  }

  /** How much input is still to come. */
  get packedLeftBytes(): number {
    return this.#packedLeftBytes;
  }

  /** Returns what the next bytes of input expand to. */
  expand(next: Buffer): Buffer {
    const packed = this.#unread.length === 0 ? next : Buffer.concat([this.#unread, next]);
    const start = this.#window.length;
    const output = Buffer.allocUnsafe(start + Math.min(this.#leftBytes, packed.length * GREATEST_RATIO));
    if (start > 0) output.set(this.#window);
    const [packedEnd, outputEnd] = [packed.length, output.length];
    let from = 0;
    let to = start;
    while (from < packedEnd) {
      const token = packed[from];
      if (token < FIRST_MATCH_TOKEN) {
        const last = from + token + 1;
        if (last >= packedEnd) break;
        check(to + token < outputEnd, DAMAGED);
        while (from < last) output[to++] = packed[++from];
        from++;
        continue;
      }
      const isLong = token >> 5 === LONG_MATCH;
      const last = from + (isLong ? 2 : 1);
      if (last >= packedEnd) break;
      const length = (token >> 5) + (isLong ? packed[from + 1] : 0) + 2;
      let source = to - (((token & 0x1f) << 8) | packed[last]) - 1;
      const end = to + length;
      check(source >= 0 && end <= outputEnd, DAMAGED);
      if (length < SHORT_COPY_BYTES) while (to < end) output[to++] = output[source++];
      // A match may overlap its own output. Each copy then doubles what the next may take.
      else
        for (; to < end; to = Math.min(end, 2 * to - source))
          output.copyWithin(to, source, Math.min(to, source + end - to));
      from = last + 1;
    }
    this.#packedLeftBytes -= next.length;
    this.#leftBytes -= to - start;
    if (this.#packedLeftBytes === 0) {
      check(from === packedEnd && this.#leftBytes === 0, DAMAGED);
    } else {
      this.#unread = packed.subarray(from);
      this.#window = output.subarray(Math.max(0, to - WINDOW_BYTES), to);
    }
    return start === 0 && to === outputEnd ? output : output.subarray(start, to);
  }
}
