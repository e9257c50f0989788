/** The Jones polynomial, reflected. */
const POLYNOMIAL = 0x95ac9329ac4bc9b5n;
const SLICES = 8;

/** The halves of entry `256 * n + b`: the remainder of the byte b followed by n zero bytes. */
const LOW = new Int32Array(256 * SLICES);
const HIGH = new Int32Array(256 * SLICES);
for (let byte = 0; byte < 256; byte++) {
  let remainder = BigInt(byte);
  for (let bit = 0; bit < 8; bit++) remainder = (remainder >> 1n) ^ (remainder & 1n ? POLYNOMIAL : 0n);
  LOW[byte] = Number(remainder & 0xffffffffn);
  HIGH[byte] = Number(remainder >> 32n);
}
for (let at = 256; at < LOW.length; at++) {
  const [low, high] = [LOW[at - 256], HIGH[at - 256]];
  LOW[at] = ((low >>> 8) | (high << 24)) ^ LOW[low & 0xff];
  HIGH[at] = (high >>> 8) ^ HIGH[low & 0xff];
}

/** Redis's CRC-64, which starts from 0 and is not inverted. It takes eight bytes a step, in two 32-bit halves. */
export class Crc64 {
  #low = 0;
  #high = 0;

  add(bytes: Buffer): this {
    const words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    const { length } = bytes;
    let low = this.#low | 0;
    let high = this.#high | 0;
    let at = 0;
    for (; at + SLICES <= length; at += SLICES) {
      const first = low ^ words.getInt32(at, true);
      const second = high ^ words.getInt32(at + 4, true);
      const a = 0x700 | (first & 0xff);
      const b = 0x600 | ((first >>> 8) & 0xff);
      const c = 0x500 | ((first >>> 16) & 0xff);
      const d = 0x400 | (first >>> 24);
      const e = 0x300 | (second & 0xff);
      const f = 0x200 | ((second >>> 8) & 0xff);
      const g = 0x100 | ((second >>> 16) & 0xff);
      const h = second >>> 24;
      low = LOW[a] ^ LOW[b] ^ LOW[c] ^ LOW[d] ^ LOW[e] ^ LOW[f] ^ LOW[g] ^ LOW[h];
      high = HIGH[a] ^ HIGH[b] ^ HIGH[c] ^ HIGH[d] ^ HIGH[e] ^ HIGH[f] ^ HIGH[g] ^ HIGH[h];
    }
    for (; at < length; at++) {
      const entry = (low ^ bytes[at]) & 0xff;
      low = ((low >>> 8) | (high << 24)) ^ LOW[entry];
      high = (high >>> 8) ^ HIGH[entry];
    }
    this.#low = low;
    this.#high = high;
    return this;
  }

  /** Little-endian, as it is stored. */
  digest(): Buffer {
    const digest = Buffer.allocUnsafe(8);
    digest.writeInt32LE(this.#low, 0);
    digest.writeInt32LE(this.#high, 4);
    return digest;
  }
}
