import { Hash } from '../keyspace/hash.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Reply } from '../resp/reply.ts';
import { isInt64, toBigInt } from './arguments.ts';
import { defineCommands } from './command.ts';
import { replyScan } from './element-scan.ts';
import { arityError, overflowError } from './errors.ts';
import { ONE_KEY } from './key-positions.ts';
import { formatSum, LONG_DOUBLE_ZERO, toLongDouble } from './long-double.ts';
import { beginPair, beginPairs } from './pairs.ts';
import { pickMany, pickOne, PICKS_DIFFER, toPickCount } from './random-picks.ts';
import { toCursor } from './scan-options.ts';

function readHash(keyspace: Keyspace, key: Buffer): Hash {
  return new Hash(keyspace.readCollection(key, 'hash'));
}

function writeHash(keyspace: Keyspace, key: Buffer): Hash {
  return new Hash(keyspace.writeCollection(key, 'hash'));
}

function replyValue(hash: Hash, field: Buffer, reply: Reply): void {
  const value = hash.get(field);
  if (value === undefined) reply.null();
  else reply.bulk(value);
}

/** Returns the number of new fields. */
function setFields(keyspace: Keyspace, args: readonly Buffer[], name: string): number {
  if (args.length % 2 !== 0) throw arityError(name);
  const hash = writeHash(keyspace, args[1]);
  const lengthBefore = hash.length;
  for (let i = 2; i < args.length; i += 2) hash.set(args[i], args[i + 1]);
  hash.finish('hset');
  return hash.length - lengthBefore;
}

function hincrby(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const amount = toBigInt(args[3]);
  const hash = writeHash(keyspace, args[1]);
  const value = hash.get(args[2]);
  const sum = amount + (value === undefined ? 0n : toBigInt(value, 'ERR hash value is not an integer'));
  if (!isInt64(sum)) throw overflowError();
  hash.set(args[2], Buffer.from(sum.toString(), 'latin1'));
  hash.finish('hincrby');
  reply.integer(sum);
}

function hincrbyfloat(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const amount = toLongDouble(args[3]);
  if (amount === 'infinite') throw new ReplyError('ERR value is NaN or Infinity');
  const hash = writeHash(keyspace, args[1]);
  const value = hash.get(args[2]);
  const current = value === undefined ? LONG_DOUBLE_ZERO : toLongDouble(value, 'ERR hash value is not a float');
  const sum = formatSum(current, amount);
  hash.set(args[2], sum);
  hash.finish('hincrbyfloat');
  reply.bulk(sum);
}

function hrandfield(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const count = args.length === 2 ? undefined : toPickCount(args, 'WITHVALUES');
  const hash = readHash(keyspace, args[1]);
  if (count === undefined) {
    if (hash.length === 0) reply.null();
    else reply.bulk(hash.nameAt(pickOne(keyspace, hash.length)));
    return;
  }
  const withValues = args.length === 4;
  const places = pickMany(keyspace, hash.length, count);
  if (withValues) beginPairs(reply, places.length);
  else reply.array(places.length);
  for (const place of places) {
    if (withValues) beginPair(reply);
    reply.bulk(hash.nameAt(place));
    if (withValues) reply.bulk(hash.valueAt(place));
  }
}

