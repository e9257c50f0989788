/** The spellings of a floating-point number that C's `strtod` accepts, and their exact rounding to binary. */

/** `digits` in base `radix`, times 10^exponent if that is 10 and 2^exponent if it is 16. No digits: an infinity. */
export interface FloatText {
  readonly negative: boolean;
  readonly radix: 10 | 16;
  readonly digits: string | undefined;
  readonly exponent: number;
}

/** `significand` times 2^exponent. */
export interface BinaryFloat {
  readonly significand: bigint;
  readonly exponent: number;
}

export interface FloatFormat {
  readonly precisionBits: number;
  /** The smallest subnormal number is 2 to this power. */
  readonly leastExponent: number;
}

const DOUBLE: FloatFormat = { precisionBits: 53, leastExponent: -1074 };

const DECIMAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d+))?$/i;
const HEXADECIMAL = /^([+-]?)0x(?=\.?[\da-f])([\da-f]*)(?:\.([\da-f]*))?(?:p([+-]?\d+))?$/i;
const INFINITY = /^[+-]?inf(inity)?$/i;

/** Longer text is refused. It is Redis's limit for a long double, and bounds the arithmetic below. */
const LONGEST_FLOAT_BYTES = 5119;
/** Past this exponent even the longest digits are out of every format's range. */
const GREATEST_EXPONENT = 50_000;

export function scanFloat(text: string): FloatText | undefined {
  if (text.length > LONGEST_FLOAT_BYTES) return undefined;
  const negative = text.startsWith('-');
  const decimal = DECIMAL.exec(text);
  const match: (string | undefined)[] | null = decimal ?? HEXADECIMAL.exec(text);
  if (match === null) return INFINITY.test(text) ? { negative, radix: 10, digits: undefined, exponent: 0 } : undefined;
  const [, , whole = '', fraction = '', power = '0'] = match;
  const exponent = Number(power) - fraction.length * (decimal === null ? 4 : 1);
  return {
    negative,
    radix: decimal === null ? 16 : 10,
    digits: whole + fraction,
    exponent: Math.max(-GREATEST_EXPONENT, Math.min(GREATEST_EXPONENT, exponent)),
  };
}

export function toNearestDouble({ negative, radix, digits, exponent }: FloatText): number {
  const sign = negative ? -1 : 1;
  if (digits === undefined) return sign * Infinity;
  if (radix === 10) return sign * Number(`${digits}e${exponent}`);
  const nearest = roundToFormat(BigInt(`0x${digits}`), 1n, exponent, DOUBLE);
  return sign * (nearest.significand === 0n ? 0 : Number(nearest.significand) * 2 ** nearest.exponent);
}

export function bitLength(magnitude: bigint): number {
  return magnitude === 0n ? 0 : magnitude.toString(2).length;
}

/** The quotient of two magnitudes, with ties going to the even neighbour. */
export function divideToNearest(numerator: bigint, denominator: bigint): bigint {
  const quotient = numerator / denominator;
  const excess = 2n * (numerator % denominator) - denominator;
  return excess > 0n || (excess === 0n && quotient % 2n === 1n) ? quotient + 1n : quotient;
}

/** The number of `format` nearest to numerator / denominator × 2^exponent. Overflow is left to the caller. */
export function roundToFormat(
  numerator: bigint,
  denominator: bigint,
  exponent: number,
  format: FloatFormat,
): BinaryFloat {
  const scaled = (shift: number): [bigint, bigint] =>
    shift < 0 ? [numerator << BigInt(-shift), denominator] : [numerator, denominator << BigInt(shift)];
  const estimate = bitLength(numerator) - bitLength(denominator);
  const [top, bottom] = scaled(estimate);
  const wholeBits = top >= bottom ? estimate + 1 : estimate;
  const shift = Math.max(wholeBits - format.precisionBits, format.leastExponent - exponent);
  return { significand: divideToNearest(...scaled(shift)), exponent: exponent + shift };
}
