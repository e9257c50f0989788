import { viewOf } from '../host/bytes.ts';
import { RdbError } from './errors.ts';

/** Reads a structure that is all in memory, and never past its end. Numbers are little-endian. */
export class Cursor {
  at = 0;
  readonly #bytes: Buffer;
  readonly #memory: ArrayBufferLike;
  readonly #memoryOffset: number;
  readonly #what: string;

  /** `what` names the structure in errors, as in `a listpack`. */
  constructor(bytes: Buffer, what: string) {
    this.#bytes = bytes;
    this.#memory = bytes.buffer;
    this.#memoryOffset = bytes.byteOffset;
    this.#what = what;
  }

  get atEnd(): boolean {
    return this.at === this.#bytes.length;
  }

  require(condition: boolean): void {
    if (!condition) throw this.damage();
  }

  damage(): RdbError {
    return new RdbError(`${this.#what} is damaged`);
  }

  /** Returns where the skipped bytes start. */
  skip(sizeBytes: number): number {
    const start = this.at;
    this.at += sizeBytes;
    this.require(this.at <= this.#bytes.length);
    return start;
  }

  bytes(sizeBytes: number): Buffer {
    return viewOf(this.#memory, this.#memoryOffset + this.skip(sizeBytes), sizeBytes);
  }

  byte(): number {
    return this.#bytes[this.skip(1)];
  }

  unsigned(sizeBytes: 2 | 4): number {
    return this.#bytes.readUIntLE(this.skip(sizeBytes), sizeBytes);
  }

  /** Of 1 to 4 bytes, or 8. */
  signed(sizeBytes: number): number | bigint {
    return sizeBytes === 8 ? this.int64() : this.#bytes.readIntLE(this.skip(sizeBytes), sizeBytes);
  }

  int64(): bigint {
    return this.#bytes.readBigInt64LE(this.skip(8));
  }

  double(): number {
    return this.#bytes.readDoubleLE(this.skip(8));
  }
}
