/** Reads arguments as Redis does. A `parse` function returns `undefined` for bad text, and a `to` function throws. */
import { ReplyError } from '../resp/reply.ts';
import { NOT_A_FLOAT, NOT_AN_INTEGER } from './errors.ts';
import { scanFloat, toNearestDouble } from './float-text.ts';

export const INT64_MAX = 2n ** 63n - 1n;
export const INT64_MIN = -(2n ** 63n);

const MINUS = 0x2d;
const POINT = 0x2e;
const ZERO = 0x30;
const EXACT_DIGITS = 15;
const LONGEST_INTEGER_BYTES = 20;

/**
 * Whether `arg` is the option `word`, which is given in upper case. As in Redis, a zero byte ends the argument.
 * An argument beyond the last is no word.
 */
export function isWord(arg: Buffer | undefined, word: string): boolean {
  if (arg === undefined || (arg.length !== word.length && arg[word.length] !== 0)) return false;
  for (let i = 0; i < word.length; i++) {
    const byte = arg[i];
    if (word.charCodeAt(i) !== (byte >= 0x61 && byte <= 0x7a ? byte - 0x20 : byte)) return false;
  }
  return true;
}

/** Which of the upper-case `words` the argument is. */
export function wordAmong<Word extends string>(arg: Buffer | undefined, words: readonly Word[]): Word | undefined {
  for (const word of words) if (isWord(arg, word)) return word;
  return undefined;
}

/** A signed 64-bit integer in its one canonical spelling. Beyond 2^53 it is rounded, which suits counts and indexes. */
export function parseInteger(text: Buffer): number | undefined {
  const start = text[0] === MINUS ? 1 : 0;
  if (text.length === start || text.length > LONGEST_INTEGER_BYTES) return undefined;
  if (text[start] === ZERO) return text.length === 1 ? 0 : undefined;
  let magnitude = 0;
  for (let i = start; i < text.length; i++) {
    const digit = text[i] - ZERO;
    if (digit < 0 || digit > 9) return undefined;
    magnitude = magnitude * 10 + digit;
  }
  if (magnitude <= Number.MAX_SAFE_INTEGER) return start === 0 ? magnitude : -magnitude;
  const exact = BigInt(text.toString('latin1'));
  return isInt64(exact) ? Number(exact) : undefined;
}

/** A signed 64-bit integer, exactly. */
export function parseBigInt(text: Buffer): bigint | undefined {
  const rounded = parseInteger(text);
  if (rounded === undefined) return undefined;
  return BigInt(Number.isSafeInteger(rounded) ? rounded : text.toString('latin1'));
}

export function isInt64(value: bigint): boolean {
  return value >= INT64_MIN && value <= INT64_MAX;
}

function fail(error: string): never {
  throw new ReplyError(error);
}

export function toInteger(arg: Buffer, error: string = NOT_AN_INTEGER): number {
  return parseInteger(arg) ?? fail(error);
}

export function toBigInt(arg: Buffer, error: string = NOT_AN_INTEGER): bigint {
  return parseBigInt(arg) ?? fail(error);
}

/** An integer from `min` to `max`. If `error` is given, it also answers text that is no integer. */
export function toIntegerIn(arg: Buffer, min: number | bigint, max: number | bigint, error?: string): number {
  const rounded = toInteger(arg, error);
  const exact = Number.isSafeInteger(rounded) ? rounded : toBigInt(arg);
  if (exact < min || exact > max) fail(error ?? `ERR value is out of range, value must between ${min} and ${max}`);
  return rounded;
}

/** An integer that is not negative. */
export function toCount(arg: Buffer, error = 'ERR value is out of range, must be positive'): number {
  return toIntegerIn(arg, 0, INT64_MAX, error);
}

/** Digits with at most one point. Both the digits and the power of ten are exact, so their quotient is rounded once. */
function parseShortDecimal(text: Buffer): number | undefined {
  if (text.length === 0 || text.length > EXACT_DIGITS) return undefined;
  let digits = 0;
  let scale = 0;
  for (let i = 0; i < text.length; i++) {
    const digit = text[i] - ZERO;
    if (digit >= 0 && digit <= 9) {
      digits = digits * 10 + digit;
      scale *= 10;
    } else if (text[i] === POINT && scale === 0 && i > 0) {
      scale = 1;
    } else {
      return undefined;
    }
  }
  return scale === 0 ? digits : digits / scale;
}

/** A double in any of C's spellings, infinities included. NaN, spaces, overflow and underflow to zero are refused. */
export function parseDouble(text: Buffer): number | undefined {
  const plain = parseShortDecimal(text) ?? parseInteger(text);
  if (plain !== undefined) return plain;
  const scanned = scanFloat(text.toString('latin1'));
  if (scanned === undefined) return undefined;
  const value = toNearestDouble(scanned);
  const isOutOfRange = scanned.digits !== undefined && (value === 0 ? /[^0]/.test(scanned.digits) : !isFinite(value));
  return isOutOfRange ? undefined : value;
}

/**
 * A double as Redis reads the end of a score range or a weight for SORT: a zero byte ends it, spaces may lead it,
 * no text at all is 0, and what is out of range becomes 0 or an infinity.
 */
export function parseDoubleLoosely(text: Buffer): number | undefined {
  const integer = parseInteger(text);
  if (integer !== undefined) return integer;
  const [beforeZero] = text.toString('latin1').split('\0', 1);
  if (beforeZero === '') return 0;
  const scanned = scanFloat(beforeZero.replace(/^[ \t-\r]+/, ''));
  return scanned === undefined ? undefined : toNearestDouble(scanned);
}

export function toDouble(arg: Buffer, error: string = NOT_A_FLOAT): number {
  return parseDouble(arg) ?? fail(error);
}

/** The timeout of a blocking command in milliseconds, where 0 is for ever. Seconds may have a fraction. */
export function toTimeoutMs(arg: Buffer, unit: 'seconds' | 'milliseconds', nowMs: number): number {
  const timeoutMs =
    unit === 'seconds'
      ? Math.ceil(toDouble(arg, 'ERR timeout is not a float or out of range') * 1000)
      : toInteger(arg, 'ERR timeout is not an integer or out of range');
  // Redis converts seconds to a 64-bit integer, and too many of them come out negative.
  if (timeoutMs < 0 || (unit === 'seconds' && timeoutMs >= 2 ** 63)) fail('ERR timeout is negative');
  if (timeoutMs + nowMs >= 2 ** 63) fail('ERR timeout is out of range');
  return Math.abs(timeoutMs);
}
