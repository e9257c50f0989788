import { NEVER } from '../bitcask/records.ts';
import { MAX_STRING_BYTES } from '../host/limits.ts';
import type { Entry } from '../keyspace/entry.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import { readRange, setString, stringLength, stringOf, writeRange } from '../keyspace/strings.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Reply } from '../resp/reply.ts';
import { toBigInt, toInteger, wordAmong } from './arguments.ts';
import { defineCommands } from './command.ts';
import type { Definition, RunData } from './command.ts';
import { DEADLINE_DIFFERS, DEADLINE_FORMS, toPositiveDeadlineMs } from './deadlines.ts';
import type { DeadlineForm } from './deadlines.ts';
import { arityError, syntaxError } from './errors.ts';
import { expireAt, persist } from './expiry.ts';
import { ALL_KEYS, ONE_KEY } from './key-positions.ts';
import type { KeyPositions } from './key-positions.ts';

const KEYS_AND_VALUES: KeyPositions = { first: 1, last: -1, step: 2 };

const SET_OPTIONS = [...DEADLINE_FORMS, 'NX', 'XX', 'GET', 'KEEPTTL'] as const;
const GETEX_OPTIONS = [...DEADLINE_FORMS, 'PERSIST'] as const;

interface Options {
  condition: 'NX' | 'XX' | undefined;
  returnsOld: boolean;
  expiry: DeadlineForm | 'KEEPTTL' | 'PERSIST' | undefined;
  /** The position of the amount that goes with a deadline. */
  amountAt: number;
}

/** An option may be repeated, but not contradicted. */
function parseOptions(
  args: readonly Buffer[],
  first: number,
  words: typeof SET_OPTIONS | typeof GETEX_OPTIONS,
): Options {
  const options: Options = { condition: undefined, returnsOld: false, expiry: undefined, amountAt: 0 };
  for (let i = first; i < args.length; i++) {
    const word = wordAmong(args[i], words);
    if (word === 'GET') {
      options.returnsOld = true;
    } else if (word === 'NX' || word === 'XX') {
      if ((options.condition ??= word) !== word) throw syntaxError();
    } else {
      if (word === undefined || (options.expiry ??= word) !== word) throw syntaxError();
      if (word !== 'KEEPTTL' && word !== 'PERSIST') options.amountAt = ++i;
      if (i === args.length) throw syntaxError();
    }
  }
  return options;
}

function deadlineOf({ expiry, amountAt }: Options, args: readonly Buffer[], nowMs: number, command: string): number {
  if (expiry === undefined || expiry === 'KEEPTTL' || expiry === 'PERSIST') return NEVER;
  return toPositiveDeadlineMs(args[amountAt], expiry, nowMs, command);
}

function replyString(entry: Entry, reply: Reply): void {
  const value = stringOf(entry);
  if (value === undefined) reply.null();
  else reply.bulk(value);
}

function store(entry: Entry, value: Buffer, deadlineMs: number = NEVER, keepsExpiry = false): void {
  setString(entry, value, keepsExpiry ? entry.expiryMs : deadlineMs);
  entry.notify('string', 'set');
  if (deadlineMs !== NEVER) entry.notify('generic', 'expire');
}

function set(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const options = parseOptions(args, 3, SET_OPTIONS);
  const deadlineMs = deadlineOf(options, args, keyspace.nowMs, 'set');
  const entry = options.returnsOld ? keyspace.read(args[1], 'string') : keyspace.write(args[1]);
  const applies = options.condition !== (entry.exists ? 'NX' : 'XX');
  if (options.returnsOld) replyString(entry, reply);
  else if (applies) reply.ok();
  else reply.null();
  if (applies) store(entry, args[2], deadlineMs, options.expiry === 'KEEPTTL');
}

function getex(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const options = parseOptions(args, 2, GETEX_OPTIONS);
  const entry = keyspace.read(args[1], 'string');
  const deadlineMs = entry.exists ? deadlineOf(options, args, keyspace.nowMs, 'getex') : NEVER;
  replyString(entry, reply);
  if (deadlineMs !== NEVER) expireAt(entry, deadlineMs, keyspace.nowMs);
  else if (options.expiry === 'PERSIST') persist(entry);
}

function storePairs(keyspace: Keyspace, args: readonly Buffer[]): void {
  for (let i = 1; i < args.length; i += 2) store(keyspace.write(args[i]), args[i + 1]);
}

function checkGrowth(lengthBytes: number): void {
  if (lengthBytes > MAX_STRING_BYTES) {
    throw new ReplyError('ERR string exceeds maximum allowed size (proto-max-bulk-len)');
  }
}

/** Whether both indexes count from the end and are the wrong way round, which clamping would hide. */
export function isReversedFromEnd(start: Buffer, end: Buffer): boolean {
  const [first, last] = [toBigInt(start), toBigInt(end)];
  return first < 0n && first > last;
}

/** A range with both ends included, where a negative index counts from the end. It is empty if `first > last`. */
export function clampRange(start: number, end: number, length: number): { first: number; last: number } {
  return {
    first: Math.max(start < 0 ? start + length : start, 0),
    last: Math.min(Math.max(end < 0 ? end + length : end, 0), length - 1),
  };
}

function rangeGetter(name: string, summary: string): Definition<RunData> {
  return {
    name,
    arity: 4,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary,
    run(keyspace, args, reply) {
      const isReversed = isReversedFromEnd(args[2], args[3]);
      const entry = keyspace.read(args[1], 'string');
      const { first, last } = clampRange(toInteger(args[2]), toInteger(args[3]), stringLength(entry));
      reply.bulk(isReversed || first > last ? '' : readRange(entry, first, last + 1));
    },
  };
}

