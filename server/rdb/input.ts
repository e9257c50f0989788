import { viewOf } from '../host/bytes.ts';
import { KIB, MAX_ARGUMENT_BYTES, MAX_STRING_BYTES } from '../host/limits.ts';
import { EMPTY } from '../keyspace/layout.ts';
import { Crc64 } from './crc64.ts';
import { check, RdbError } from './errors.ts';
import { PREFIX } from './format.ts';
import { LzfExpander } from './lzf.ts';
import type { Part } from './parts.ts';

/** Reads `Result`, and yields `Item`s on the way. It yields `undefined` when its `Input` needs to be fed. */
export type Reading<Result, Item = never> = Generator<Item | undefined, Result, undefined>;

const SLICE_BYTES = 256 * KIB;
/** This much expands to less than 1 MiB. */
const PACKED_SLICE_BYTES = 8 * KIB;

const STRING_TOO_LONG = `a string is longer than the limit of ${MAX_STRING_BYTES} bytes`;
const CUT = 'it is cut short';

/** RDB's lengths and strings, from bytes that arrive in chunks. What lies within one chunk is not copied. */
export class Input {
  readonly #longestBytes: number;
  #chunk = EMPTY;
  #memory = EMPTY.buffer;
  #memoryOffset = 0;
  #at = 0;
  #earlierBytes = 0;
  #ended = false;
  readonly #crc = new Crc64();
  /** How much of the chunk the checksum has taken in. */
  #summedTo = 0;

  /** `longestBytes` bounds a string that is read whole: a key, an element, or a collection in a compact encoding. */
  constructor(longestBytes = MAX_ARGUMENT_BYTES) {
    this.#longestBytes = longestBytes;
  }

  /** An input that has all its bytes, and so never asks for more. */
  static of(bytes: Buffer, longestBytes?: number): Input {
    const input = new Input(longestBytes);
    input.feed(bytes);
    input.feed(undefined);
    return input;
  }

  /** How many bytes have been read. */
  get offset(): number {
    return this.#earlierBytes + this.#at;
  }

  /** What has been fed and not read. */
  get rest(): Buffer {
    return this.#chunk.subarray(this.#at);
  }

  /** Gives the chunk that a reading has asked for, which must never change, or `undefined` if there is no more. */
  feed(chunk: Buffer | undefined): void {
    if (chunk === undefined) {
      this.#ended = true;
      return;
    }
    this.#sum();
    this.#earlierBytes += this.#chunk.length;
    this.#chunk = chunk;
    this.#memory = chunk.buffer;
    this.#memoryOffset = chunk.byteOffset;
    this.#at = this.#summedTo = 0;
  }

  /** Of all that has been read. */
  checksum(): Buffer {
    this.#sum();
    return this.#crc.digest();
  }

  /** The next byte if it has been fed. Asking this first spares the usual case a generator, which costs far more. */
  readyByte(): number | undefined {
    return this.#at < this.#chunk.length ? this.#chunk[this.#at++] : undefined;
  }

