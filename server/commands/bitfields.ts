import type { Entry } from '../keyspace/entry.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import { readRange, stringLength, writeRange } from '../keyspace/strings.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Reply } from '../resp/reply.ts';
import { parseBigInt, parseInteger, toBigInt, wordAmong } from './arguments.ts';
import { BAD_BIT_OFFSET, byteOfBit, LAST_BIT_OFFSET } from './bitmaps.ts';
import { defineCommands } from './command.ts';
import { quotable, syntaxError } from './errors.ts';
import { ONE_KEY } from './key-positions.ts';

const OPERAND_COUNTS = { GET: 2, SET: 3, INCRBY: 3, OVERFLOW: 1 } as const;
const VERBS = ['GET', 'SET', 'INCRBY', 'OVERFLOW'] as const;
const OVERFLOWS = ['WRAP', 'SAT', 'FAIL'] as const;
const HASH_SIGN = 0x23;

interface Field {
  readonly signed: boolean;
  readonly bits: number;
  readonly offset: number;
}

interface Operation {
  readonly verb: 'GET' | 'SET' | 'INCRBY';
  readonly field: Field;
  readonly operand: bigint;
  readonly overflow: (typeof OVERFLOWS)[number];
}

function toField(typeArg: Buffer, offsetArg: Buffer): Field {
  const type = quotable(typeArg);
  const signed = type.startsWith('i');
  const bits = parseInteger(typeArg.subarray(1, type.length)) ?? 0;
  if ((!signed && !type.startsWith('u')) || bits < 1 || bits > (signed ? 64 : 63)) {
    throw new ReplyError(
      'ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.',
    );
  }
  const countsFields = offsetArg[0] === HASH_SIGN;
  const number = parseBigInt(offsetArg.subarray(countsFields ? 1 : 0));
  const offset = number === undefined ? -1 : Number(number) * (countsFields ? bits : 1);
  if (offset < 0 || offset > LAST_BIT_OFFSET) throw new ReplyError(BAD_BIT_OFFSET);
  return { signed, bits, offset };
}

function parseOperations(args: readonly Buffer[]): Operation[] {
  const operations: Operation[] = [];
  let overflow: Operation['overflow'] = 'WRAP';
  for (let i = 2; i < args.length;) {
    const verb = wordAmong(args[i], VERBS);
    if (verb === undefined || i + OPERAND_COUNTS[verb] >= args.length) throw syntaxError();
    if (verb === 'OVERFLOW') {
      const chosen = wordAmong(args[i + 1], OVERFLOWS);
      if (chosen === undefined) throw new ReplyError('ERR Invalid OVERFLOW type specified');
      overflow = chosen;
    } else {
      const field = toField(args[i + 1], args[i + 2]);
      operations.push({ verb, field, operand: verb === 'GET' ? 0n : toBigInt(args[i + 3]), overflow });
    }
    i += 1 + OPERAND_COUNTS[verb];
  }
  return operations;
}

/** The index just past the field's last byte. */
function endOf({ offset, bits }: Field): number {
  return byteOfBit(offset + bits - 1) + 1;
}

/** The bytes that hold a field as one number, and how far the field lies from its low end. */
function windowOf(entry: Entry, field: Field): { window: bigint; shift: bigint } {
  const bytes = readRange(entry, byteOfBit(field.offset), endOf(field));
  return { window: BigInt(`0x${bytes.toString('hex')}`), shift: BigInt(endOf(field) * 8 - field.offset - field.bits) };
}

function wrap(value: bigint, { signed, bits }: Field): bigint {
  return signed ? BigInt.asIntN(bits, value) : BigInt.asUintN(bits, value);
}

function readField(entry: Entry, field: Field): bigint {
  const { window, shift } = windowOf(entry, field);
  return wrap(window >> shift, field);
}

function writeField(entry: Entry, field: Field, value: bigint): void {
  const { window, shift } = windowOf(entry, field);
  const changedBits = BigInt.asUintN(field.bits, (window >> shift) ^ value) << shift;
  const start = byteOfBit(field.offset);
  const hex = (window ^ changedBits).toString(16).padStart(2 * (endOf(field) - start), '0');
  writeRange(entry, start, Buffer.from(hex, 'hex'));
}

/** What the field is to hold, or `undefined` if it overflows and the operation is to fail. */
function outcomeOf({ verb, field, operand, overflow }: Operation, current: bigint): bigint | undefined {
  // For an unsigned field, Redis takes the operand of SET as unsigned too.
  const wanted = verb === 'INCRBY' ? current + operand : field.signed ? operand : BigInt.asUintN(64, operand);
  const wrapped = wrap(wanted, field);
  if (wrapped === wanted || overflow === 'WRAP') return wrapped;
  if (overflow === 'FAIL') return undefined;
  const greatest = 2n ** BigInt(field.signed ? field.bits - 1 : field.bits) - 1n;
  return wanted > greatest ? greatest : wrap(greatest + 1n, field);
}

function bitfield(keyspace: Keyspace, args: readonly Buffer[], reply: Reply, mayWrite: boolean): void {
  const operations = parseOperations(args);
  const neededBytes = operations.reduce((end, { verb, field }) => Math.max(end, verb === 'GET' ? 0 : endOf(field)), 0);
  if (neededBytes > 0 && !mayWrite) throw new ReplyError('ERR BITFIELD_RO only supports the GET subcommand');
  const entry = neededBytes > 0 ? keyspace.write(args[1], 'string') : keyspace.read(args[1], 'string');
  // The string grows to hold every field to be written, even if the write then fails.
  const grows = neededBytes > stringLength(entry);
  if (grows) writeRange(entry, neededBytes - 1, Buffer.of(0));

  let notifies = false;
  reply.array(operations.length);
  for (const operation of operations) {
    const current = readField(entry, operation.field);
    const outcome = operation.verb === 'GET' ? current : outcomeOf(operation, current);
    if (outcome === undefined) {
      reply.null();
      continue;
    }
    if (outcome !== current) writeField(entry, operation.field, outcome);
    notifies ||= outcome !== current || (grows && operation.verb !== 'GET');
    reply.integer(operation.verb === 'SET' ? current : outcome);
  }
  if (notifies) entry.notify('string', 'setbit');
}

export const BITFIELD_COMMANDS = defineCommands('bitmap', [
  {
    name: 'bitfield',
    arity: -2,
    flags: ['write', 'denyoom'],
    keys: ONE_KEY,
    summary: 'Reads, sets and increments integers of any width at any bit of a string.',
    differs: 'With OVERFLOW SAT, a SET to nearly -2^63 saturates downward, where Redis overflows and saturates upward.',
    run: (keyspace, args, reply) => bitfield(keyspace, args, reply, true),
  },
  {
    name: 'bitfield_ro',
    arity: -2,
    flags: ['readonly', 'fast'],
    keys: ONE_KEY,
    summary: 'Reads integers of any width at any bit of a string.',
    run: (keyspace, args, reply) => bitfield(keyspace, args, reply, false),
  },
]);
