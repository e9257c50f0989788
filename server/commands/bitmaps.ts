/** Bit 0 is the most significant bit of byte 0. Bit offsets reach 2^32 - 1, so they are divided and never shifted. */
import { NEVER } from '../bitcask/records.ts';
import { MAX_STRING_BYTES } from '../host/limits.ts';
import type { Entry } from '../keyspace/entry.ts';
import { Gathering } from '../keyspace/gathering.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import {
  LONGEST_PLAIN_BYTES,
  nextStoredOffset,
  readRange,
  setString,
  stringLength,
  writeRange,
} from '../keyspace/strings.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Reply } from '../resp/reply.ts';
import { toInteger, toIntegerIn, wordAmong } from './arguments.ts';
import { defineCommands } from './command.ts';
import { syntaxError } from './errors.ts';
import { ONE_KEY } from './key-positions.ts';
import { clampRange, isReversedFromEnd } from './strings.ts';

export const LAST_BIT_OFFSET = MAX_STRING_BYTES * 8 - 1;
export const BAD_BIT_OFFSET = 'ERR bit offset is not an integer or out of range';

/** A long string is read this much at a time. */
const PIECE_BYTES = LONGEST_PLAIN_BYTES;

const ALL_ZEROS = Buffer.alloc(PIECE_BYTES);
const ALL_ONES = Buffer.alloc(PIECE_BYTES, 0xff);

const OPERATORS = ['AND', 'OR', 'XOR', 'NOT'] as const;

/** Both ends are included. */
interface BitRange {
  readonly first: number;
  readonly last: number;
}

export function byteOfBit(offset: number): number {
  return Math.floor(offset / 8);
}

function byteAt(entry: Entry, index: number): number {
  return readRange(entry, index, index + 1)[0];
}

function toUnitBits(unit: Buffer | undefined): number {
  const word = unit === undefined ? 'BYTE' : wordAmong(unit, ['BIT', 'BYTE']);
  if (word === undefined) throw syntaxError();
  return word === 'BIT' ? 1 : 8;
}

function bitRange(entry: Entry, start: number, end: number, unitBits: number): BitRange {
  const { first, last } = clampRange(start, end, (stringLength(entry) * 8) / unitBits);
  return { first: first * unitBits, last: (last + 1) * unitBits - 1 };
}

/**
 * The bytes that hold a range, a piece at a time with the index of its first byte. Bits outside the range are `padding`.
 * If that is zeros, so that zeros are of no interest, stretches that are not stored are skipped.
 */
function* piecesOf(entry: Entry, { first, last }: BitRange, padding: 0 | 0xff): Generator<[Buffer, number]> {
  if (first > last) return;
  const start = byteOfBit(first);
  const end = byteOfBit(last) + 1;
  const pad = (byte: number, inside: number): number => (byte & inside) | (padding & ~inside);
  const next = (from: number): number => (padding === 0 ? nextStoredOffset(entry, from) : from);
  for (let from = next(start); from < end; from = next(from + PIECE_BYTES)) {
    const piece = Buffer.from(readRange(entry, from, Math.min(from + PIECE_BYTES, end)));
    if (from === start) piece[0] = pad(piece[0], 0xff >> (first % 8));
    if (from + piece.length === end) piece[piece.length - 1] = pad(piece[piece.length - 1], 0xff80 >> (last % 8));
    yield [piece, from];
  }
}