  *byte(): Reading<number> {
    while (this.#isDrained()) yield;
    return this.#chunk[this.#at++];
  }

  *bytes(sizeBytes: number): Reading<Buffer> {
    const ready = this.#readyBytes(sizeBytes);
    if (ready !== undefined) return ready;
    check(!this.#ended, CUT);
    const whole = Buffer.allocUnsafe(sizeBytes);
    for (let filled = 0; filled < sizeBytes;) {
      while (this.#isDrained()) yield;
      filled += this.#take(sizeBytes - filled).copy(whole, filled);
    }
    return whole;
  }

  /** Beyond 2^53 it is rounded. */
  *length(): Reading<number> {
    return yield* this.#lengthAfter(yield* this.byte());
  }

  *bigLength(): Reading<bigint> {
    const prefix = this.readyByte() ?? (yield* this.byte());
    if (prefix === PREFIX.sixtyFourBits) return (yield* this.bytes(8)).readBigUInt64BE();
    return BigInt(yield* this.#lengthAfter(prefix));
  }

  /** A whole string, such as a key or an element. */
  *string(): Reading<Buffer> {
    const prefix = this.readyByte() ?? (yield* this.byte());
    if (prefix === PREFIX.lzf) {
      const packedBytes = yield* this.length();
      const sizeBytes = yield* this.length();
      this.#checkSize(Math.max(packedBytes, sizeBytes));
      return new LzfExpander(packedBytes, sizeBytes).expand(yield* this.bytes(packedBytes));
    }
    if (prefix >= PREFIX.int8) return yield* this.#digitsAfter(prefix);
    const sizeBytes = this.#readyLengthAfter(prefix) ?? (yield* this.#lengthAfter(prefix));
    this.#checkSize(sizeBytes);
    return this.#readyBytes(sizeBytes) ?? (yield* this.bytes(sizeBytes));
  }

  /** A string that need not fit in memory, as one slice or more. */
  *slices(): Reading<void, Part> {
    const prefix = this.readyByte() ?? (yield* this.byte());
    if (prefix === PREFIX.lzf) {
      const packedBytes = yield* this.length();
      const sizeBytes = yield* this.length();
      check(sizeBytes <= MAX_STRING_BYTES, STRING_TOO_LONG);
      for (const lzf = new LzfExpander(packedBytes, sizeBytes); lzf.packedLeftBytes > 0;) {
        yield {
          kind: 'slice',
          bytes: lzf.expand(yield* this.bytes(Math.min(lzf.packedLeftBytes, PACKED_SLICE_BYTES))),
        };
      }
    } else if (prefix >= PREFIX.int8) {
      yield { kind: 'slice', bytes: yield* this.#digitsAfter(prefix) };
    } else {
      let leftBytes = this.#readyLengthAfter(prefix) ?? (yield* this.#lengthAfter(prefix));
      check(leftBytes <= MAX_STRING_BYTES, STRING_TOO_LONG);
      do {
        const sizeBytes = Math.min(leftBytes, SLICE_BYTES);
        yield { kind: 'slice', bytes: this.#readyBytes(sizeBytes) ?? (yield* this.bytes(sizeBytes)) };
      } while ((leftBytes -= SLICE_BYTES) > 0);
    }
  }

  #readyBytes(sizeBytes: number): Buffer | undefined {
    return sizeBytes <= this.#chunk.length - this.#at ? this.#take(sizeBytes) : undefined;
  }

  /** A length of up to 14 bits, if it has all been fed. */
  #readyLengthAfter(prefix: number): number | undefined {
    if (prefix < PREFIX.fourteenBits) return prefix;
    const low = prefix < PREFIX.thirtyTwoBits ? this.readyByte() : undefined;
    return low === undefined ? undefined : ((prefix - PREFIX.fourteenBits) << 8) | low;
  }

  *#lengthAfter(prefix: number): Reading<number> {
    if (prefix < PREFIX.fourteenBits) return prefix;
    if (prefix < PREFIX.thirtyTwoBits) return ((prefix - PREFIX.fourteenBits) << 8) | (yield* this.byte());
    if (prefix === PREFIX.thirtyTwoBits) return (yield* this.bytes(4)).readUInt32BE();
    if (prefix === PREFIX.sixtyFourBits) return Number((yield* this.bytes(8)).readBigUInt64BE());
    throw new RdbError(`no length starts with the byte ${prefix}`);
  }

  *#digitsAfter(prefix: number): Reading<Buffer> {
    if (prefix > PREFIX.int32) throw new RdbError(`no string starts with the byte ${prefix}`);
    const sizeBytes = 1 << (prefix - PREFIX.int8);
    return Buffer.from(String((yield* this.bytes(sizeBytes)).readIntLE(0, sizeBytes)), 'latin1');
  }

  #checkSize(sizeBytes: number): void {
    if (sizeBytes <= this.#longestBytes) return;
    throw new RdbError(`a key or an element is longer than the limit of ${this.#longestBytes} bytes`);
  }

  #isDrained(): boolean {
    if (this.#at < this.#chunk.length) return false;
    check(!this.#ended, CUT);
    return true;
  }

  #take(mostBytes: number): Buffer {
    const start = this.#at;
    this.#at = Math.min(start + mostBytes, this.#chunk.length);
    return viewOf(this.#memory, this.#memoryOffset + start, this.#at - start);
  }

  #sum(): void {
    this.#crc.add(this.#chunk.subarray(this.#summedTo, this.#at));
    this.#summedTo = this.#at;
  }
}

/** The result of a reading of an input that has all its bytes. */
export function resultOf<Result>(reading: Reading<Result>): Result {
  const step = reading.next();
  check(step.done === true, CUT);
  return step.value;
}
