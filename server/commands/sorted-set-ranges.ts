/** The commands on a range of a sorted set. However a range is given, it comes down to two ranks. */
import { Gathering } from '../keyspace/gathering.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import { SortedSet } from '../keyspace/sorted-set.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Reply } from '../resp/reply.ts';
import { isWord, parseDoubleLoosely, toInteger } from './arguments.ts';
import { defineCommands } from './command.ts';
import type { Definition, RunData } from './command.ts';
import { syntaxError } from './errors.ts';
import { ONE_KEY, TWO_KEYS } from './key-positions.ts';
import { ranksBetween } from './rank-range.ts';
import type { RankRange } from './rank-range.ts';
import { beginScored, readSortedSet, replyScored, writeSortedSet } from './sorted-sets.ts';

type By = 'rank' | 'score' | 'lex';

/** An end of a range, as the number of members before it. */
type Bound = (set: SortedSet) => number;
type Range = (set: SortedSet) => RankRange;

const [EXCLUSIVE, INCLUSIVE, LOWEST, HIGHEST] = Buffer.from('([-+');
const UNITS = { rank: 'ranks', score: 'scores', lex: 'names' } as const;

function toScoreBound(arg: Buffer, isMax: boolean): Bound {
  const isExclusive = arg[0] === EXCLUSIVE;
  const score = parseDoubleLoosely(isExclusive ? arg.subarray(1) : arg);
  if (score === undefined) throw new ReplyError('ERR min or max is not a float');
  return (set) => set.countBelowScore(score, isMax !== isExclusive);
}

function toLexBound(arg: Buffer, isMax: boolean): Bound {
  const mark = arg[0];
  if (mark === EXCLUSIVE || mark === INCLUSIVE) {
    return (set) => set.countBelowName(arg.subarray(1), isMax === (mark === INCLUSIVE));
  }
  if ((mark === LOWEST || mark === HIGHEST) && (arg.length === 1 || arg[1] === 0)) {
    return (set) => (mark === LOWEST ? 0 : set.length);
  }
  throw new ReplyError('ERR min or max not valid string range item');
}

function toRange(by: By, min: Buffer, max: Buffer): Range {
  if (by === 'rank') {
    const first = toInteger(min);
    const last = toInteger(max);
    return (set) => ranksBetween(first, last, set.length);
  }
  const toBound = by === 'score' ? toScoreBound : toLexBound;
  const low = toBound(min, false);
  const high = toBound(max, true);
  return (set) => {
    const start = low(set);
    return { start, end: Math.max(start, high(set)) };
  };
}

interface Query {
  /** What the command's name leaves `undefined`, an option may choose. */
  by: By | undefined;
  isReversed: boolean | undefined;
  withScores: boolean;
  offset: number;
  /** Negative for no limit. */
  limit: number;
}

/** The options that follow the key at `keyAt` and the two ends. A command that stores has its source at 2. */
function parseQuery(args: readonly Buffer[], keyAt: number, by?: By, isReversed?: boolean): Query {
  const query: Query = { by, isReversed, withScores: false, offset: 0, limit: -1 };
  for (let i = keyAt + 3; i < args.length; i++) {
    if (keyAt === 1 && isWord(args[i], 'WITHSCORES')) query.withScores = true;
    else if (query.isReversed === undefined && isWord(args[i], 'REV')) query.isReversed = true;
    else if (query.by === undefined && isWord(args[i], 'BYSCORE')) query.by = 'score';
    else if (query.by === undefined && isWord(args[i], 'BYLEX')) query.by = 'lex';
    else if (i + 2 < args.length && isWord(args[i], 'LIMIT')) {
      query.offset = toInteger(args[++i]);
      query.limit = toInteger(args[++i]);
    } else throw syntaxError();
  }
  if (query.limit !== -1 && (query.by ?? 'rank') === 'rank') {
    throw new ReplyError('ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX');
  }
  if (query.withScores && query.by === 'lex') {
    throw new ReplyError('ERR syntax error, WITHSCORES not supported in combination with BYLEX');
  }
  return query;
}

/** `count` members of `set`, from the rank `first` on, a `step` apart. */
interface Selection {
  readonly set: SortedSet;
  readonly first: number;
  readonly step: 1 | -1;
  readonly count: number;
}

