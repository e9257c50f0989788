import { KIB, MIB } from '../host/limits.ts';
import type { Memory } from './record.ts';

const MIN_BYTES = 4 * KIB;
/** A buffer that has grown past this is given back once it is mostly empty. */
const KEPT_BYTES = 2 * MIB;
/** A record this close to the end is recent. A miss on one has the next `CACHED_RUN_BYTES` of writes cached. */
const RECENT_BYTES = 4 * MIB;
const CACHED_RUN_BYTES = 64 * MIB;

/**
 * The newest records, which no segment holds yet. Its marks are locations, in the order
 * `written <= committed <= sealed <= end`. A record keeps its location when it goes to disk.
 */
export class Tail implements Memory {
  bytes = Buffer.allocUnsafeSlow(MIN_BYTES);
  data = new DataView(this.bytes.buffer);
  written = 0;
  committed = 0;
  sealed = 0;
  end = 0;
  /** The location of `bytes[0]`. */
  #origin = 0;
  #readBackUntil = 0;

  /** Whether what is written is soon read, as in a queue. */
  get isReadBack(): boolean {
    return this.end < this.#readBackUntil;
  }

  /** Notes that the record at `location` had to be read from a segment. */
  noteMiss(location: number): void {
    if (this.end - location < RECENT_BYTES) this.#readBackUntil = this.end + CACHED_RUN_BYTES;
  }

  offsetOf(location: number): number {
    return location - this.#origin;
  }

  /** Committed bytes stay as they are until the next `release`; others only until the next change. */
  view(from: number, to: number): Buffer {
    return this.bytes.subarray(from - this.#origin, to - this.#origin);
  }

  /** Adds room for `sizeBytes` at the end, and returns its offset in `bytes`. */
  extend(sizeBytes: number): number {
    if (this.end - this.#origin + sizeBytes > this.bytes.length) this.#reallocate(sizeBytes);
    this.end += sizeBytes;
    return this.end - sizeBytes - this.#origin;
  }

  /** Drops bytes that a segment now holds. */
  release(sizeBytes: number): void {
    this.written += sizeBytes;
    const remaining = this.end - this.written;
    if (this.bytes.length > KEPT_BYTES && remaining < this.bytes.length / 8) {
      this.#reallocate(0);
    } else if (remaining <= this.written - this.#origin) {
      this.bytes.copyWithin(0, this.written - this.#origin, this.end - this.#origin);
      this.#origin = this.written;
    }
  }

  /** Never in place, because a write to disk may be reading the old buffer. */
  #reallocate(extraBytes: number): void {
    const kept = this.view(this.written, this.end);
    this.bytes = Buffer.allocUnsafeSlow(Math.max(MIN_BYTES, 2 * kept.length + extraBytes));
    this.data = new DataView(this.bytes.buffer);
    this.bytes.set(kept);
    this.#origin = this.written;
  }
}
