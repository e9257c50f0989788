/** The commands that add, remove and list a stream's entries. */
import type { Keyspace } from '../keyspace/keyspace.ts';
import { firstIdAt, isSameMillisecond, MIN_ID, successor } from '../keyspace/stream-id.ts';
import type { StreamId } from '../keyspace/stream-id.ts';
import type { Stream } from '../keyspace/stream.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Reply } from '../resp/reply.ts';
import { isWord, toBigInt, toInteger } from './arguments.ts';
import { defineCommands } from './command.ts';
import { arityError, noSuchKeyError, syntaxError } from './errors.ts';
import { ONE_KEY } from './key-positions.ts';
import { parseOpenId, readStream, replyEntry, replyId, toBound, toId, writeStream } from './stream-syntax.ts';

/** Redis's default `stream-node-max-entries`: with `~`, it removes only whole nodes. */
const NODE_ENTRIES = 100;
const DEFAULT_TRIM_LIMIT = 100 * NODE_ENTRIES;
const TRIM_DIFFERS =
  'With `~`, entries go 100 at a time. Redis removes whole nodes, which hold fewer if entries are large or were deleted.';

/** The options that XADD and XTRIM share. */
class Trimming {
  /** A length for MAXLEN, an ID for MINID. */
  #threshold: number | StreamId | undefined;
  #isRough = false;
  /** 0 is no limit. */
  #limit: number | undefined;

  /** Reads the option at `at`. Returns where the next argument stands, which is `at` if this is no such option. */
  parse(args: readonly Buffer[], at: number): number {
    if (at + 1 >= args.length) return at;
    if (isWord(args[at], 'LIMIT')) {
      this.#limit = toSize(args[at + 1], 'LIMIT');
      return at + 2;
    }
    const byLength = isWord(args[at], 'MAXLEN');
    if (!byLength && !isWord(args[at], 'MINID')) return at;
    if (this.#threshold !== undefined) {
      throw new ReplyError('ERR syntax error, MAXLEN and MINID options at the same time are not compatible');
    }
    const hasRoom = at + 2 < args.length;
    this.#isRough = hasRoom && isWord(args[at + 1], '~');
    const thresholdAt = this.#isRough || (hasRoom && isWord(args[at + 1], '=')) ? at + 2 : at + 1;
    this.#threshold = byLength ? toSize(args[thresholdAt], 'MAXLEN') : toId(args[thresholdAt]);
    return thresholdAt + 1;
  }

  check(isRequired: boolean): void {
    if (this.#threshold === undefined && (this.#limit ?? 0) > 0) {
      throw new ReplyError('ERR syntax error, LIMIT cannot be used without specifying a trimming strategy');
    }
    if (this.#threshold === undefined && isRequired) {
      throw new ReplyError('ERR syntax error, XTRIM must be called with a trimming strategy');
    }
    if (this.#limit !== undefined && !this.#isRough) {
      throw new ReplyError('ERR syntax error, LIMIT cannot be used without the special ~ option');
    }
  }

