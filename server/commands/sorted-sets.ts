/** The commands on single members of a sorted set. Ranges, pops and algebra have files of their own. */
import type { Keyspace } from '../keyspace/keyspace.ts';
import { SortedSet } from '../keyspace/sorted-set.ts';
import type { Scored } from '../keyspace/sorted-set.ts';
import { formatDouble } from '../resp/double.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Reply } from '../resp/reply.ts';
import { isWord, toDouble, wordAmong } from './arguments.ts';
import { defineCommands } from './command.ts';
import type { Definition, RunData } from './command.ts';
import { replyScan } from './element-scan.ts';
import { arityError, syntaxError } from './errors.ts';
import { ONE_KEY } from './key-positions.ts';
import { beginPair, beginPairs } from './pairs.ts';
import { pickMany, PICKS_DIFFER, toPickCount } from './random-picks.ts';
import { toCursor } from './scan-options.ts';

const ADD_OPTIONS = ['NX', 'XX', 'GT', 'LT', 'CH', 'INCR'] as const;
export type AddOptions = Record<(typeof ADD_OPTIONS)[number], boolean>;

export function noAddOptions(): AddOptions {
  return { NX: false, XX: false, GT: false, LT: false, CH: false, INCR: false };
}

export function readSortedSet(keyspace: Keyspace, key: Buffer): SortedSet {
  return new SortedSet(keyspace.readCollection(key, 'zset'));
}

export function writeSortedSet(keyspace: Keyspace, key: Buffer): SortedSet {
  return new SortedSet(keyspace.writeCollection(key, 'zset'));
}

/** Puts distinct members in the place of whatever `key` holds, and answers with their number. */
export function storeScored(
  keyspace: Keyspace,
  key: Buffer,
  entries: readonly Scored[],
  event: string,
  reply: Reply,
): void {
  const destination = new SortedSet(keyspace.replaceCollection(key, 'zset'));
  destination.fill(entries);
  destination.finish(event);
  reply.integer(entries.length);
}

/** Starts a list of `count` members, each of which `replyScored` then writes. */
export function beginScored(reply: Reply, count: number, withScores: boolean): void {
  if (withScores) beginPairs(reply, count);
  else reply.array(count);
}

export function replyScored(reply: Reply, { member, score }: Scored, withScores: boolean): void {
  if (withScores) beginPair(reply);
  reply.bulk(member);
  if (withScores) reply.double(score);
}

function replyScore(score: number | undefined, reply: Reply): void {
  if (score === undefined) reply.null();
  else reply.double(score);
}

function allows(options: AddOptions, previous: number | undefined, score: number): boolean {
  if (previous === undefined) return !options.XX;
  return !options.NX && !(options.GT && score <= previous) && !(options.LT && score >= previous);
}

/** Gives a member a score if `options` allow it. Returns whether that counts in the reply. */
export function addScored(set: SortedSet, member: Buffer, score: number, options: AddOptions): boolean {
  const previous = set.score(member);
  if (score === previous || !allows(options, previous, score)) return false;
  set.set(member, score, previous);
  return previous === undefined || options.CH;
}

/** Returns the new score, unless `options` forbid it. */
function increment(set: SortedSet, member: Buffer, amount: number, options: AddOptions): number | undefined {
  const previous = set.score(member);
  const score = previous === undefined ? amount : previous + amount;
  if (!allows(options, previous, score)) return undefined;
  if (Number.isNaN(score)) throw new ReplyError('ERR resulting score is not a number (NaN)');
  if (score !== previous) set.set(member, score, previous);
  return score;
}

function checkAddOptions({ NX, XX, GT, LT, INCR }: AddOptions, pairs: number): void {
  if (pairs === 0 || !Number.isInteger(pairs)) throw syntaxError();
  if (NX && XX) throw new ReplyError('ERR XX and NX options at the same time are not compatible');
  if ((GT && LT) || (NX && (GT || LT))) {
    throw new ReplyError('ERR GT, LT, and/or NX options at the same time are not compatible');
  }
  if (INCR && pairs > 1) throw new ReplyError('ERR INCR option supports a single increment-element pair');
}

function zadd(keyspace: Keyspace, args: readonly Buffer[], reply: Reply, increments: boolean): void {
  const options = noAddOptions();
  options.INCR = increments;
  let first = 2;
  for (let word; (word = wordAmong(args[first], ADD_OPTIONS)) !== undefined; first++) options[word] = true;
  checkAddOptions(options, (args.length - first) / 2);
  const scores = [];
  for (let i = first; i < args.length; i += 2) scores.push(toDouble(args[i]));

  const set = writeSortedSet(keyspace, args[1]);
  if (options.INCR) {
    replyScore(increment(set, args[first + 1], scores[0], options), reply);
    set.finish('zincr');
    return;
  }
  let counted = 0;
  for (let i = 0; i < scores.length; i++) if (addScored(set, args[first + 2 * i + 1], scores[i], options)) counted++;
  set.finish('zadd');
  reply.integer(counted);
}

