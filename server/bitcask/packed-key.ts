import { allocate } from '../host/bytes.ts';

export const HASH_SEED_BYTES = 8;

const USUAL_WORDS = 1024;
const FINAL_ROUNDS = 3;

export const wordsFor = (sizeBytes: number): number => (sizeBytes + 3) >>> 2;

/**
 * The key being looked for, as big-endian words padded with zeros. Entries hold keys in the same form, so hashing,
 * equality and byte order all take four bytes a step.
 */
export class PackedKey {
  words = new Int32Array(USUAL_WORDS);
  sizeBytes = 0;
  readonly #seedLow: number;
  readonly #seedHigh: number;
  /** A command finds a key and then writes it, and a pipeline often names one collection throughout. */
  #hash = 0;
  #isHashed = false;

  constructor(seed: Buffer) {
    this.#seedLow = seed.readInt32LE(0);
    this.#seedHigh = seed.readInt32LE(4);
  }

  load(bytes: Buffer, start: number, sizeBytes: number): void {
    const needed = (sizeBytes >>> 2) + 1;
    if (needed > this.words.length || this.words.length > USUAL_WORDS) {
      this.words = new Int32Array(Math.max(needed, USUAL_WORDS));
      this.#isHashed = false;
    }
    const words = this.words;
    const end = start + sizeBytes;
    let differences = sizeBytes ^ this.sizeBytes;
    let word = 0;
    let at = start;
    for (; at + 4 <= end; at += 4) {
      const next = (bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3];
      differences |= words[word] ^ next;
      words[word++] = next;
    }
    let last = 0;
    for (let shift = 24; at < end; at++, shift -= 8) last |= bytes[at] << shift;
    if ((differences | (words[word] ^ last)) !== 0) this.#isHashed = false;
    words[word] = last;
    this.sizeBytes = sizeBytes;
  }

  /** The rounds of HalfSipHash-1-3. It is keyed, so a client cannot choose keys that share a bucket. */
  hash(): number {
    if (this.#isHashed) return this.#hash;
    const words = this.words;
    const last = this.sizeBytes >>> 2;
    let v0 = this.#seedLow;
    let v1 = this.#seedHigh;
    let v2 = v0 ^ 0x6c796765;
    let v3 = v1 ^ 0x74656462;
    for (let round = 0; round <= last + FINAL_ROUNDS; round++) {
      let word = 0;
      if (round < last) word = words[round];
      else if (round === last) word = words[round] | (this.sizeBytes & 0xff);
      else if (round === last + 1) v2 ^= 0xff;
      v3 ^= word;
      v0 = (v0 + v1) | 0;
      v1 = ((v1 << 5) | (v1 >>> 27)) ^ v0;
      v0 = (v0 << 16) | (v0 >>> 16);
      v2 = (v2 + v3) | 0;
      v3 = ((v3 << 8) | (v3 >>> 24)) ^ v2;
      v0 = (v0 + v3) | 0;
      v3 = ((v3 << 7) | (v3 >>> 25)) ^ v0;
      v2 = (v2 + v1) | 0;
      v1 = ((v1 << 13) | (v1 >>> 19)) ^ v2;
      v2 = (v2 << 16) | (v2 >>> 16);
      v0 ^= word;
    }
    this.#isHashed = true;
    return (this.#hash = v1 ^ v3);
  }

  /** Negative, zero or positive as this key sorts before, with or after the one packed at `other[at]`. */
  compare(other: Int32Array, at: number, otherSizeBytes: number): number {
    const words = this.words;
    const shared = wordsFor(Math.min(this.sizeBytes, otherSizeBytes));
    for (let word = 0; word < shared; word++) {
      if (words[word] !== other[at + word]) return words[word] >>> 0 < other[at + word] >>> 0 ? -1 : 1;
    }
    return this.sizeBytes - otherSizeBytes;
  }
}

export function unpackKey(words: Int32Array, at: number, sizeBytes: number): Buffer {
  const key = allocate(sizeBytes);
  for (let byte = 0; byte < sizeBytes; byte++) key[byte] = words[at + (byte >>> 2)] >>> (24 - 8 * (byte & 3));
  return key;
}
