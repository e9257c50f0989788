/** The commands on the members of a set. Those that combine sets are in set-algebra.ts. */
import type { Keyspace } from '../keyspace/keyspace.ts';
import { MemberSet } from '../keyspace/set.ts';
import type { Reply } from '../resp/reply.ts';
import { toCount } from './arguments.ts';
import { defineCommands } from './command.ts';
import { replyScan } from './element-scan.ts';
import { syntaxError } from './errors.ts';
import { ONE_KEY, TWO_KEYS } from './key-positions.ts';
import { pickMany, pickOne, PICKS_DIFFER, toPickCount } from './random-picks.ts';
import { toCursor } from './scan-options.ts';

export function readSet(keyspace: Keyspace, key: Buffer): MemberSet {
  return new MemberSet(keyspace.readCollection(key, 'set'));
}

function writeSet(keyspace: Keyspace, key: Buffer): MemberSet {
  return new MemberSet(keyspace.writeCollection(key, 'set'));
}

function replyMembers(set: MemberSet, reply: Reply): void {
  reply.set(set.length);
  for (const member of set.members()) reply.bulk(member);
}

function smove(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const source = writeSet(keyspace, args[1]);
  if (source.length === 0 || args[1].equals(args[2])) {
    reply.integer(source.has(args[3]) ? 1 : 0);
    return;
  }
  const destination = writeSet(keyspace, args[2]);
  const isMoved = source.delete(args[3]);
  if (isMoved) destination.add(args[3]);
  source.finish('srem');
  destination.finish('sadd');
  reply.integer(isMoved ? 1 : 0);
}

function spop(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  if (args.length > 3) throw syntaxError();
  const count = args.length === 3 ? toCount(args[2]) : undefined;
  const set = writeSet(keyspace, args[1]);
  if (count === undefined) {
    if (set.length === 0) reply.null();
    else take(set, set.nameAt(pickOne(keyspace, set.length)), reply);
  } else if (count >= set.length) {
    replyMembers(set, reply);
    set.clear();
  } else {
    const members = pickMany(keyspace, set.length, count).map((place) => set.nameAt(place));
    reply.set(count);
    for (const member of members) take(set, member, reply);
  }
  set.finish('spop');
}

function take(set: MemberSet, member: Buffer, reply: Reply): void {
  set.delete(member);
  reply.bulk(member);
}

function srandmember(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  if (args.length > 3) throw syntaxError();
  const count = args.length === 3 ? toPickCount(args) : undefined;
  const set = readSet(keyspace, args[1]);
  const places = pickMany(keyspace, set.length, count ?? -1);
  if (count !== undefined) reply.array(places.length);
  else if (places.length === 0) reply.null();
  for (const place of places) reply.bulk(set.nameAt(place));
}

export const SET_COMMANDS = defineCommands('set', [
  {
    name: 'sadd',
    arity: -3,
    flags: ['write', 'denyoom', 'fast'],
    keys: ONE_KEY,
    summary: 'Adds members, and counts the new ones.',
    run(keyspace, args, reply) {
      const set = writeSet(keyspace, args[1]);
      const lengthBefore = set.length;
      for (let i = 2; i < args.length; i++) set.add(args[i]);
      set.finish('sadd');
      reply.integer(set.length - lengthBefore);
    },
  },
  {
    name: 'srem',
    arity: -3,
    flags: ['write', 'fast'],
    keys: ONE_KEY,
    summary: 'Removes members.',
    run(keyspace, args, reply) {
      const set = writeSet(keyspace, args[1]);
      const lengthBefore = set.length;
      for (let i = 2; i < args.length; i++) set.delete(args[i]);
      set.finish('srem');
      reply.integer(lengthBefore - set.length);
    },
  },
  {
    name: 'smove',
    arity: 4,
    flags: ['write', 'fast'],
    keys: TWO_KEYS,
    summary: 'Moves a member to another set.',
    run: smove,
  },
  { name: 'spop', arity: -2, flags: ['write', 'fast'], keys: ONE_KEY, summary: 'Takes random members.', run: spop },
  {
    name: 'scard',
    arity: 2,
    flags: ['readonly', 'fast'],
    keys: ONE_KEY,
    summary: 'Counts the members.',
    run: (keyspace, args, reply) => reply.integer(readSet(keyspace, args[1]).length),
  },
  {
    name: 'sismember',
    arity: 3,
    flags: ['readonly', 'fast'],
    keys: ONE_KEY,
    summary: 'Tells whether a value is a member.',
    run: (keyspace, args, reply) => reply.integer(readSet(keyspace, args[1]).has(args[2]) ? 1 : 0),
  },
  {
    name: 'smismember',
    arity: -3,
    flags: ['readonly', 'fast'],
    keys: ONE_KEY,
    summary: 'Tells whether each of several values is a member.',
    run(keyspace, args, reply) {
      const set = readSet(keyspace, args[1]);
      reply.array(args.length - 2);
      for (let i = 2; i < args.length; i++) reply.integer(set.has(args[i]) ? 1 : 0);
    },
  },
  {
    name: 'smembers',
    arity: 2,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary: 'Returns all members.',
    run: (keyspace, args, reply) => replyMembers(readSet(keyspace, args[1]), reply),
  },
  {
    name: 'srandmember',
    arity: -2,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary: 'Returns random members.',
    differs: PICKS_DIFFER,
    run: srandmember,
  },
  {
    name: 'sscan',
    arity: -3,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary: 'Returns a page of members.',
    run(keyspace, args, reply) {
      const cursor = toCursor(args[2]);
      replyScan(readSet(keyspace, args[1]), cursor, args, reply);
    },
  },
]);
