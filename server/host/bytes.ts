/** What the hot path uses in place of `Buffer`'s own methods, whose checks and calls into C++ dwarf a short key. */
import { Buffer } from 'node:buffer';
import { KIB } from './limits.ts';

type ViewConstructor = new (memory: ArrayBufferLike, offset: number, sizeBytes: number) => Buffer;

/** The class of every buffer, which is what `subarray` ends in after it has asked C++ for the memory. */
const View = Reflect.get(Buffer, Symbol.species) as ViewConstructor;

const POOL_BYTES = 8 * KIB;
/** Below this a loop is faster than `set`, and below the second it is faster than `copy`. */
const SHORT_SET_BYTES = 16;
const SHORT_COPY_BYTES = 64;
const LONGEST_SCRATCH_BYTES = 256;

const pool = { memory: new ArrayBuffer(0), usedBytes: POOL_BYTES };

export function viewOf(memory: ArrayBufferLike, offset: number, sizeBytes: number): Buffer {
  return new View(memory, offset, sizeBytes);
}

/** As `Buffer.allocUnsafe`. A short one keeps its whole pool alive. */
export function allocate(sizeBytes: number): Buffer {
  if (sizeBytes > POOL_BYTES / 8) return Buffer.allocUnsafe(sizeBytes);
  if (pool.usedBytes + sizeBytes >= POOL_BYTES) {
    pool.memory = Buffer.allocUnsafeSlow(POOL_BYTES).buffer;
    pool.usedBytes = 0;
  }
  pool.usedBytes += sizeBytes;
  return new View(pool.memory, pool.usedBytes - sizeBytes, sizeBytes);
}

export function copyBytes(from: Buffer, start: number, sizeBytes: number, into: Buffer, at: number): void {
  if (sizeBytes >= SHORT_SET_BYTES && sizeBytes === from.length) into.set(from, at);
  else if (sizeBytes >= SHORT_COPY_BYTES) from.copy(into, at, start, start + sizeBytes);
  else for (let done = 0; done < sizeBytes; done++) into[at + done] = from[start + done];
}

/** The bytes from `start` up to `end`: a copy if they are few, and otherwise a view. Neither may be written to. */
export function partOf(bytes: Buffer, start: number, end = bytes.length): Buffer {
  if (end - start >= SHORT_COPY_BYTES / 2) return bytes.subarray(start, end);
  const part = allocate(end - start);
  for (let at = start; at < end; at++) part[at - start] = bytes[at];
  return part;
}

/** A copy, which may be written to. */
export function copyOf(bytes: Buffer): Buffer {
  const copy = allocate(bytes.length);
  copyBytes(bytes, 0, bytes.length, copy, 0);
  return copy;
}

/** A short text as Latin-1. */
export function bytesOf(text: string): Buffer {
  const bytes = allocate(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes;
}

/** The signed little-endian word at `at`. */
export function wordAt(bytes: Buffer, at: number): number {
  return bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
}

/** Lends the same memory again and again, for bytes that are used at once and then forgotten. */
export class Scratch {
  readonly #views: Buffer[];

  constructor() {
    const memory = new ArrayBuffer(LONGEST_SCRATCH_BYTES);
    this.#views = Array.from({ length: LONGEST_SCRATCH_BYTES + 1 }, (_, sizeBytes) => viewOf(memory, 0, sizeBytes));
  }

  /** Valid until the next call. */
  take(sizeBytes: number): Buffer {
    return sizeBytes <= LONGEST_SCRATCH_BYTES ? this.#views[sizeBytes] : allocate(sizeBytes);
  }
}
