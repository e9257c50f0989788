/**
 * The subkeys of a list are positions: fixed-point numbers with 7 bytes before the point and up to 16 after it.
 * Pushes take whole numbers, and an insertion takes a fraction between its neighbours.
 */
import { allocate } from '../host/bytes.ts';

const WHOLE_BYTES = 7;
const FRACTION_BYTES = 16;
export const LONGEST_POSITION_BYTES = WHOLE_BYTES + FRACTION_BYTES;

/** Pushes move away from here on both sides. At a million a second, one list would run out in 142 years. */
const ORIGIN = 2 ** 52;

/** A run of 2^level elements on each side of an insertion is spread out if that leaves gaps of 2^(level × this). */
const GAP_BITS_PER_LEVEL = 4n;

/** The whole position at `offset` from the origin. */
export function wholePosition(offset: number): Buffer {
  const whole = ORIGIN + offset;
  const position = allocate(WHOLE_BYTES);
  position.writeUIntBE(Math.floor(whole / 2 ** 32), 0, 3);
  position.writeUInt32BE(whole >>> 0, 3);
  return position;
}

function toNumber(position: Buffer): bigint {
  return BigInt(`0x${position.toString('hex').padEnd(2 * LONGEST_POSITION_BYTES, '0')}`);
}

function toPosition(number: bigint): Buffer {
  const bytes = Buffer.from(number.toString(16).padStart(2 * LONGEST_POSITION_BYTES, '0'), 'hex');
  let length = bytes.length;
  while (length > WHOLE_BYTES && bytes[length - 1] === 0) length--;
  return bytes.subarray(0, length);
}

/** New positions for the elements from index `start` on, with one for the inserted element among them. */
export interface Placement {
  readonly start: number;
  readonly positions: readonly Buffer[];
}

/**
 * Finds room for an element before the one at `index`. `positionAt` also gives free bounds, at -1 and at `length`.
 *
 * Nearly always there is room between the neighbours, and nothing moves. Some 128 insertions at one spot use it up.
 * Then the shortest run around the spot that is sparse enough is spread evenly. A longer run must be sparser, so that
 * it is seldom spread again: an insertion moves O(log n) elements, amortized.
 */
export function placeBefore(index: number, length: number, positionAt: (index: number) => Buffer): Placement {
  for (let level = 0n, reach = 0; ; level++, reach = Math.max(1, 2 * reach)) {
    const start = Math.max(0, index - reach);
    const end = Math.min(length, index + reach);
    const low = toNumber(positionAt(start - 1));
    const count = end - start + 1;
    const gap = (toNumber(positionAt(end)) - low) / BigInt(count + 1);
    if (gap >> (level * GAP_BITS_PER_LEVEL) > 0n || end - start === length) {
      return { start, positions: Array.from({ length: count }, (_, i) => toPosition(low + BigInt(i + 1) * gap)) };
    }
  }
}
