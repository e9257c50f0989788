/** Unions, intersections and differences of sorted sets. A plain set may stand for one whose scores are all 1. */
import { Collection } from '../keyspace/collection.ts';
import { Gathering } from '../keyspace/gathering.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import { MemberSet } from '../keyspace/set.ts';
import { SortedSet } from '../keyspace/sorted-set.ts';
import type { Scored } from '../keyspace/sorted-set.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Reply } from '../resp/reply.ts';
import { toCount, toDouble, toInteger, wordAmong } from './arguments.ts';
import { defineCommands } from './command.ts';
import type { Definition, RunData } from './command.ts';
import { syntaxError } from './errors.ts';
import { countedKeys, DESTINATION_AND_COUNTED_KEYS } from './key-positions.ts';
import { countCommon, NEGATIVE_LIMIT } from './set-algebra.ts';
import { beginScored, replyScored, storeScored } from './sorted-sets.ts';

type Option = 'WEIGHTS' | 'AGGREGATE' | 'WITHSCORES' | 'LIMIT';
type Aggregate = (total: number, score: number) => number;

interface Source {
  readonly set: SortedSet | MemberSet;
  weight: number;
}

interface Request {
  readonly sources: readonly Source[];
  readonly gathering: Gathering;
  aggregate: Aggregate;
  withScores: boolean;
  limit: number;
}

/** Infinities that cancel, or one with a weight of 0, give 0. */
function zeroIfNaN(score: number): number {
  return Number.isNaN(score) ? 0 : score;
}

const AGGREGATES = {
  SUM: (total, score) => zeroIfNaN(total + score),
  MIN: (total, score) => (score < total ? score : total),
  MAX: (total, score) => (score > total ? score : total),
} satisfies Record<string, Aggregate>;

function openSource(keyspace: Keyspace, key: Buffer): Source {
  const entry = keyspace.read(key);
  const set =
    entry.type === 'set'
      ? new MemberSet(new Collection(entry, 'set', false))
      : new SortedSet(new Collection(entry.expect('zset'), 'zset', false));
  return { set, weight: 1 };
}

/** `args` starts at the number of keys. As in Redis, the keys' types are checked before the options. */
function parseRequest(keyspace: Keyspace, name: string, args: readonly Buffer[], options: readonly Option[]): Request {
  const keyCount = toInteger(args[0]);
  if (keyCount < 1) throw new ReplyError(`ERR at least 1 input key is needed for '${name}' command`);
  if (keyCount >= args.length) throw syntaxError();
  const sources = args.slice(1, 1 + keyCount).map((key) => openSource(keyspace, key));
  const gathering = new Gathering(keyspace.scope.limits);
  const request: Request = { sources, gathering, aggregate: AGGREGATES.SUM, withScores: false, limit: 0 };
  for (let i = 1 + keyCount; i < args.length; i++) {
    const option = wordAmong(args[i], options);
    if (option === 'WITHSCORES') {
      request.withScores = true;
    } else if (option === 'WEIGHTS' && i + keyCount < args.length) {
      for (const source of sources) source.weight = toDouble(args[++i], 'ERR weight value is not a float');
    } else if (option === 'LIMIT' && i + 1 < args.length) {
      request.limit = toCount(args[++i], NEGATIVE_LIMIT);
    } else {
      const aggregate = option === 'AGGREGATE' ? wordAmong(args[++i], ['SUM', 'MIN', 'MAX']) : undefined;
      if (aggregate === undefined) throw syntaxError();
      request.aggregate = AGGREGATES[aggregate];
    }
  }
  return request;
}

function* entriesOf({ set }: Source): Iterable<Scored> {
  for (let i = 0; i < set.length; i++) yield set instanceof SortedSet ? set.at(i) : { member: set.nameAt(i), score: 1 };
}

function scoreIn({ set }: Source, member: Buffer): number | undefined {
  if (set instanceof SortedSet) return set.score(member);
  return set.has(member) ? 1 : undefined;
}

