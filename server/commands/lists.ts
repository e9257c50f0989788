/** The list commands that add, read and edit. Those that pop are in list-pops.ts. */
import type { Keyspace } from '../keyspace/keyspace.ts';
import { List } from '../keyspace/list.ts';
import type { End } from '../keyspace/list.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Reply } from '../resp/reply.ts';
import { toCount, toInteger, wordAmong } from './arguments.ts';
import { defineCommands } from './command.ts';
import type { Definition, RunData } from './command.ts';
import { noSuchKeyError, syntaxError } from './errors.ts';
import { ONE_KEY } from './key-positions.ts';
import { ranksBetween } from './rank-range.ts';

export const PUSH_EVENTS = { left: 'lpush', right: 'rpush' } as const;

const ZERO_RANK =
  "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... " +
  'or use negative to start from the end of the list';

function readList(keyspace: Keyspace, key: Buffer): List {
  return new List(keyspace.readCollection(key, 'list'));
}

export function writeList(keyspace: Keyspace, key: Buffer): List {
  return new List(keyspace.writeCollection(key, 'list'));
}

/** An index that may count from the end, or `undefined` if it lies outside the list. */
function toIndex(arg: Buffer, list: List): number | undefined {
  const given = toInteger(arg);
  const index = given < 0 ? list.length + given : given;
  return index >= 0 && index < list.length ? index : undefined;
}

/** The indexes of the first `limit` items equal to `item`, among the `span` items nearest to the end `from`. */
function indexesOf(list: List, item: Buffer, from: End, limit: number, span: number = Infinity): number[] {
  const found = [];
  for (let step = 0; step < Math.min(span, list.length) && found.length < limit; step++) {
    const index = from === 'left' ? step : list.length - 1 - step;
    if (list.at(index).equals(item)) found.push(index);
  }
  return found;
}

function push(name: string, end: End, creates: boolean): Definition<RunData> {
  return {
    name,
    arity: -3,
    flags: ['write', 'denyoom', 'fast'],
    keys: ONE_KEY,
    summary: `Adds items at the ${end} end of a list${creates ? '' : ' that exists'}.`,
    run(keyspace, args, reply) {
      const list = writeList(keyspace, args[1]);
      if (creates || list.length > 0) for (let i = 2; i < args.length; i++) list.push(end, args[i]);
      list.finish(PUSH_EVENTS[end]);
      reply.integer(list.length);
    },
  };
}

function linsert(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const side = wordAmong(args[2], ['BEFORE', 'AFTER']);
  if (side === undefined) throw syntaxError();
  const list = writeList(keyspace, args[1]);
  const pivot = indexesOf(list, args[3], 'left', 1).at(0);
  if (pivot === undefined) {
    reply.integer(list.length === 0 ? 0 : -1);
    return;
  }
  list.insert(side === 'BEFORE' ? pivot : pivot + 1, args[4]);
  list.finish('linsert');
  reply.integer(list.length);
}

function lset(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const list = writeList(keyspace, args[1]);
  if (list.length === 0) throw noSuchKeyError();
  const index = toIndex(args[2], list);
  if (index === undefined) throw new ReplyError('ERR index out of range');
  list.set(index, args[3]);
  list.finish('lset');
  reply.ok();
}

function lrem(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const count = toInteger(args[2]);
  const list = writeList(keyspace, args[1]);
  const indexes = indexesOf(list, args[3], count < 0 ? 'right' : 'left', Math.abs(count) || Infinity);
  // From the right, so that the indexes still to come stay true.
  for (const index of count < 0 ? indexes : indexes.reverse()) list.delete(index);
  list.finish('lrem');
  reply.integer(indexes.length);
}

function ltrim(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const first = toInteger(args[2]);
  const last = toInteger(args[3]);
  const list = writeList(keyspace, args[1]);
  const { start, end } = ranksBetween(first, last, list.length);
  list.trim(start, end);
  if (!list.finish('ltrim') && list.length > 0) keyspace.notify('list', 'ltrim', args[1]);
  reply.ok();
}

function lrange(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const first = toInteger(args[2]);
  const last = toInteger(args[3]);
  const list = readList(keyspace, args[1]);
  const { start, end } = ranksBetween(first, last, list.length);
  reply.array(end - start);
  for (let index = start; index < end; index++) reply.bulk(list.at(index));
}

function lpos(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  let rank = 1;
  let count: number | undefined;
  let span = Infinity;
  for (let i = 3; i < args.length; i += 2) {
    const option = wordAmong(args[i], ['RANK', 'COUNT', 'MAXLEN']);
    if (option === undefined || i + 1 === args.length) throw syntaxError();
    if (option === 'RANK') rank = toInteger(args[i + 1]);
    else if (option === 'COUNT') count = toCount(args[i + 1], "ERR COUNT can't be negative") || Infinity;
    else span = toCount(args[i + 1], "ERR MAXLEN can't be negative") || Infinity;
    if (rank === 0) throw new ReplyError(ZERO_RANK);
  }
  const list = readList(keyspace, args[1]);
  const skipped = Math.abs(rank) - 1;
  const indexes = indexesOf(list, args[2], rank < 0 ? 'right' : 'left', skipped + (count ?? 1), span).slice(skipped);
  if (count !== undefined) reply.array(indexes.length);
  else if (indexes.length === 0) reply.null();
  for (const index of indexes) reply.integer(index);
}

export const LIST_COMMANDS = defineCommands('list', [
  push('lpush', 'left', true),
  push('rpush', 'right', true),
  push('lpushx', 'left', false),
  push('rpushx', 'right', false),
  {
    name: 'linsert',
    arity: 5,
    flags: ['write', 'denyoom'],
    keys: ONE_KEY,
    summary: 'Adds an item beside another.',
    run: linsert,
  },
  {
    name: 'lset',
    arity: 4,
    flags: ['write', 'denyoom'],
    keys: ONE_KEY,
    summary: 'Replaces the item at an index.',
    run: lset,
  },
  { name: 'lrem', arity: 4, flags: ['write'], keys: ONE_KEY, summary: 'Removes items equal to a value.', run: lrem },
  {
    name: 'ltrim',
    arity: 4,
    flags: ['write'],
    keys: ONE_KEY,
    summary: 'Keeps only a range of items.',
    differs: 'If it removes nothing, it does not fail a WATCH.',
    run: ltrim,
  },
  {
    name: 'llen',
    arity: 2,
    flags: ['readonly', 'fast'],
    keys: ONE_KEY,
    summary: 'Counts the items.',
    run: (keyspace, args, reply) => reply.integer(readList(keyspace, args[1]).length),
  },
  {
    name: 'lindex',
    arity: 3,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary: 'Returns the item at an index.',
    run(keyspace, args, reply) {
      const list = readList(keyspace, args[1]);
      const index = list.length === 0 ? undefined : toIndex(args[2], list);
      if (index === undefined) reply.null();
      else reply.bulk(list.at(index));
    },
  },
  { name: 'lrange', arity: 4, flags: ['readonly'], keys: ONE_KEY, summary: 'Returns a range of items.', run: lrange },
  { name: 'lpos', arity: -3, flags: ['readonly'], keys: ONE_KEY, summary: 'Finds the indexes of a value.', run: lpos },
]);
