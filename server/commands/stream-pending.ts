/** The commands on entries that have been delivered and not acknowledged. */
import { Gathering } from '../keyspace/gathering.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import { Group } from '../keyspace/stream-group.ts';
import type { Owner, Pending } from '../keyspace/stream-group.ts';
import { MIN_ID } from '../keyspace/stream-id.ts';
import type { StreamId } from '../keyspace/stream-id.ts';
import { rankAfter } from '../keyspace/stream.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Reply } from '../resp/reply.ts';
import { INT64_MAX, isWord, toBigInt, toInteger, toIntegerIn } from './arguments.ts';
import { defineCommands } from './command.ts';
import { quotable, syntaxError } from './errors.ts';
import { ONE_KEY } from './key-positions.ts';
import { parseId, readGroup, readStream, replyEntry, replyId, toBound, toId } from './stream-syntax.ts';

const AUTOCLAIM_DEFAULT_COUNT = 100;
const AUTOCLAIM_MAX_COUNT = INT64_MAX / 16n;
/** XAUTOCLAIM looks at this many pending entries for each that it may claim. */
const AUTOCLAIM_EFFORT = 10;

function idleMsOf({ deliveredMs }: Pending, nowMs: number): number {
  return Math.max(0, nowMs - deliveredMs);
}

function xack(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const group = Group.find(readStream(keyspace, args[1]), args[2]);
  if (group === undefined) return reply.integer(0);
  let acknowledged = 0;
  for (const id of args.slice(3).map((arg) => toId(arg))) {
    const pending = group.findPending(id);
    if (pending === undefined) continue;
    group.release(id, pending.owner);
    acknowledged++;
  }
  group.stream.finish();
  reply.integer(acknowledged);
}

function xpending(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  if (args.length === 3) return replyPendingSummary(reply, readGroup(keyspace, args[1], args[2]));
  if (args.length < 6 || args.length > 9) throw syntaxError();
  const hasIdle = isWord(args[3], 'IDLE');
  const minIdleMs = hasIdle ? toInteger(args[4]) : 0;
  const at = hasIdle ? 5 : 3;
  if (at + 3 > args.length) throw syntaxError();
  const count = toInteger(args[at + 2]);
  const [first, last] = [toBound(args[at], 'start'), toBound(args[at + 1], 'end')];

  const group = readGroup(keyspace, args[1], args[2]);
  let ids = group.pending;
  if (at + 3 < args.length) {
    const consumer = group.consumer(args[at + 3]);
    if (consumer === undefined) return reply.array(0);
    ids = group.ownedBy(consumer);
  }
  const gathering = new Gathering(keyspace.scope.limits);
  const found = [];
  for (let rank = ids.rank(first), end = rankAfter(ids, last); rank < end && found.length < count; rank++) {
    const pending = group.pendingAt(ids, rank);
    if (idleMsOf(pending, keyspace.nowMs) >= minIdleMs) gathering.expect(found.push(pending));
  }
  reply.array(found.length);
  for (const pending of found) {
    reply.array(4);
    replyId(reply, pending.id);
    reply.bulk(pending.owner.name);
    reply.integer(idleMsOf(pending, keyspace.nowMs));
    reply.integer(pending.deliveries);
  }
}

function replyPendingSummary(reply: Reply, group: Group): void {
  const { length } = group.pending;
  reply.array(4);
  reply.integer(length);
  for (const rank of [0, length - 1]) {
    if (length === 0) reply.null();
    else replyId(reply, group.pending.subkeyAt(rank));
  }
  if (length === 0) return reply.nullArray();
  const owners = group
    .allConsumers()
    .map((consumer) => ({ name: consumer.name, count: group.ownedBy(consumer).length }))
    .filter(({ count }) => count > 0);
  reply.array(owners.length);
  for (const { name, count } of owners) {
    reply.array(2);
    reply.bulk(name);
    reply.bulk(String(count));
  }
}

/** Hands pending entries to one consumer, which is created only if it gets any. */
class Claim {
  readonly claimed: StreamId[] = [];
  /** Entries that were pending but are no longer in the stream. They are pending no more. */
  readonly dropped: StreamId[] = [];
  justIds = false;
  deliveredMs: number;
  /** In place of counting one more. */
  deliveries: bigint | undefined;
  readonly #consumerName: Buffer;
  readonly #minIdleMs: number;
  readonly #nowMs: number;
  #owner: Owner | undefined;

  constructor(args: readonly Buffer[], command: string, nowMs: number) {
    this.#consumerName = args[3];
    this.#minIdleMs = toInteger(args[4], `ERR Invalid min-idle-time argument for ${command}`);
    this.#nowMs = nowMs;
    this.deliveredMs = nowMs;
  }