/** For going through bytes four at a time, wherever they start. */
function wordsOf(bytes: Buffer): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Adds neighbouring bits, then pairs, then nibbles, then the four bytes. */
function onesInWord(word: number): number {
  const pairs = word - ((word >>> 1) & 0x55555555);
  const nibbles = (pairs & 0x33333333) + ((pairs >>> 2) & 0x33333333);
  return Math.imul((nibbles + (nibbles >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
}

function countOnes(bytes: Buffer): number {
  const words = wordsOf(bytes);
  let ones = 0;
  let at = 0;
  for (const end = bytes.length - 3; at < end; at += 4) ones += onesInWord(words.getInt32(at, true));
  for (; at < bytes.length; at++) ones += onesInWord(bytes[at]);
  return ones;
}

function bitcount(entry: Entry, args: readonly Buffer[]): number {
  if (!entry.exists) return 0;
  if (args.length === 3 || args.length > 5) throw syntaxError();
  if (args.length > 2 && isReversedFromEnd(args[2], args[3])) return 0;
  const [start, end] = args.length > 2 ? [toInteger(args[2]), toInteger(args[3])] : [0, -1];
  let ones = 0;
  for (const [piece] of piecesOf(entry, bitRange(entry, start, end, toUnitBits(args.at(4))), 0)) {
    ones += countOnes(piece);
  }
  return ones;
}

function bitpos(entry: Entry, bit: number, args: readonly Buffer[]): number {
  if (!entry.exists) return bit === 1 ? -1 : 0;
  if (args.length > 6) throw syntaxError();
  const start = args.length > 3 ? toInteger(args[3]) : 0;
  const unitBits = toUnitBits(args.at(5));
  const hasEnd = args.length > 4;
  const range = bitRange(entry, start, hasEnd ? toInteger(args[4]) : -1, unitBits);
  const without = bit === 1 ? 0 : 0xff;
  for (const [piece, from] of piecesOf(entry, range, without)) {
    if (piece.compare(bit === 1 ? ALL_ZEROS : ALL_ONES, 0, piece.length) === 0) continue;
    const index = piece.findIndex((byte) => byte !== without);
    return (from + index) * 8 + Math.clz32(piece[index] ^ without) - 24;
  }
  // Without an end, the string counts as followed by zeros.
  return bit === 0 && !hasEnd && range.first <= range.last ? range.last + 1 : -1;
}

/** Both buffers have the same length, which is a multiple of four. */
function combine(operator: (typeof OPERATORS)[number], result: Buffer, operand: Buffer): void {
  const [results, operands] = [wordsOf(result), wordsOf(operand)];
  const [isAnd, isOr] = [operator === 'AND', operator === 'OR'];
  for (let at = 0, end = result.length; at < end; at += 4) {
    const left = results.getInt32(at, true);
    const right = operands.getInt32(at, true);
    results.setInt32(at, isAnd ? left & right : isOr ? left | right : left ^ right, true);
  }
}

function bitop(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const operator = wordAmong(args[1], OPERATORS);
  if (operator === undefined) throw syntaxError();
  if (operator === 'NOT' && args.length !== 4) {
    throw new ReplyError('ERR BITOP NOT must be called with a single source key.');
  }
  const sources = args.slice(3).map((key) => keyspace.read(key, 'string'));
  const length = sources.reduce((longest, source) => Math.max(longest, stringLength(source)), 0);
  new Gathering(keyspace.scope.limits).addBytes(length);
  // NOT is XOR with all ones.
  const result = Buffer.alloc(4 * Math.ceil(length / 4), operator === 'AND' || operator === 'NOT' ? 0xff : 0);
  for (let from = 0; from < length; from += PIECE_BYTES) {
    const piece = result.subarray(from, from + PIECE_BYTES);
    for (const source of sources) {
      const end = from + piece.length;
      if (nextStoredOffset(source, from) < end) combine(operator, piece, readRange(source, from, end));
      else if (operator === 'AND') piece.fill(0);
    }
  }
  const target = keyspace.write(args[2]);
  if (length > 0) {
    setString(target, result.subarray(0, length), NEVER);
    target.notify('string', 'set');
  } else if (target.delete()) {
    target.notify('generic', 'del');
  }
  reply.integer(length);
}

export const BITMAP_COMMANDS = defineCommands('bitmap', [
  {
    name: 'getbit',
    arity: 3,
    flags: ['readonly', 'fast'],
    keys: ONE_KEY,
    summary: 'Reads one bit of a string.',
    run(keyspace, args, reply) {
      const offset = toIntegerIn(args[2], 0, LAST_BIT_OFFSET, BAD_BIT_OFFSET);
      reply.integer((byteAt(keyspace.read(args[1], 'string'), byteOfBit(offset)) >> (7 - (offset % 8))) & 1);
    },
  },
  {
    name: 'setbit',
    arity: 4,
    flags: ['write', 'denyoom'],
    keys: ONE_KEY,
    summary: 'Sets or clears one bit of a string, and gives what it was.',
    run(keyspace, args, reply) {
      const offset = toIntegerIn(args[2], 0, LAST_BIT_OFFSET, BAD_BIT_OFFSET);
      const bit = toIntegerIn(args[3], 0, 1, 'ERR bit is not an integer or out of range');
      const entry = keyspace.write(args[1], 'string');
      const index = byteOfBit(offset);
      const mask = 0x80 >> (offset % 8);
      const before = byteAt(entry, index);
      const after = bit === 1 ? before | mask : before & ~mask;
      if (after !== before || index >= stringLength(entry)) {
        writeRange(entry, index, Buffer.of(after));
        entry.notify('string', 'setbit');
      }
      reply.integer((before & mask) === 0 ? 0 : 1);
    },
  },
  {
    name: 'bitcount',
    arity: -2,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary: 'Counts the set bits of a string or of a range in it.',
    run: (keyspace, args, reply) => reply.integer(bitcount(keyspace.read(args[1], 'string'), args)),
  },
  {
    name: 'bitpos',
    arity: -3,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary: 'Finds the first set or clear bit of a string or of a range in it.',
    run(keyspace, args, reply) {
      const bit = toInteger(args[2]);
      if (bit !== 0 && bit !== 1) throw new ReplyError('ERR The bit argument must be 1 or 0.');
      reply.integer(bitpos(keyspace.read(args[1], 'string'), bit, args));
    },
  },
  {
    name: 'bitop',
    arity: -4,
    flags: ['write', 'denyoom'],
    keys: { first: 2, last: -1, step: 1 },
    summary: 'Stores the bitwise AND, OR, XOR or NOT of strings.',
    run: bitop,
  },
]);
