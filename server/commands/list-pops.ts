/** The commands that take items from the ends of lists, with their blocking forms. */
import type { Keyspace } from '../keyspace/keyspace.ts';
import { List } from '../keyspace/list.ts';
import type { End } from '../keyspace/list.ts';
import type { Reply } from '../resp/reply.ts';
import { isWord, toCount, toTimeoutMs } from './arguments.ts';
import { defineCommands } from './command.ts';
import type { Definition, RunData } from './command.ts';
import { arityError, syntaxError } from './errors.ts';
import { firstOrNull, KEYS_BEFORE_TIMEOUT, multiPopCommands } from './first-pop.ts';
import { ONE_KEY, TWO_KEYS } from './key-positions.ts';
import { PUSH_EVENTS, writeList } from './lists.ts';

const POP_EVENTS = { left: 'lpop', right: 'rpop' } as const;

function toEnd(arg: Buffer): End {
  if (isWord(arg, 'LEFT')) return 'left';
  if (isWord(arg, 'RIGHT')) return 'right';
  throw syntaxError();
}

function popOne(list: List, end: End, reply: Reply): void {
  reply.bulk(list.pop(end));
  list.finish(POP_EVENTS[end]);
}

function popMany(list: List, end: End, count: number, reply: Reply): void {
  const { length } = list;
  reply.array(count);
  for (let i = 0; i < count; i++) reply.bulk(list.at(end === 'left' ? i : length - 1 - i));
  if (end === 'left') list.trim(count, length);
  else list.trim(0, length - count);
  list.finish(POP_EVENTS[end]);
}

function pop(name: string, end: End): Definition<RunData> {
  return {
    name,
    arity: -2,
    flags: ['write', 'fast'],
    keys: ONE_KEY,
    summary: `Takes items from the ${end} end of a list.`,
    run(keyspace, args, reply) {
      if (args.length > 3) throw arityError(name);
      const count = args.length === 3 ? toCount(args[2]) : undefined;
      const list = writeList(keyspace, args[1]);
      if (count === undefined) {
        if (list.length === 0) reply.null();
        else popOne(list, end, reply);
      } else if (list.length === 0) reply.nullArray();
      else popMany(list, end, Math.min(count, list.length), reply);
    },
  };
}

function blockingPop(name: string, end: End): Definition<RunData> {
  return {
    name,
    arity: -3,
    flags: ['write', 'noscript', 'blocking'],
    keys: KEYS_BEFORE_TIMEOUT,
    summary: `Takes an item from the ${end} end of the first list that exists, or waits for one.`,
    run(keyspace, args, reply) {
      const collection = firstOrNull(keyspace, 'list', args.slice(1, -1), args.at(-1), reply);
      if (collection === undefined) return;
      reply.array(2);
      reply.bulk(collection.key);
      popOne(new List(collection), end, reply);
    },
  };
}

/** Moves an item from the list `args[1]` to the list `args[2]`. With a `timeout` it waits for one. */
function move(keyspace: Keyspace, args: readonly Buffer[], from: End, to: End, reply: Reply, timeout?: Buffer): void {
  const timeoutMs = timeout === undefined ? undefined : toTimeoutMs(timeout, 'seconds', keyspace.nowMs);
  const source = writeList(keyspace, args[1]);
  if (source.length === 0) {
    // Redis has one null for a wait that timed out, and the other for one that never began.
    if (timeoutMs !== undefined && (keyspace.canBlock || keyspace.hasTimedOut)) {
      reply.nullArray();
      keyspace.wouldBlock([args[1]], timeoutMs);
    } else reply.null();
    return;
  }
  const destination = args[2].equals(args[1]) ? source : writeList(keyspace, args[2]);
  const item = source.pop(from);
  destination.push(to, item);
  destination.finish(PUSH_EVENTS[to]);
  if (destination === source) keyspace.notify('list', POP_EVENTS[from], args[1]);
  else source.finish(POP_EVENTS[from]);
  reply.bulk(item);
}

export const LIST_POP_COMMANDS = defineCommands('list', [
  pop('lpop', 'left'),
  pop('rpop', 'right'),
  blockingPop('blpop', 'left'),
  blockingPop('brpop', 'right'),
  ...multiPopCommands({
    name: 'lmpop',
    type: 'list',
    ends: ['LEFT', 'RIGHT'],
    summary: 'Takes items from an end of the first list that exists',
    pop: (collection, end, count, reply) =>
      popMany(new List(collection), end === 'LEFT' ? 'left' : 'right', count, reply),
  }),
  {
    name: 'lmove',
    arity: 5,
    flags: ['write', 'denyoom'],
    keys: TWO_KEYS,
    summary: 'Moves an item from an end of one list to an end of another.',
    run: (keyspace, args, reply) => move(keyspace, args, toEnd(args[3]), toEnd(args[4]), reply),
  },
  {
    name: 'blmove',
    arity: 6,
    flags: ['write', 'denyoom', 'noscript', 'blocking'],
    keys: TWO_KEYS,
    summary: 'Moves an item from an end of one list to an end of another, or waits for one.',
    run: (keyspace, args, reply) => move(keyspace, args, toEnd(args[3]), toEnd(args[4]), reply, args[5]),
  },
  {
    name: 'rpoplpush',
    arity: 3,
    flags: ['write', 'denyoom'],
    keys: TWO_KEYS,
    summary: 'Moves the last item of one list to the front of another.',
    run: (keyspace, args, reply) => move(keyspace, args, 'right', 'left', reply),
  },
  {
    name: 'brpoplpush',
    arity: 4,
    flags: ['write', 'denyoom', 'noscript', 'blocking'],
    keys: TWO_KEYS,
    summary: 'Moves the last item of one list to the front of another, or waits for one.',
    run: (keyspace, args, reply) => move(keyspace, args, 'right', 'left', reply, args[3]),
  },
]);