  consider(group: Group, pending: Pending): void {
    if (!group.stream.has(pending.id)) {
      group.release(pending.id, pending.owner);
      this.dropped.push(pending.id);
    } else if (idleMsOf(pending, this.#nowMs) >= this.#minIdleMs) {
      this.take(group, pending.id, pending);
    }
  }

  take(group: Group, id: StreamId, pending: Pending | undefined): void {
    const owner = (this.#owner ??= group.see(this.#consumerName, this.#nowMs));
    const deliveries = this.deliveries ?? (pending?.deliveries ?? 1n) + (this.justIds ? 0n : 1n);
    group.assign({ id, owner, deliveredMs: this.deliveredMs, deliveries }, pending?.owner);
    this.claimed.push(id);
  }

  replyClaimed(reply: Reply, group: Group): void {
    reply.array(this.claimed.length);
    for (const id of this.claimed) {
      if (this.justIds) replyId(reply, id);
      else replyEntry(reply, group.stream.entry(id));
    }
  }
}

function xclaim(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const { nowMs } = keyspace;
  const group = readGroup(keyspace, args[1], args[2]);
  const claim = new Claim(args, 'XCLAIM', nowMs);
  const ids = [];
  let at = 5;
  for (let id; at < args.length && (id = parseId(args[at])) !== undefined; at++) ids.push(id);
  let isForced = false;
  let lastId = MIN_ID;
  for (; at < args.length; at++) {
    const hasValue = at + 1 < args.length;
    if (isWord(args[at], 'FORCE')) isForced = true;
    else if (isWord(args[at], 'JUSTID')) claim.justIds = true;
    else if (hasValue && isWord(args[at], 'IDLE')) claim.deliveredMs = nowMs - Number(claimOption(args[++at], 'IDLE'));
    else if (hasValue && isWord(args[at], 'TIME')) claim.deliveredMs = Number(claimOption(args[++at], 'TIME'));
    else if (hasValue && isWord(args[at], 'RETRYCOUNT')) claim.deliveries = claimOption(args[++at], 'RETRYCOUNT');
    else if (hasValue && isWord(args[at], 'LASTID')) lastId = toId(args[++at]);
    else throw new ReplyError(`ERR Unrecognized XCLAIM option '${quotable(args[at])}'`);
  }
  if (claim.deliveredMs < 0 || claim.deliveredMs > nowMs) claim.deliveredMs = nowMs;
  if ((claim.deliveries ?? 0n) < 0n) claim.deliveries = undefined;

  if (lastId.compare(group.lastId) > 0) group.moveTo(lastId, group.entriesRead);
  for (const id of ids) {
    const pending = group.findPending(id);
    if (pending !== undefined) claim.consider(group, pending);
    else if (isForced && group.stream.has(id)) claim.take(group, id, undefined);
  }
  group.stream.finish();
  claim.replyClaimed(reply, group);
}

function claimOption(arg: Buffer, option: string): bigint {
  return toBigInt(arg, `ERR Invalid ${option} option argument for XCLAIM`);
}

function xautoclaim(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const claim = new Claim(args, 'XAUTOCLAIM', keyspace.nowMs);
  const first = toBound(args[5], 'start');
  let count = AUTOCLAIM_DEFAULT_COUNT;
  for (let at = 6; at < args.length; at++) {
    if (isWord(args[at], 'JUSTID')) claim.justIds = true;
    else if (!isWord(args[at], 'COUNT') || at + 1 === args.length) throw syntaxError();
    else count = toIntegerIn(args[++at], 1, AUTOCLAIM_MAX_COUNT, 'ERR COUNT must be > 0');
  }

  const group = readGroup(keyspace, args[1], args[2]);
  const { claimed, dropped } = claim;
  const start = group.pending.rank(first);
  const available = group.pending.length - start;
  let seen = 0;
  for (; seen < Math.min(available, AUTOCLAIM_EFFORT * count) && claimed.length + dropped.length < count; seen++) {
    claim.consider(group, group.pendingAt(group.pending, start + seen - dropped.length));
  }
  group.stream.finish();
  reply.array(3);
  replyId(reply, seen < available ? group.pending.subkeyAt(start + seen - dropped.length) : MIN_ID);
  claim.replyClaimed(reply, group);
  reply.array(dropped.length);
  for (const id of dropped) replyId(reply, id);
}

export const STREAM_PENDING_COMMANDS = defineCommands('stream', [
  {
    name: 'xack',
    arity: -4,
    flags: ['write', 'fast'],
    keys: ONE_KEY,
    summary: 'Acknowledges entries, so that they are pending no more.',
    run: xack,
  },
  {
    name: 'xpending',
    arity: -3,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary: 'Sums up or lists the pending entries of a group.',
    run: xpending,
  },
  {
    name: 'xclaim',
    arity: -6,
    flags: ['write', 'fast'],
    keys: ONE_KEY,
    summary: 'Hands the given pending entries to another consumer.',
    run: xclaim,
  },
  {
    name: 'xautoclaim',
    arity: -6,
    flags: ['write', 'fast'],
    keys: ONE_KEY,
    summary: 'Finds idle pending entries and hands them to another consumer.',
    run: xautoclaim,
  },
]);
