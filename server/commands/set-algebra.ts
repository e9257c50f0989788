/** Unions, intersections and differences of sets. */
import { Gathering } from '../keyspace/gathering.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import type { NamedElements } from '../keyspace/named-elements.ts';
import { inNumericOrder, MemberSet } from '../keyspace/set.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Reply } from '../resp/reply.ts';
import { INT64_MAX, isWord, toCount, toIntegerIn } from './arguments.ts';
import { defineCommands } from './command.ts';
import type { Definition, RunData } from './command.ts';
import { syntaxError } from './errors.ts';
import { ALL_KEYS, countedKeys } from './key-positions.ts';
import { readSet } from './sets.ts';

type Operation = (sets: readonly NamedElements[]) => Iterable<Buffer>;

export const NEGATIVE_LIMIT = "ERR LIMIT can't be negative";

function* union(sets: readonly NamedElements[]): Iterable<Buffer> {
  const seen = new Set<string>();
  for (const set of sets) {
    for (let place = 0; place < set.length; place++) {
      const member = set.nameAt(place);
      const sizeBefore = seen.size;
      if (seen.add(member.toString('latin1')).size > sizeBefore) yield member;
    }
  }
}

function* intersection(sets: readonly NamedElements[]): Iterable<Buffer> {
  const [smallest, ...others] = sets.toSorted((left, right) => left.length - right.length);
  for (let place = 0; place < smallest.length; place++) {
    const member = smallest.nameAt(place);
    if (others.every((set) => set.has(member))) yield member;
  }
}

function* difference([first, ...others]: readonly NamedElements[]): Iterable<Buffer> {
  for (let place = 0; place < first.length; place++) {
    const member = first.nameAt(place);
    if (!others.some((set) => set.has(member))) yield member;
  }
}

/** Counts the members that all `sets` have, and stops at `limit` unless that is 0. */
export function countCommon(sets: readonly NamedElements[], limit: number): number {
  const common = intersection(sets)[Symbol.iterator]();
  let count = 0;
  while (count < (limit || Infinity) && common.next().done !== true) count++;
  return count;
}

function combine(keyspace: Keyspace, operation: Operation, keys: readonly Buffer[]): Buffer[] {
  const gathering = new Gathering(keyspace.scope.limits);
  return Array.from(operation(keys.map((key) => readSet(keyspace, key))), (member) => gathering.add(member));
}

/** The command that returns the result, and the one that stores it. */
function commandsFor(name: string, operation: Operation, result: string): Definition<RunData>[] {
  const storeName = `${name}store`;
  return [
    {
      name,
      arity: -2,
      flags: ['readonly'],
      keys: ALL_KEYS,
      summary: `Returns ${result}.`,
      run(keyspace, args, reply) {
        const members = combine(keyspace, operation, args.slice(1));
        reply.set(members.length);
        for (const member of inNumericOrder(members) ?? members) reply.bulk(member);
      },
    },
    {
      name: storeName,
      arity: -3,
      flags: ['write', 'denyoom'],
      keys: ALL_KEYS,
      summary: `Stores ${result}.`,
      run(keyspace, args, reply) {
        const members = combine(keyspace, operation, args.slice(2));
        const destination = new MemberSet(keyspace.replaceCollection(args[1], 'set'));
        for (const member of members) destination.add(member);
        destination.finish(storeName);
        reply.integer(members.length);
      },
    },
  ];
}

function sintercard(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const optionsAt = 2 + toIntegerIn(args[1], 1, INT64_MAX, 'ERR numkeys should be greater than 0');
  if (optionsAt > args.length) throw new ReplyError("ERR Number of keys can't be greater than number of args");
  let limit = 0;
  for (let i = optionsAt; i < args.length; i += 2) {
    if (!isWord(args[i], 'LIMIT') || i + 1 === args.length) throw syntaxError();
    limit = toCount(args[i + 1], NEGATIVE_LIMIT);
  }
  const sets = args.slice(2, optionsAt).map((key) => readSet(keyspace, key));
  reply.integer(countCommon(sets, limit));
}

export const SET_ALGEBRA_COMMANDS = defineCommands('set', [
  ...commandsFor('sunion', union, 'the members that any of the sets has'),
  ...commandsFor('sinter', intersection, 'the members that all the sets have'),
  ...commandsFor('sdiff', difference, 'the members that only the first set has'),
  {
    name: 'sintercard',
    arity: -3,
    flags: ['readonly'],
    keys: countedKeys(1),
    summary: 'Counts the members that all the sets have.',
    run: sintercard,
  },
]);