export const HASH_COMMANDS = defineCommands('hash', [
  {
    name: 'hset',
    arity: -4,
    flags: ['write', 'denyoom', 'fast'],
    keys: ONE_KEY,
    summary: 'Sets fields, and counts the new ones.',
    run: (keyspace, args, reply) => reply.integer(setFields(keyspace, args, 'hset')),
  },
  {
    name: 'hmset',
    arity: -4,
    flags: ['write', 'denyoom', 'fast'],
    keys: ONE_KEY,
    summary: 'Sets fields.',
    run(keyspace, args, reply) {
      setFields(keyspace, args, 'hmset');
      reply.ok();
    },
  },
  {
    name: 'hsetnx',
    arity: 4,
    flags: ['write', 'denyoom', 'fast'],
    keys: ONE_KEY,
    summary: 'Sets a field unless it exists.',
    run(keyspace, args, reply) {
      const hash = writeHash(keyspace, args[1]);
      if (!hash.has(args[2])) hash.set(args[2], args[3]);
      reply.integer(hash.finish('hset') ? 1 : 0);
    },
  },
  {
    name: 'hincrby',
    arity: 4,
    flags: ['write', 'denyoom', 'fast'],
    keys: ONE_KEY,
    summary: 'Adds to the 64-bit integer in a field.',
    run: hincrby,
  },
  {
    name: 'hincrbyfloat',
    arity: 4,
    flags: ['write', 'denyoom', 'fast'],
    keys: ONE_KEY,
    summary: 'Adds to the floating-point number in a field.',
    run: hincrbyfloat,
  },
  {
    name: 'hdel',
    arity: -3,
    flags: ['write', 'fast'],
    keys: ONE_KEY,
    summary: 'Deletes fields.',
    run(keyspace, args, reply) {
      const hash = writeHash(keyspace, args[1]);
      const lengthBefore = hash.length;
      for (let i = 2; i < args.length; i++) hash.delete(args[i]);
      hash.finish('hdel');
      reply.integer(lengthBefore - hash.length);
    },
  },
  {
    name: 'hget',
    arity: 3,
    flags: ['readonly', 'fast'],
    keys: ONE_KEY,
    summary: 'Returns the value of a field.',
    run: (keyspace, args, reply) => replyValue(readHash(keyspace, args[1]), args[2], reply),
  },
  {
    name: 'hmget',
    arity: -3,
    flags: ['readonly', 'fast'],
    keys: ONE_KEY,
    summary: 'Returns the values of fields.',
    run(keyspace, args, reply) {
      const hash = readHash(keyspace, args[1]);
      reply.array(args.length - 2);
      for (let i = 2; i < args.length; i++) replyValue(hash, args[i], reply);
    },
  },
  {
    name: 'hexists',
    arity: 3,
    flags: ['readonly', 'fast'],
    keys: ONE_KEY,
    summary: 'Tells whether a field exists.',
    run: (keyspace, args, reply) => reply.integer(readHash(keyspace, args[1]).has(args[2]) ? 1 : 0),
  },
  {
    name: 'hlen',
    arity: 2,
    flags: ['readonly', 'fast'],
    keys: ONE_KEY,
    summary: 'Counts the fields.',
    run: (keyspace, args, reply) => reply.integer(readHash(keyspace, args[1]).length),
  },
  {
    name: 'hstrlen',
    arity: 3,
    flags: ['readonly', 'fast'],
    keys: ONE_KEY,
    summary: "Returns the length of a field's value.",
    run: (keyspace, args, reply) => reply.integer(readHash(keyspace, args[1]).valueSize(args[2])),
  },
  {
    name: 'hgetall',
    arity: 2,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary: 'Returns all fields with their values.',
    run(keyspace, args, reply) {
      const hash = readHash(keyspace, args[1]);
      reply.map(hash.length);
      for (const place of hash.places()) {
        reply.bulk(hash.nameAt(place));
        reply.bulk(hash.valueAt(place));
      }
    },
  },
  {
    name: 'hkeys',
    arity: 2,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary: 'Returns all fields.',
    run(keyspace, args, reply) {
      const hash = readHash(keyspace, args[1]);
      reply.array(hash.length);
      for (const place of hash.places()) reply.bulk(hash.nameAt(place));
    },
  },
  {
    name: 'hvals',
    arity: 2,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary: 'Returns all values.',
    run(keyspace, args, reply) {
      const hash = readHash(keyspace, args[1]);
      reply.array(hash.length);
      for (const place of hash.places()) reply.bulk(hash.valueAt(place));
    },
  },
  {
    name: 'hrandfield',
    arity: -2,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary: 'Returns random fields.',
    differs: PICKS_DIFFER,
    run: hrandfield,
  },
  {
    name: 'hscan',
    arity: -3,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary: 'Returns a page of fields with their values.',
    run(keyspace, args, reply) {
      const cursor = toCursor(args[2]);
      const hash = readHash(keyspace, args[1]);
      replyScan(hash, cursor, args, reply, (field) => replyValue(hash, field, reply));
    },
  },
]);