function select(keyspace: Keyspace, args: readonly Buffer[], keyAt: number, query: Query): Selection {
  const { by = 'rank', isReversed = false, offset, limit } = query;
  const swap = isReversed && by !== 'rank' ? 1 : 0;
  const range = toRange(by, args[keyAt + 1 + swap], args[keyAt + 2 - swap]);
  const set = readSortedSet(keyspace, args[keyAt]);
  const { start, end } = range(set);
  const step = isReversed ? -1 : 1;
  if (by === 'rank') return { set, first: isReversed ? set.length - 1 - start : start, step, count: end - start };
  const available = offset < 0 ? 0 : Math.max(0, end - start - offset);
  const count = limit < 0 ? available : Math.min(limit, available);
  return { set, first: isReversed ? end - 1 - offset : start + offset, step, count };
}

function zrange(name: string, summary: string, by?: By, isReversed?: boolean): Definition<RunData> {
  return {
    name,
    arity: -4,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary,
    run(keyspace, args, reply) {
      const query = parseQuery(args, 1, by, isReversed);
      const { set, first, step, count } = select(keyspace, args, 1, query);
      beginScored(reply, count, query.withScores);
      for (let i = 0; i < count; i++) replyScored(reply, set.at(first + i * step), query.withScores);
    },
  };
}

function zrangestore(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const query = parseQuery(args, 2);
  const { set, first, step, count } = select(keyspace, args, 2, query);
  const gathering = new Gathering(keyspace.scope.limits).expect(count);
  const entries = Array.from({ length: count }, (_, i) => {
    const entry = set.at(first + i * step);
    gathering.add(entry.member);
    return entry;
  });
  const destination = new SortedSet(keyspace.replaceCollection(args[1], 'zset'));
  // Redis knows the size beforehand only for ranks. Otherwise the set starts small, and so its first -0s become 0.
  if (query.by === undefined) destination.makeRoom(count);
  for (const { member, score } of entries) destination.set(member, score, undefined);
  destination.finish('zrangestore');
  reply.integer(count);
}

function countRange(name: string, by: By): Definition<RunData> {
  return {
    name,
    arity: 4,
    flags: ['readonly', 'fast'],
    keys: ONE_KEY,
    summary: `Counts the members in a range of ${UNITS[by]}.`,
    run(keyspace, args, reply) {
      const range = toRange(by, args[2], args[3]);
      const { start, end } = range(readSortedSet(keyspace, args[1]));
      reply.integer(end - start);
    },
  };
}

function removeRange(by: By): Definition<RunData> {
  const name = `zremrangeby${by}`;
  return {
    name,
    arity: 4,
    flags: ['write'],
    keys: ONE_KEY,
    summary: `Removes the members in a range of ${UNITS[by]}.`,
    run(keyspace, args, reply) {
      const range = toRange(by, args[2], args[3]);
      const set = writeSortedSet(keyspace, args[1]);
      const { start, end } = range(set);
      set.deleteRanks(start, end);
      set.finish(name);
      reply.integer(end - start);
    },
  };
}

export const SORTED_SET_RANGE_COMMANDS = defineCommands('sorted-set', [
  zrange('zrange', 'Returns the members in a range of ranks, scores or names.'),
  zrange('zrevrange', 'Returns the members in a range of ranks, highest first.', 'rank', true),
  zrange('zrangebyscore', 'Returns the members in a range of scores.', 'score', false),
  zrange('zrevrangebyscore', 'Returns the members in a range of scores, highest first.', 'score', true),
  zrange('zrangebylex', 'Returns the members in a range of names.', 'lex', false),
  zrange('zrevrangebylex', 'Returns the members in a range of names, highest first.', 'lex', true),
  {
    name: 'zrangestore',
    arity: -5,
    flags: ['write', 'denyoom'],
    keys: TWO_KEYS,
    summary: 'Stores the members in a range of ranks, scores or names.',
    run: zrangestore,
  },
  countRange('zcount', 'score'),
  countRange('zlexcount', 'lex'),
  removeRange('rank'),
  removeRange('score'),
  removeRange('lex'),
]);
