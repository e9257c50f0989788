import { copyBytes } from '../host/bytes.ts';
import { EMPTY } from '../keyspace/layout.ts';
import { PREFIX } from './format.ts';

/** Gathers small writes into chunks. Numbers are little-endian, but for RDB's lengths. */
export class Output {
  readonly #chunkBytes: number;
  readonly #emit: (chunk: Buffer) => void;
  #chunk = EMPTY;
  #at = 0;
  #emittedBytes = 0;

  /** `emit` may keep its chunks. */
  constructor(chunkBytes: number, emit: (chunk: Buffer) => void) {
    this.#chunkBytes = chunkBytes;
    this.#emit = emit;
  }

  /** How many bytes have been written. */
  get offset(): number {
    return this.#emittedBytes + this.#at;
  }

  flush(): void {
    if (this.#at > 0) this.#pass(this.#chunk.subarray(0, this.#at));
    this.#chunk = EMPTY;
    this.#at = 0;
  }

  byte(value: number): void {
    const at = this.#reserve(1);
    this.#chunk[at] = value;
  }

  uint32(value: number): void {
    const at = this.#reserve(4);
    this.#chunk.writeUInt32LE(value, at);
  }

  int64(value: bigint): void {
    const at = this.#reserve(8);
    this.#chunk.writeBigInt64LE(BigInt.asIntN(64, value), at);
  }

  double(value: number): void {
    const at = this.#reserve(8);
    this.#chunk.writeDoubleLE(value, at);
  }

  /** Long ones are passed on as they are, so they must never change. */
  bytes(bytes: Buffer): void {
    if (bytes.length > this.#chunkBytes) {
      this.flush();
      this.#pass(bytes);
    } else {
      const at = this.#reserve(bytes.length);
      copyBytes(bytes, 0, bytes.length, this.#chunk, at);
    }
  }

  /** A negative one is written as its 64 bits. */
  length(value: number | bigint): void {
    const small = Number(value);
    if (small < 0 || small >= 2 ** 32) {
      this.byte(PREFIX.sixtyFourBits);
      const at = this.#reserve(8);
      this.#chunk.writeBigUInt64BE(BigInt.asUintN(64, BigInt(value)), at);
    } else if (small >= 2 ** 14) {
      this.byte(PREFIX.thirtyTwoBits);
      const at = this.#reserve(4);
      this.#chunk.writeUInt32BE(small, at);
    } else {
      if (small >= PREFIX.fourteenBits) this.byte(PREFIX.fourteenBits | (small >> 8));
      this.byte(small);
    }
  }

  /** With its length before it. */
  string(bytes: Buffer): void {
    this.length(bytes.length);
    this.bytes(bytes);
  }

  /** Returns where to write. It may replace `#chunk`, so call it before naming that. */
  #reserve(sizeBytes: number): number {
    if (this.#at + sizeBytes > this.#chunk.length) {
      this.flush();
      this.#chunk = Buffer.allocUnsafe(this.#chunkBytes);
    }
    this.#at += sizeBytes;
    return this.#at - sizeBytes;
  }

  #pass(chunk: Buffer): void {
    this.#emittedBytes += chunk.length;
    this.#emit(chunk);
  }
}
