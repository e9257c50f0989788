/** Redis's string representation of a HyperLogLog, byte for byte. docs/formats/keyspace.md describes it. */
import { ReplyError } from '../resp/reply.ts';
import { REGISTERS } from './hyperloglog-math.ts';

const MAGIC = 'HYLL';
const ENCODING_AT = 4;
const DENSE = 0;
const SPARSE = 1;
const CACHE_AT = 8;
const CACHE_STALE_AT = 15;
const CACHE_STALE_BIT = 0x80;
const HEADER_BYTES = 16;

const REGISTER_BITS = 6;
const REGISTER_MASK = 2 ** REGISTER_BITS - 1;
const DENSE_BYTES = HEADER_BYTES + (REGISTERS * REGISTER_BITS) / 8;

/** Redis's default for `hll-sparse-max-bytes`. */
const LONGEST_SPARSE_BYTES = 3000;
const VALUE_RUN = 0x80;
const LONG_ZERO_RUN = 0x40;
const LONGEST_VALUE_RUN = 4;
const LONGEST_SHORT_ZERO_RUN = 64;
const GREATEST_SPARSE_VALUE = 32;
/** How many runs Redis looks at for a merge after a change. The bytes depend on it. */
const MERGE_STEPS = 5;

function corruptedError(): ReplyError {
  return new ReplyError('INVALIDOBJ Corrupted HLL object detected');
}

function runValue(opcode: number): number {
  return opcode >= VALUE_RUN ? ((opcode >> 2) & 0x1f) + 1 : 0;
}

function runBytes(opcode: number): number {
  return opcode >= LONG_ZERO_RUN && opcode < VALUE_RUN ? 2 : 1;
}

function runLength(bytes: Buffer, at: number): number {
  const opcode = bytes[at];
  if (opcode >= VALUE_RUN) return (opcode & 3) + 1;
  return (opcode >= LONG_ZERO_RUN ? ((opcode & 0x3f) << 8) | bytes[at + 1] : opcode) + 1;
}

function encodeRun(value: number, length: number): number[] {
  if (length === 0) return [];
  if (value > 0) return [VALUE_RUN | ((value - 1) << 2) | (length - 1)];
  return length <= LONGEST_SHORT_ZERO_RUN ? [length - 1] : [LONG_ZERO_RUN | ((length - 1) >> 8), (length - 1) & 0xff];
}

const EMPTY_SKETCH = Buffer.concat([
  Buffer.from(MAGIC),
  Buffer.of(SPARSE),
  Buffer.alloc(HEADER_BYTES - ENCODING_AT - 1),
  Buffer.from(encodeRun(0, REGISTERS)),
]);

/** A working copy of a sketch. */
export class Sketch {
  #bytes: Buffer;

  /** Without `stored` it is empty. Throws Redis's error for a string that is no sketch. */
  constructor(stored: Buffer = EMPTY_SKETCH) {
    const hasHeader = stored.length >= HEADER_BYTES && stored.toString('latin1', 0, MAGIC.length) === MAGIC;
    const encoding = stored[ENCODING_AT];
    if (!hasHeader || !(encoding === SPARSE || (encoding === DENSE && stored.length === DENSE_BYTES))) {
      throw new ReplyError('WRONGTYPE Key is not a valid HyperLogLog string value.');
    }
    this.#bytes = Buffer.from(stored);
  }

  get bytes(): Buffer {
    return this.#bytes;
  }

  get isDense(): boolean {
    return this.#bytes[ENCODING_AT] === DENSE;
  }

