import { copyBytes, viewOf } from '../host/bytes.ts';
import { KIB, MIB } from '../host/limits.ts';
import { ReadGate } from './read-gate.ts';

export const NOT_CACHED = 0;
export const DEFAULT_CACHE_BYTES = 64 * MIB;

/** An address is a chunk's number times this, plus an offset. Numbers are never used again. */
const CHUNK_SPAN = 256 * KIB;
const MIN_CHUNKS = 16;
const DEFAULT_POOL_THREADS = 4;

/**
 * Recently used values, for all the stores of a process. Values are appended to chunks and the oldest chunk is
 * dropped, so there is no index to keep and a view of a value stays valid. A value that is read shortly before its
 * chunk goes is appended again, which keeps the hot ones in.
 */
export class ValueCache {
  readonly capacityBytes: number;
  /** Stores that share a cache share a disk and a thread pool, so they share this too. */
  readonly gate: ReadGate;
  sizeBytes = 0;
  readonly #chunkBytes: number;
  readonly #chunks: ArrayBuffer[] = [];
  #firstChunk = 1;
  #fadingBelow = 0;
  /** The chunk that takes small values. */
  #open = Buffer.alloc(0);
  #openAddress = NOT_CACHED;
  #openUsed = 0;

  /** `poolThreads` is the size of libuv's pool. Reads get half, so that a sync never waits for a thread. */
  constructor(capacityBytes: number, poolThreads = DEFAULT_POOL_THREADS) {
    this.gate = new ReadGate(Math.ceil(poolThreads / 2));
    this.capacityBytes = capacityBytes;
    this.#chunkBytes = Math.min(CHUNK_SPAN, Math.floor(capacityBytes / MIN_CHUNKS));
  }

  /** Whether a value is small enough not to push a good part of the others out. */
  welcomes(sizeBytes: number): boolean {
    return sizeBytes <= this.capacityBytes / MIN_CHUNKS;
  }

  has(address: number): boolean {
    return address >= this.#firstChunk * CHUNK_SPAN;
  }

  isFading(address: number): boolean {
    return address < this.#fadingBelow;
  }

  view(address: number, sizeBytes: number): Buffer {
    const chunk = Math.floor(address / CHUNK_SPAN);
    const offset = (address - chunk * CHUNK_SPAN) | 0;
    return viewOf(this.#chunks[(chunk - this.#firstChunk) | 0], offset, sizeBytes);
  }

  /** Copies a value in and returns its address. Even one larger than the cache stays until the next is added. */
  add(bytes: Buffer, start: number, sizeBytes: number): number {
    if (sizeBytes > this.#chunkBytes / 4) {
      const chunk = Buffer.allocUnsafeSlow(sizeBytes);
      copyBytes(bytes, start, sizeBytes, chunk, 0);
      return this.#append(chunk.buffer);
    }
    if (this.#openUsed + sizeBytes > this.#open.length || this.#openAddress < this.#fadingBelow) {
      this.#open = Buffer.allocUnsafeSlow(this.#chunkBytes);
      this.#openAddress = this.#append(this.#open.buffer);
      this.#openUsed = 0;
    }
    copyBytes(bytes, start, sizeBytes, this.#open, this.#openUsed);
    this.#openUsed += sizeBytes;
    return this.#openAddress + this.#openUsed - sizeBytes;
  }

  #append(chunk: ArrayBuffer): number {
    const chunks = this.#chunks;
    this.sizeBytes += chunk.byteLength;
    while (this.sizeBytes > this.capacityBytes && chunks.length > 0) {
      this.sizeBytes -= chunks[0].byteLength;
      chunks.shift();
      this.#firstChunk++;
    }
    chunks.push(chunk);
    const fading = this.sizeBytes > 0.75 * this.capacityBytes ? chunks.length >> 2 : 0;
    this.#fadingBelow = (this.#firstChunk + fading) * CHUNK_SPAN;
    return (this.#firstChunk + chunks.length - 1) * CHUNK_SPAN;
  }
}