  /** Returns how many entries it removed. */
  apply(stream: Stream): number {
    const threshold = this.#threshold;
    if (threshold === undefined) return 0;
    let count = typeof threshold === 'number' ? stream.length - threshold : stream.rank(threshold);
    if (this.#isRough) {
      if (this.#limit !== 0) count = Math.min(count, this.#limit ?? DEFAULT_TRIM_LIMIT);
      if (count < stream.length) count -= count % NODE_ENTRIES;
    }
    if (count <= 0) return 0;
    stream.dropOldest(count);
    stream.finish('xtrim');
    return count;
  }
}

function toSize(arg: Buffer, option: string): number {
  const size = toInteger(arg);
  if (size < 0) throw new ReplyError(`ERR The ${option} argument must be >= 0.`);
  return size;
}

function xadd(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const trimming = new Trimming();
  let mayCreate = true;
  let idAt = 2;
  for (let before = 0; idAt > before;) {
    before = idAt;
    idAt = trimming.parse(args, idAt);
    if (!isWord(args[idAt], 'NOMKSTREAM')) continue;
    mayCreate = false;
    idAt++;
  }
  const isGiven = idAt < args.length && !isWord(args[idAt], '*');
  const openId = isGiven ? parseOpenId(args[idAt]) : undefined;
  const exactId = isGiven && openId === undefined ? toId(args[idAt]) : undefined;
  trimming.check(false);
  const wordCount = args.length - idAt - 1;
  if (wordCount < 2 || wordCount % 2 !== 0) throw arityError('xadd');
  if (exactId?.equals(MIN_ID) === true) throw new ReplyError('ERR The ID specified in XADD must be greater than 0-0');

  const stream = writeStream(keyspace, args[1]);
  if (!stream.exists && !mayCreate) return reply.null();
  const id = newId(stream.lastId, exactId, openId, keyspace.nowMs);
  stream.append(id, args, idAt + 1);
  stream.finish('xadd');
  trimming.apply(stream);
  replyId(reply, id);
}

function newId(lastId: StreamId, exactId: StreamId | undefined, openId: StreamId | undefined, nowMs: number): StreamId {
  const least = successor(lastId);
  if (least === undefined) {
    throw new ReplyError('ERR The stream has exhausted the last possible ID, unable to add more items');
  }
  const wanted = exactId ?? openId ?? firstIdAt(nowMs);
  if (wanted.compare(least) >= 0) return wanted;
  if (exactId === undefined && (openId === undefined || isSameMillisecond(openId, least))) return least;
  throw new ReplyError('ERR The ID specified in XADD is equal or smaller than the target stream top item');
}

function xtrim(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const trimming = new Trimming();
  for (let at = 2; at < args.length;) {
    const next = trimming.parse(args, at);
    if (next === at) throw syntaxError();
    at = next;
  }
  trimming.check(true);
  reply.integer(trimming.apply(writeStream(keyspace, args[1])));
}

function xdel(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const stream = writeStream(keyspace, args[1]);
  if (!stream.exists) return reply.integer(0);
  const ids = args.slice(2).map((arg) => toId(arg));
  const deleted = ids.filter((id) => stream.delete(id)).length;
  stream.finish('xdel');
  reply.integer(deleted);
}

function xrange(keyspace: Keyspace, args: readonly Buffer[], reply: Reply, isReversed: boolean): void {
  const first = toBound(args[isReversed ? 3 : 2], 'start');
  const last = toBound(args[isReversed ? 2 : 3], 'end');
  let count = Infinity;
  for (let at = 4; at < args.length; at += 2) {
    if (!isWord(args[at], 'COUNT') || at + 1 === args.length) throw syntaxError();
    count = toInteger(args[at + 1]);
  }
  const stream = readStream(keyspace, args[1]);
  if (stream.exists && count <= 0) return reply.nullArray();
  const start = stream.rank(first);
  const end = stream.rankAfter(last);
  const length = Math.max(0, Math.min(count, end - start));
  reply.array(length);
  for (let i = 0; i < length; i++) replyEntry(reply, stream.entryAt(isReversed ? end - 1 - i : start + i));
}

function xsetid(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const lastId = toId(args[2]);
  let entriesAdded: bigint | undefined;
  let maxDeletedId = MIN_ID;
  for (let at = 3; at < args.length; at += 2) {
    if (at + 1 === args.length) throw syntaxError();
    if (isWord(args[at], 'ENTRIESADDED')) {
      entriesAdded = toBigInt(args[at + 1]);
      if (entriesAdded < 0n) throw new ReplyError('ERR entries_added must be positive');
    } else if (isWord(args[at], 'MAXDELETEDID')) {
      maxDeletedId = toId(args[at + 1]);
      if (lastId.compare(maxDeletedId) < 0) throw tooSmallError('ID', 'provided max_deleted_entry_id');
    } else {
      throw syntaxError();
    }
  }
  const stream = writeStream(keyspace, args[1]);
  if (!stream.exists) throw noSuchKeyError();
  if (stream.rankAfter(lastId) < stream.length) throw tooSmallError('ID', 'target stream top item');
  if ((entriesAdded ?? Infinity) < stream.length) throw tooSmallError('entries_added', 'target stream length');
  stream.setCounters(
    lastId,
    entriesAdded ?? stream.entriesAdded,
    maxDeletedId.equals(MIN_ID) ? undefined : maxDeletedId,
  );
  stream.finish();
  keyspace.notify('stream', 'xsetid', args[1]);
  reply.ok();
}

function tooSmallError(what: string, least: string): ReplyError {
  return new ReplyError(`ERR The ${what} specified in XSETID is smaller than the ${least}`);
}

export const STREAM_COMMANDS = defineCommands('stream', [
  {
    name: 'xadd',
    arity: -5,
    flags: ['write', 'denyoom', 'fast'],
    keys: ONE_KEY,
    summary: 'Appends an entry to a stream, and may trim it.',
    differs: `${TRIM_DIFFERS} \`ms-*\` in a millisecond that has no IDs left is refused as too small.`,
    run: xadd,
  },
  {
    name: 'xtrim',
    arity: -4,
    flags: ['write'],
    keys: ONE_KEY,
    summary: 'Removes the oldest entries of a stream.',
    differs: TRIM_DIFFERS,
    run: xtrim,
  },
  {
    name: 'xdel',
    arity: -3,
    flags: ['write', 'fast'],
    keys: ONE_KEY,
    summary: 'Removes entries from a stream by their IDs.',
    run: xdel,
  },
  {
    name: 'xlen',
    arity: 2,
    flags: ['readonly', 'fast'],
    keys: ONE_KEY,
    summary: 'Counts the entries of a stream.',
    run: (keyspace, args, reply) => reply.integer(readStream(keyspace, args[1]).length),
  },
  {
    name: 'xrange',
    arity: -4,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary: 'Lists the entries between two IDs, oldest first.',
    run: (keyspace, args, reply) => xrange(keyspace, args, reply, false),
  },
  {
    name: 'xrevrange',
    arity: -4,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary: 'Lists the entries between two IDs, newest first.',
    run: (keyspace, args, reply) => xrange(keyspace, args, reply, true),
  },
  {
    name: 'xsetid',
    arity: -3,
    flags: ['write', 'denyoom', 'fast'],
    keys: ONE_KEY,
    summary: 'Sets the last ID and the counters of a stream.',
    run: xsetid,
  },
]);