  cachedCount(): bigint | undefined {
    return (this.#bytes[CACHE_STALE_AT] & CACHE_STALE_BIT) === 0 ? this.#bytes.readBigInt64LE(CACHE_AT) : undefined;
  }

  cacheCount(count: bigint): void {
    this.#bytes.writeBigInt64LE(count, CACHE_AT);
  }

  forgetCount(): void {
    this.#bytes[CACHE_STALE_AT] |= CACHE_STALE_BIT;
  }

  /** Raises each of `registers` to this sketch's, and returns them. */
  mergeInto(registers: Uint8Array = new Uint8Array(REGISTERS)): Uint8Array {
    if (this.isDense) {
      for (let i = 0; i < REGISTERS; i++) registers[i] = Math.max(registers[i], this.#denseRegister(i));
      return registers;
    }
    const bytes = this.#bytes;
    let index = 0;
    for (let at = HEADER_BYTES; at < bytes.length && index <= REGISTERS; at += runBytes(bytes[at])) {
      const value = runValue(bytes[at]);
      const end = index + runLength(bytes, at);
      for (let i = index; value > 0 && i < end; i++) registers[i] = Math.max(registers[i], value);
      index = end;
    }
    if (index !== REGISTERS) throw corruptedError();
    return registers;
  }

  makeDense(): void {
    if (this.isDense) return;
    const registers = this.mergeInto();
    this.#bytes = Buffer.concat([this.#bytes.subarray(0, HEADER_BYTES)], DENSE_BYTES);
    this.#bytes[ENCODING_AT] = DENSE;
    registers.forEach((value, index) => this.#raiseDense(index, value));
  }

  /** Makes a register at least `value`. Returns whether that changed it. */
  raise(index: number, value: number): boolean {
    if (value > GREATEST_SPARSE_VALUE) this.makeDense();
    return this.isDense ? this.#raiseDense(index, value) : this.#raiseSparse(index, value);
  }

  /** Registers are packed from the low bits of each byte up. The last one ends with the last byte. */
  #denseRegister(index: number): number {
    const bit = index * REGISTER_BITS;
    const at = HEADER_BYTES + (bit >> 3);
    const next = at + 1 < DENSE_BYTES ? this.#bytes[at + 1] : 0;
    return ((this.#bytes[at] | (next << 8)) >> (bit & 7)) & REGISTER_MASK;
  }

  #raiseDense(index: number, value: number): boolean {
    const current = this.#denseRegister(index);
    if (value <= current) return false;
    const bit = index * REGISTER_BITS;
    const at = HEADER_BYTES + (bit >> 3);
    const changedBits = (current ^ value) << (bit & 7);
    this.#bytes[at] ^= changedBits;
    if (changedBits > 0xff) this.#bytes[at + 1] ^= changedBits >> 8;
    return true;
  }

  /** Splits the run that holds the register into what is before it, the register, and what is after it. */
  #raiseSparse(index: number, value: number): boolean {
    const bytes = this.#bytes;
    let previous = HEADER_BYTES;
    let at = HEADER_BYTES;
    let first = 0;
    for (; at < bytes.length && first + runLength(bytes, at) <= index; at += runBytes(bytes[at])) {
      first += runLength(bytes, at);
      previous = at;
    }
    if (at >= bytes.length) throw corruptedError();
    const current = runValue(bytes[at]);
    if (value <= current) return false;

    const after = first + runLength(bytes, at) - index - 1;
    const runs = [...encodeRun(current, index - first), ...encodeRun(value, 1), ...encodeRun(current, after)];
    const growth = runs.length - runBytes(bytes[at]);
    if (growth > 0 && bytes.length + growth > LONGEST_SPARSE_BYTES) {
      this.makeDense();
      return this.#raiseDense(index, value);
    }
    this.#splice(at, runBytes(bytes[at]), runs);
    this.#mergeRuns(previous);
    return true;
  }

  #mergeRuns(from: number): void {
    for (let at = from, step = 0; step < MERGE_STEPS && at + 1 < this.#bytes.length; step++) {
      const bytes = this.#bytes;
      const value = runValue(bytes[at]);
      const length = runLength(bytes, at) + runLength(bytes, at + 1);
      const merges = value > 0 && runValue(bytes[at + 1]) === value && length <= LONGEST_VALUE_RUN;
      if (merges) this.#splice(at, 2, encodeRun(value, length));
      else at += runBytes(bytes[at]);
    }
  }

  #splice(at: number, count: number, runs: number[]): void {
    this.#bytes = Buffer.concat([this.#bytes.subarray(0, at), Buffer.from(runs), this.#bytes.subarray(at + count)]);
  }
}
