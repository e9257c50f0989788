import { allocate } from '../host/bytes.ts';
import type { Entry } from '../keyspace/entry.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import { STRING_KIND } from '../keyspace/layout.ts';
import { setString } from '../keyspace/strings.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Reply } from '../resp/reply.ts';
import { INT64_MIN, isInt64, toBigInt, toInteger } from './arguments.ts';
import { defineCommands } from './command.ts';
import type { Definition, RunData } from './command.ts';
import { NOT_A_FLOAT, NOT_AN_INTEGER, overflowError } from './errors.ts';
import { ONE_KEY } from './key-positions.ts';
import { formatSum, toLongDouble } from './long-double.ts';

const ZERO = Buffer.from('0');

/** The text of the number that a key holds. A chunked string is too long to be one, and is not read. */
function numberText(entry: Entry, error: string): Buffer {
  if (!entry.exists) return ZERO;
  if (entry.kind !== STRING_KIND) throw new ReplyError(error);
  return entry.value();
}

/** A number while that is exact, which spares most counters the cost of a bigint. */
function toAmount(arg: Buffer): number | bigint {
  const rounded = toInteger(arg);
  return Number.isSafeInteger(rounded) ? rounded : toBigInt(arg);
}

function add(left: number | bigint, right: number | bigint): number | bigint {
  if (typeof left === 'number' && typeof right === 'number' && Number.isSafeInteger(left + right)) return left + right;
  const sum = BigInt(left) + BigInt(right);
  if (!isInt64(sum)) throw overflowError();
  return sum;
}

function digitsOf(value: number | bigint): Buffer {
  if (typeof value === 'bigint' || value < 0) return Buffer.from(value.toString(), 'latin1');
  let length = 1;
  for (let power = 10; power <= value; power *= 10) length++;
  const digits = allocate(length);
  for (let rest = value; length > 0; rest = (rest - (rest % 10)) / 10) digits[--length] = 0x30 + (rest % 10);
  return digits;
}

function increment(keyspace: Keyspace, key: Buffer, amount: number | bigint, reply: Reply): void {
  const entry = keyspace.write(key, 'string');
  const sum = add(toAmount(numberText(entry, NOT_AN_INTEGER)), amount);
  entry.put(STRING_KIND, digitsOf(sum), entry.expiryMs);
  entry.notify('string', 'incrby');
  reply.integer(sum);
}

function counter(name: string, arity: number, summary: string, run: RunData): Definition<RunData> {
  return { name, arity, flags: ['write', 'denyoom', 'fast'], keys: ONE_KEY, summary, run };
}

export const COUNTER_COMMANDS = defineCommands('string', [
  counter('incr', 2, 'Adds one to a 64-bit integer.', (keyspace, args, reply) => {
    increment(keyspace, args[1], 1, reply);
  }),
  counter('decr', 2, 'Takes one from a 64-bit integer.', (keyspace, args, reply) => {
    increment(keyspace, args[1], -1, reply);
  }),
  counter('incrby', 3, 'Adds to a 64-bit integer.', (keyspace, args, reply) => {
    increment(keyspace, args[1], toAmount(args[2]), reply);
  }),
  counter('decrby', 3, 'Takes from a 64-bit integer.', (keyspace, args, reply) => {
    const amount = toAmount(args[2]);
    if (amount === INT64_MIN) throw new ReplyError('ERR decrement would overflow');
    increment(keyspace, args[1], -amount, reply);
  }),
  counter('incrbyfloat', 3, 'Adds to a floating-point number.', (keyspace, args, reply) => {
    const entry = keyspace.write(args[1], 'string');
    const sum = formatSum(toLongDouble(numberText(entry, NOT_A_FLOAT)), toLongDouble(args[2]));
    setString(entry, sum, entry.expiryMs);
    entry.notify('string', 'incrbyfloat');
    reply.bulk(sum);
  }),
]);