function zrem(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const set = writeSortedSet(keyspace, args[1]);
  const lengthBefore = set.length;
  for (let i = 2; i < args.length; i++) {
    const score = set.score(args[i]);
    if (score !== undefined) set.delete(args[i], score);
  }
  set.finish('zrem');
  reply.integer(lengthBefore - set.length);
}

function rank(name: string, isReversed: boolean): Definition<RunData> {
  return {
    name,
    arity: -3,
    flags: ['readonly', 'fast'],
    keys: ONE_KEY,
    summary: `Returns the rank of a member, from the ${isReversed ? 'highest' : 'lowest'} score.`,
    differs: 'Takes WITHSCORE, as in Redis 7.2.',
    run(keyspace, args, reply) {
      if (args.length > 4) throw arityError(name);
      const withScore = args.length === 4;
      if (withScore && !isWord(args[3], 'WITHSCORE')) throw syntaxError();
      const set = readSortedSet(keyspace, args[1]);
      const score = set.score(args[2]);
      if (score === undefined) {
        if (withScore) reply.nullArray();
        else reply.null();
        return;
      }
      const below = set.rank(args[2], score);
      if (withScore) reply.array(2);
      reply.integer(isReversed ? set.length - 1 - below : below);
      if (withScore) reply.double(score);
    },
  };
}

function zrandmember(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const count = args.length === 2 ? undefined : toPickCount(args, 'WITHSCORES');
  const withScores = args.length === 4;
  const set = readSortedSet(keyspace, args[1]);
  const ranks = pickMany(keyspace, set.length, count ?? -1);
  if (count !== undefined) beginScored(reply, ranks.length, withScores);
  else if (ranks.length === 0) reply.null();
  for (const picked of ranks) replyScored(reply, set.at(picked), withScores);
}

function zscan(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const cursor = toCursor(args[2]);
  const set = readSortedSet(keyspace, args[1]);
  replyScan(set, cursor, args, reply, (member) => {
    const score = set.score(member) ?? NaN;
    // Here alone Redis shows how a small set keeps a whole score: with all its digits, and no exponent.
    const isKeptWhole = set.isSmall && Number.isInteger(score) && Math.abs(score) <= 2 ** 62;
    reply.bulk(isKeptWhole ? BigInt(score).toString() : formatDouble(score));
  });
}

export const SORTED_SET_COMMANDS = defineCommands('sorted-set', [
  {
    name: 'zadd',
    arity: -4,
    flags: ['write', 'denyoom', 'fast'],
    keys: ONE_KEY,
    summary: 'Adds members, or changes their scores.',
    run: (keyspace, args, reply) => zadd(keyspace, args, reply, false),
  },
  {
    name: 'zincrby',
    arity: 4,
    flags: ['write', 'denyoom', 'fast'],
    keys: ONE_KEY,
    summary: 'Adds to the score of a member.',
    run: (keyspace, args, reply) => zadd(keyspace, args, reply, true),
  },
  { name: 'zrem', arity: -3, flags: ['write', 'fast'], keys: ONE_KEY, summary: 'Removes members.', run: zrem },
  {
    name: 'zcard',
    arity: 2,
    flags: ['readonly', 'fast'],
    keys: ONE_KEY,
    summary: 'Counts the members.',
    run: (keyspace, args, reply) => reply.integer(readSortedSet(keyspace, args[1]).length),
  },
  {
    name: 'zscore',
    arity: 3,
    flags: ['readonly', 'fast'],
    keys: ONE_KEY,
    summary: 'Returns the score of a member.',
    run: (keyspace, args, reply) => replyScore(readSortedSet(keyspace, args[1]).score(args[2]), reply),
  },
  {
    name: 'zmscore',
    arity: -3,
    flags: ['readonly', 'fast'],
    keys: ONE_KEY,
    summary: 'Returns the scores of members.',
    run(keyspace, args, reply) {
      const set = readSortedSet(keyspace, args[1]);
      reply.array(args.length - 2);
      for (let i = 2; i < args.length; i++) replyScore(set.score(args[i]), reply);
    },
  },
  rank('zrank', false),
  rank('zrevrank', true),
  {
    name: 'zrandmember',
    arity: -2,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary: 'Returns random members.',
    differs: PICKS_DIFFER,
    run: zrandmember,
  },
  {
    name: 'zscan',
    arity: -3,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary: 'Returns a page of members with their scores.',
    run: zscan,
  },
]);
