/**
 * A place is a member of a sorted set whose score is its geohash: the bits of its column and row in a grid of
 * 2^26 by 2^26 cells, interleaved. The order of each calculation is Redis's, so that the last digit is too.
 */

export const MAX_LONGITUDE = 180;
/** Where the Web Mercator projection ends. */
export const MAX_LATITUDE = 85.05112878;
/** The bits of a column or a row in the grid of scores. */
export const FINEST_STEP = 26;

const BASE_32 = '0123456789bcdefghjkmnpqrstuvwxyz';

/** In degrees. */
export interface Point {
  readonly longitude: number;
  readonly latitude: number;
}

/** Which of 2^step equal parts of the range from -max to max holds `degrees`. For max itself it is one too many. */
export function partOf(degrees: number, max: number, step: number): number {
  return Math.floor(((degrees + max) / (2 * max)) * 2 ** step);
}

/** The degrees at which such a part starts. */
export function startOfPart(part: number, max: number, step: number): number {
  return -max + (part / 2 ** step) * (2 * max);
}

/** Moves bit n of a 16-bit number to bit 2n. */
function spread(bits: number): number {
  bits = (bits | (bits << 8)) & 0x00ff00ff;
  bits = (bits | (bits << 4)) & 0x0f0f0f0f;
  bits = (bits | (bits << 2)) & 0x33333333;
  return (bits | (bits << 1)) & 0x55555555;
}

/** Moves bit 2n of a 32-bit number to bit n. */
function squeeze(bits: number): number {
  bits &= 0x55555555;
  bits = (bits | (bits >>> 1)) & 0x33333333;
  bits = (bits | (bits >>> 2)) & 0x0f0f0f0f;
  bits = (bits | (bits >>> 4)) & 0x00ff00ff;
  return (bits | (bits >>> 8)) & 0xffff;
}

export function interleave(column: number, row: number): number {
  const high = 2 * spread(column >>> 16) + spread(row >>> 16);
  return high * 2 ** 32 + (2 * spread(column & 0xffff) + spread(row & 0xffff));
}

export function scoreOfPoint({ longitude, latitude }: Point): number {
  return interleave(partOf(longitude, MAX_LONGITUDE, FINEST_STEP), partOf(latitude, MAX_LATITUDE, FINEST_STEP));
}

function middleOfPart(part: number, max: number): number {
  const middle = (startOfPart(part, max, FINEST_STEP) + startOfPart((part + 1) >>> 0, max, FINEST_STEP)) / 2;
  return Math.min(max, middle);
}

/** The middle of a score's cell. A score that ZADD gave is first cut to 64 bits, as C does on x86. */
export function pointOfScore(score: number): Point {
  const bits = score >= 2 ** 64 ? 0 : Math.trunc(Math.max(score, -(2 ** 63)));
  const high = Math.floor(bits / 2 ** 32) >>> 0;
  const low = bits >>> 0;
  return {
    longitude: middleOfPart(squeeze(high >>> 1) * 2 ** 16 + squeeze(low >>> 1), MAX_LONGITUDE),
    latitude: middleOfPart(squeeze(high) * 2 ** 16 + squeeze(low), MAX_LATITUDE),
  };
}

/** The standard geohash, whose grid reaches the poles. Its eleventh character is beyond a score's bits, and is 0. */
export function geohashText({ longitude, latitude }: Point): string {
  const column = partOf(longitude, MAX_LONGITUDE, FINEST_STEP) % 2 ** FINEST_STEP;
  const bits = interleave(column, partOf(latitude, 90, FINEST_STEP));
  let text = '';
  for (let shift = 2 * FINEST_STEP - 5; shift > 0; shift -= 5) text += BASE_32[Math.floor(bits / 2 ** shift) % 32];
  return `${text}0`;
}
