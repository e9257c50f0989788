import { type RecordHeader, TOMBSTONE_KIND } from './record.ts';

/** CRCs are linear, so two differences could cancel in a plain sum of them. Each multiplier gives a bijection. */
function scramble(fingerprint: number, multiplier: number): number {
  let word = Math.imul(fingerprint ^ (fingerprint >>> 16), multiplier);
  word = Math.imul(word ^ (word >>> 15), multiplier);
  return word ^ (word >>> 16);
}

/** A sum over the content of live records. It depends on neither their order, their age nor their place on disk. */
export class Digest {
  #low = 0;
  #high = 0;

  /** Adds a record with a `sign` of 1, and takes it away with -1. */
  add({ kind, fingerprint }: RecordHeader, sign: 1 | -1): void {
    if (kind === TOMBSTONE_KIND) return;
    this.#low = (this.#low + Math.imul(sign, scramble(fingerprint, 0x7feb352d))) | 0;
    this.#high = (this.#high + Math.imul(sign, scramble(~fingerprint, 0x2c1b3c6d))) | 0;
  }

  copy(): Digest {
    const copy = new Digest();
    copy.#low = this.#low;
    copy.#high = this.#high;
    return copy;
  }

  toString(): string {
    return [this.#high, this.#low].map((word) => (word >>> 0).toString(16).padStart(8, '0')).join('');
  }
}