function expiringSetter(name: string, form: DeadlineForm, summary: string): Definition<RunData> {
  return {
    name,
    arity: 4,
    flags: ['write', 'denyoom'],
    keys: ONE_KEY,
    summary,
    differs: DEADLINE_DIFFERS,
    run(keyspace, args, reply) {
      const deadlineMs = toPositiveDeadlineMs(args[2], form, keyspace.nowMs, name);
      store(keyspace.write(args[1]), args[3], deadlineMs);
      reply.ok();
    },
  };
}

export const STRING_COMMANDS = defineCommands('string', [
  {
    name: 'get',
    arity: 2,
    flags: ['readonly', 'fast'],
    keys: ONE_KEY,
    summary: 'Reads a string.',
    run: (keyspace, args, reply) => replyString(keyspace.read(args[1], 'string'), reply),
  },
  {
    name: 'set',
    arity: -3,
    flags: ['write', 'denyoom'],
    keys: ONE_KEY,
    summary: 'Stores a string in place of any value, optionally with a condition or a deadline.',
    differs: DEADLINE_DIFFERS,
    run: set,
  },
  {
    name: 'setnx',
    arity: 3,
    flags: ['write', 'denyoom', 'fast'],
    keys: ONE_KEY,
    summary: 'Stores a string unless the key exists.',
    run(keyspace, args, reply) {
      const entry = keyspace.write(args[1]);
      reply.integer(entry.exists ? 0 : 1);
      if (!entry.exists) store(entry, args[2]);
    },
  },
  expiringSetter('setex', 'EX', 'Stores a string that expires after some seconds.'),
  expiringSetter('psetex', 'PX', 'Stores a string that expires after some milliseconds.'),
  {
    name: 'getset',
    arity: 3,
    flags: ['write', 'denyoom', 'fast'],
    keys: ONE_KEY,
    summary: 'Stores a string and gives the one before.',
    run(keyspace, args, reply) {
      const entry = keyspace.read(args[1], 'string');
      replyString(entry, reply);
      store(entry, args[2]);
    },
  },
  {
    name: 'getdel',
    arity: 2,
    flags: ['write', 'fast'],
    keys: ONE_KEY,
    summary: 'Reads a string and deletes it.',
    run(keyspace, args, reply) {
      const entry = keyspace.read(args[1], 'string');
      replyString(entry, reply);
      if (entry.delete()) entry.notify('generic', 'del');
    },
  },
  {
    name: 'getex',
    arity: -2,
    flags: ['write', 'fast'],
    keys: ONE_KEY,
    summary: 'Reads a string and changes its deadline.',
    differs: DEADLINE_DIFFERS,
    run: getex,
  },
  {
    name: 'mget',
    arity: -2,
    flags: ['readonly', 'fast'],
    keys: ALL_KEYS,
    summary: 'Reads several strings at one instant.',
    run(keyspace, args, reply) {
      reply.array(args.length - 1);
      for (let i = 1; i < args.length; i++) replyString(keyspace.read(args[i]), reply);
    },
  },
  {
    name: 'mset',
    arity: -3,
    flags: ['write', 'denyoom'],
    keys: KEYS_AND_VALUES,
    summary: 'Stores several strings at one instant.',
    run(keyspace, args, reply) {
      if (args.length % 2 === 0) throw arityError('mset');
      storePairs(keyspace, args);
      reply.ok();
    },
  },
  {
    name: 'msetnx',
    arity: -3,
    flags: ['write', 'denyoom'],
    keys: KEYS_AND_VALUES,
    summary: 'Stores several strings, or none if one of the keys exists.',
    run(keyspace, args, reply) {
      if (args.length % 2 === 0) throw arityError('msetnx');
      const areAllNew = args.every((key, i) => i % 2 === 0 || !keyspace.write(key).exists);
      if (areAllNew) storePairs(keyspace, args);
      reply.integer(areAllNew ? 1 : 0);
    },
  },
  {
    name: 'strlen',
    arity: 2,
    flags: ['readonly', 'fast'],
    keys: ONE_KEY,
    summary: 'Counts the bytes of a string.',
    run: (keyspace, args, reply) => reply.integer(stringLength(keyspace.read(args[1], 'string'))),
  },
  {
    name: 'append',
    arity: 3,
    flags: ['write', 'denyoom', 'fast'],
    keys: ONE_KEY,
    summary: 'Adds bytes to the end of a string.',
    differs: 'If it adds nothing, it does not fail a WATCH.',
    run(keyspace, [, key, bytes], reply) {
      const entry = keyspace.write(key, 'string');
      const length = stringLength(entry);
      checkGrowth(length + bytes.length);
      if (bytes.length > 0 || !entry.exists) writeRange(entry, length, bytes);
      entry.notify('string', 'append');
      reply.integer(length + bytes.length);
    },
  },
  rangeGetter('getrange', 'Reads part of a string.'),
  rangeGetter('substr', 'An older name for GETRANGE.'),
  {
    name: 'setrange',
    arity: 4,
    flags: ['write', 'denyoom'],
    keys: ONE_KEY,
    summary: 'Overwrites part of a string, padding it with zeros if it is too short.',
    run(keyspace, [, key, offsetText, bytes], reply) {
      const offset = toInteger(offsetText);
      if (offset < 0) throw new ReplyError('ERR offset is out of range');
      const entry = keyspace.write(key, 'string');
      if (bytes.length > 0) {
        checkGrowth(offset + bytes.length);
        writeRange(entry, offset, bytes);
        entry.notify('string', 'setrange');
      }
      reply.integer(stringLength(entry));
    },
  },
]);
