/**
 * The x87's 80-bit floating point, in which Redis computes INCRBYFLOAT and HINCRBYFLOAT. Its eleven bits beyond a
 * double are why 0.1 and 0.2 add up to 0.3 there.
 */
import { ReplyError } from '../resp/reply.ts';
import { NOT_A_FLOAT } from './errors.ts';
import { bitLength, divideToNearest, roundToFormat, scanFloat } from './float-text.ts';
import type { BinaryFloat, FloatFormat } from './float-text.ts';

/** The sign is the significand's. That of an infinity never matters here. */
export type LongDouble = BinaryFloat | 'infinite';

const EXTENDED: FloatFormat = { precisionBits: 64, leastExponent: -16445 };
const OVERFLOW_EXPONENT = 16384;
const PRINTED_DECIMALS = 17;

export const LONG_DOUBLE_ZERO: LongDouble = { significand: 0n, exponent: 0 };

function nearest(numerator: bigint, denominator: bigint, exponent: number): LongDouble {
  const rounded = roundToFormat(numerator < 0n ? -numerator : numerator, denominator, exponent, EXTENDED);
  if (rounded.significand === 0n) return LONG_DOUBLE_ZERO;
  if (bitLength(rounded.significand) + rounded.exponent > OVERFLOW_EXPONENT) return 'infinite';
  return numerator < 0n ? { significand: -rounded.significand, exponent: rounded.exponent } : rounded;
}

export function parseLongDouble(text: Buffer): LongDouble | undefined {
  const scanned = scanFloat(text.toString('latin1'));
  if (scanned === undefined) return undefined;
  const { negative, radix, digits, exponent } = scanned;
  if (digits === undefined) return 'infinite';
  const whole = BigInt(radix === 16 ? `0x${digits}` : digits) * (negative ? -1n : 1n);
  if (whole === 0n) return LONG_DOUBLE_ZERO;
  // A power of ten is that power of five and of two.
  const fives = radix === 16 ? 1n : 5n ** BigInt(Math.abs(exponent));
  const value = exponent < 0 ? nearest(whole, fives, exponent) : nearest(whole * fives, 1n, exponent);
  return value === 'infinite' || value === LONG_DOUBLE_ZERO ? undefined : value;
}

export function toLongDouble(text: Buffer, error: string = NOT_A_FLOAT): LongDouble {
  const value = parseLongDouble(text);
  if (value === undefined) throw new ReplyError(error);
  return value;
}

/** The sum as Redis stores and returns it. Throws Redis's error if it is not finite. */
export function formatSum(left: LongDouble, right: LongDouble): Buffer {
  const sum = left === 'infinite' || right === 'infinite' ? 'infinite' : add(left, right);
  if (sum === 'infinite') throw new ReplyError('ERR increment would produce NaN or Infinity');
  return Buffer.from(format(sum), 'latin1');
}

function add(left: BinaryFloat, right: BinaryFloat): LongDouble {
  const exponent = Math.min(left.exponent, right.exponent);
  const aligned = (term: BinaryFloat): bigint => term.significand << BigInt(term.exponent - exponent);
  return nearest(aligned(left) + aligned(right), 1n, exponent);
}

/** Seventeen decimals, less the trailing zeros. */
function format({ significand, exponent }: BinaryFloat): string {
  const magnitude = (significand < 0n ? -significand : significand) * 10n ** BigInt(PRINTED_DECIMALS);
  const scaled = exponent < 0 ? divideToNearest(magnitude, 1n << BigInt(-exponent)) : magnitude << BigInt(exponent);
  const digits = scaled.toString().padStart(PRINTED_DECIMALS + 1, '0');
  const fraction = digits.slice(-PRINTED_DECIMALS).replace(/0+$/, '');
  const sign = significand < 0n && scaled !== 0n ? '-' : '';
  return sign + digits.slice(0, -PRINTED_DECIMALS) + (fraction === '' ? '' : `.${fraction}`);
}