/** Redis adds scores in this order, and the last digit of a sum depends on it. */
function smallestFirst(sources: readonly Source[]): Source[] {
  return sources.toSorted((left, right) => left.set.length - right.set.length);
}

function union({ sources, gathering, aggregate }: Request): Scored[] {
  const totals = new Map<string, { member: Buffer; score: number }>();
  for (const source of smallestFirst(sources)) {
    for (const { member, score } of entriesOf(source)) {
      const name = member.toString('latin1');
      const weighted = zeroIfNaN(score * source.weight);
      const total = totals.get(name);
      if (total === undefined) totals.set(name, { member: gathering.add(member), score: weighted });
      else total.score = aggregate(total.score, weighted);
    }
  }
  return [...totals.values()];
}

function intersection({ sources, gathering, aggregate }: Request): Scored[] {
  const [smallest, ...others] = smallestFirst(sources);
  const common: Scored[] = [];
  for (const { member, score } of entriesOf(smallest)) {
    let total = zeroIfNaN(score * smallest.weight);
    const isCommon = others.every((source) => {
      const other = scoreIn(source, member);
      if (other !== undefined) total = aggregate(total, other * source.weight);
      return other !== undefined;
    });
    if (isCommon) common.push({ member: gathering.add(member), score: total });
  }
  return common;
}

function difference({ sources: [first, ...others], gathering }: Request): Scored[] {
  const remaining: Scored[] = [];
  for (const entry of entriesOf(first)) {
    if (others.some(({ set }) => set.has(entry.member))) continue;
    gathering.add(entry.member);
    remaining.push(entry);
  }
  return remaining;
}

function compareScored(left: Scored, right: Scored): number {
  return left.score === right.score ? left.member.compare(right.member) : left.score - right.score;
}

/** The command that returns the result, and the one that stores it. */
function commandsFor(
  name: string,
  operation: (request: Request) => Scored[],
  options: readonly Option[],
  result: string,
): Definition<RunData>[] {
  const storeName = `${name}store`;
  return [
    {
      name,
      arity: -3,
      flags: ['readonly'],
      keys: countedKeys(1),
      summary: `Returns ${result}.`,
      run(keyspace, args, reply) {
        const request = parseRequest(keyspace, name, args.slice(1), [...options, 'WITHSCORES']);
        const entries = operation(request).sort(compareScored);
        beginScored(reply, entries.length, request.withScores);
        for (const entry of entries) replyScored(reply, entry, request.withScores);
      },
    },
    {
      name: storeName,
      arity: -4,
      flags: ['write', 'denyoom'],
      keys: DESTINATION_AND_COUNTED_KEYS,
      summary: `Stores ${result}.`,
      run(keyspace, args, reply) {
        const entries = operation(parseRequest(keyspace, storeName, args.slice(2), options));
        storeScored(keyspace, args[1], entries, storeName, reply);
      },
    },
  ];
}

function zintercard(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const { sources, limit } = parseRequest(keyspace, 'zintercard', args.slice(1), ['LIMIT']);
  const sets = sources.map(({ set }) => set);
  reply.integer(countCommon(sets, limit));
}

export const SORTED_SET_ALGEBRA_COMMANDS = defineCommands('sorted-set', [
  ...commandsFor('zunion', union, ['WEIGHTS', 'AGGREGATE'], 'the members that any of the sorted sets has'),
  ...commandsFor('zinter', intersection, ['WEIGHTS', 'AGGREGATE'], 'the members that all the sorted sets have'),
  ...commandsFor('zdiff', difference, [], 'the members that only the first sorted set has'),
  {
    name: 'zintercard',
    arity: -3,
    flags: ['readonly'],
    keys: countedKeys(1),
    summary: 'Counts the members that all the sorted sets have.',
    run: zintercard,
  },
]);
