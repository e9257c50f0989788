/** The hash and the estimator of a HyperLogLog. Both are Redis's choices, so that sketches and counts are the same. */

const INDEX_BITS = 14;
export const REGISTERS = 2 ** INDEX_BITS;
/** The bits of the hash that are left for the run of zeros. */
const RUN_BITS = 64 - INDEX_BITS;

const MURMUR_SEED = 0xadc83b19n;
const MURMUR_FACTOR = 0xc6a4a7935bd1e995n;

function scramble(word: bigint): bigint {
  return BigInt.asUintN(64, word * MURMUR_FACTOR);
}

/** Austin Appleby's MurmurHash64A. */
function murmur64(bytes: Buffer): bigint {
  let hash = MURMUR_SEED ^ scramble(BigInt(bytes.length));
  const tailStart = bytes.length - (bytes.length % 8);
  for (let at = 0; at < tailStart; at += 8) {
    const word = scramble(bytes.readBigUInt64LE(at));
    hash = scramble(hash ^ scramble(word ^ (word >> 47n)));
  }
  if (tailStart < bytes.length) {
    let tail = 0n;
    for (let at = bytes.length - 1; at >= tailStart; at--) tail = (tail << 8n) | BigInt(bytes[at]);
    hash = scramble(hash ^ tail);
  }
  hash = scramble(hash ^ (hash >> 47n));
  return hash ^ (hash >> 47n);
}

/** The register that an element falls in, and the least value that it must then hold. */
export function observe(element: Buffer): { index: number; value: number } {
  const hash = murmur64(element);
  let value = 1;
  for (let rest = Number(hash >> BigInt(INDEX_BITS)); rest % 2 === 0 && value <= RUN_BITS; rest /= 2) value++;
  return { index: Number(BigInt.asUintN(INDEX_BITS, hash)), value };
}

/** The improved estimator of Otmar Ertl, "New cardinality estimation algorithms for HyperLogLog sketches" (2017). */
export function estimate(registers: Uint8Array): number {
  const histogram = new Uint16Array(64);
  for (let i = 0; i < REGISTERS; i++) histogram[registers[i]]++;
  let z = REGISTERS * tau(1 - histogram[RUN_BITS + 1] / REGISTERS);
  for (let value = RUN_BITS; value >= 1; value--) z = (z + histogram[value]) / 2;
  z += REGISTERS * sigma(histogram[0] / REGISTERS);
  return Math.round(((Math.LOG2E / 2) * REGISTERS * REGISTERS) / z);
}

/** The correction for empty registers. The series converges to a double's precision within a few dozen terms. */
function sigma(share: number): number {
  if (share === 1) return Infinity;
  let sum = share;
  for (let power = share * share, weight = 1; sum + power * weight !== sum; power *= power, weight *= 2) {
    sum += power * weight;
  }
  return sum;
}

/** The correction for saturated registers. */
function tau(share: number): number {
  if (share === 0 || share === 1) return 0;
  let sum = 1 - share;
  for (let root = Math.sqrt(share), weight = 0.5; ; root = Math.sqrt(root), weight /= 2) {
    const next = sum - (1 - root) ** 2 * weight;
    if (next === sum) return sum / 3;
    sum = next;
  }
}
