/** XREAD and XREADGROUP. */
import type { Keyspace } from '../keyspace/keyspace.ts';
import type { Group } from '../keyspace/stream-group.ts';
import { formatId, MAX_ID } from '../keyspace/stream-id.ts';
import type { StreamId } from '../keyspace/stream-id.ts';
import { rankAfter } from '../keyspace/stream.ts';
import type { Stream, StreamEntry } from '../keyspace/stream.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Reply } from '../resp/reply.ts';
import { isWord, toInteger, toTimeoutMs, wordAmong } from './arguments.ts';
import { defineCommands } from './command.ts';
import { syntaxError } from './errors.ts';
import { positionsBetween } from './key-positions.ts';
import type { KeyPositions } from './key-positions.ts';
import { readGroup, readStream, replyEntry, toId } from './stream-syntax.ts';

const OPTIONS = ['BLOCK', 'COUNT', 'STREAMS', 'GROUP', 'NOACK'] as const;
const OPTION_VALUES = { BLOCK: 1, COUNT: 1, STREAMS: 1, GROUP: 2, NOACK: 0 } as const;

interface Request {
  readonly keys: readonly Buffer[];
  /** One for each key. */
  readonly ids: readonly Buffer[];
  readonly count: number;
  readonly timeoutMs: number | undefined;
  /** Where the name of the group stands, with that of the consumer after it. 0 without GROUP. */
  readonly groupAt: number;
  readonly awaitsAck: boolean;
}

/** What one stream gives. Entries are read one at a time, as the reply is written, since there may be very many. */
interface Batch {
  readonly stream: Stream;
  readonly length: number;
  entryAt(index: number): StreamEntry;
}

function parseRequest(args: readonly Buffer[], forGroup: boolean, nowMs: number): Request {
  let count = 0;
  let timeoutMs: number | undefined;
  let groupAt = 0;
  let awaitsAck = true;
  let at = 1;
  for (;;) {
    const option = wordAmong(args[at++], OPTIONS);
    if (option === undefined || at + OPTION_VALUES[option] > args.length) throw syntaxError();
    if (option === 'STREAMS') break;
    if (option === 'BLOCK') timeoutMs = toTimeoutMs(args[at], 'milliseconds', nowMs);
    else if (option === 'COUNT') count = toInteger(args[at]);
    else if (!forGroup) {
      throw new ReplyError(`ERR The ${option} option is only supported by XREADGROUP. You called XREAD instead.`);
    } else if (option === 'GROUP') groupAt = at;
    else awaitsAck = false;
    at += OPTION_VALUES[option];
  }
  const idsAt = (at + args.length) / 2;
  if (!Number.isInteger(idsAt)) {
    throw new ReplyError("ERR Unbalanced XREAD list of streams: for each stream key an ID or '$' must be specified.");
  }
  if (forGroup && groupAt === 0) throw new ReplyError('ERR Missing GROUP option for XREADGROUP');
  const [keys, ids] = [args.slice(at, idsAt), args.slice(idsAt)];
  return { keys, ids, count: count > 0 ? count : Infinity, timeoutMs, groupAt, awaitsAck };
}

const STREAM_KEYS: KeyPositions = {
  first: 0,
  last: 0,
  step: 0,
  find(args) {
    for (let at = 1; at < args.length;) {
      const option = wordAmong(args[at++], OPTIONS);
      if (option === undefined) break;
      const keyCount = (args.length - at) / 2;
      if (option === 'STREAMS') return Number.isInteger(keyCount) ? positionsBetween(at, at + keyCount - 1, 1) : [];
      at += OPTION_VALUES[option];
    }
    return [];
  },
};

function batchAfter(stream: Stream, id: StreamId, count: number): Batch & { readonly start: number } {
  const start = stream.rankAfter(id);
  return { stream, start, length: Math.min(count, stream.length - start), entryAt: (i) => stream.entryAt(start + i) };
}

function replyBatches(reply: Reply, batches: readonly Batch[]): void {
  if (batches.length === 0) return reply.nullArray();
  if (reply.protocol === 3) reply.map(batches.length);
  else reply.array(batches.length);
  for (const batch of batches) {
    if (reply.protocol === 2) reply.array(2);
    reply.bulk(batch.stream.collection.key);
    reply.array(batch.length);
    for (let i = 0; i < batch.length; i++) replyEntry(reply, batch.entryAt(i));
  }
}

function xread(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const { keys, ids, count, timeoutMs } = parseRequest(args, false, keyspace.nowMs);
  const sources = keys.map((key, i) => {
    const stream = readStream(keyspace, key);
    if (isWord(ids[i], '>')) {
      throw new ReplyError(
        'ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.',
      );
    }
    return { stream, id: isWord(ids[i], '$') ? stream.lastId : toId(ids[i]) };
  });
  const batches = sources.map(({ stream, id }) => batchAfter(stream, id, count)).filter(({ length }) => length > 0);
  replyBatches(reply, batches);
  if (batches.length > 0 || timeoutMs === undefined) return;
  // `$` means what was last now, and not when the command runs again.
  const fixedIds = sources.map(({ id }) => Buffer.from(formatId(id)));
  keyspace.wouldBlock(keys, timeoutMs, [...args.slice(0, -ids.length), ...fixedIds]);
}

function xreadgroup(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const request = parseRequest(args, true, keyspace.nowMs);
  const { keys, timeoutMs, groupAt } = request;
  const open = (key: Buffer): Group => readGroup(keyspace, key, args[groupAt], ' in XREADGROUP with GROUP option');
  const sources = keys.map((key, i) => ({ key, group: open(key), id: toGroupReadId(request.ids[i]) }));
  const batches: Batch[] = [];
  for (const { key, group: checked, id } of sources) {
    // A key may be named twice, so after the first change the groups are opened anew.
    const group = batches.length === 0 ? checked : open(key);
    const batch = id.equals(MAX_ID)
      ? deliverNew(group, args[groupAt + 1], request, keyspace.nowMs)
      : deliverAgain(group, args[groupAt + 1], id, request.count, keyspace.nowMs);
    if (batch !== undefined) batches.push(batch);
    group.stream.finish();
  }
  replyBatches(reply, batches);
  if (batches.length === 0 && timeoutMs !== undefined) keyspace.wouldBlock(keys, timeoutMs);
}

/** As in Redis, the last ID that there can be stands for `>`. */
function toGroupReadId(arg: Buffer): StreamId {
  if (isWord(arg, '$')) {
    throw new ReplyError(
      'ERR The $ ID is meaningless in the context of XREADGROUP: you want to read the history of this consumer by ' +
        'specifying a proper ID, or use the > ID to get new messages. The $ ID would just return an empty result set.',
    );
  }
  return isWord(arg, '>') ? MAX_ID : toId(arg);
}

/** If there is nothing new it writes nothing, so that one waiting reader does not wake the others. */
function deliverNew(group: Group, consumer: Buffer, request: Request, nowMs: number): Batch | undefined {
  const batch = batchAfter(group.stream, group.lastId, request.count);
  const { stream, start, length } = batch;
  if (length === 0) return undefined;
  const owner = group.see(consumer, nowMs);
  group.advance(start, start + length);
  for (let i = 0; request.awaitsAck && i < length; i++) {
    const id = stream.idAt(start + i);
    group.assign({ id, owner, deliveredMs: nowMs, deliveries: 1n }, group.findPending(id)?.owner);
  }
  return batch;
}

function deliverAgain(group: Group, consumer: Buffer, after: StreamId, count: number, nowMs: number): Batch {
  const { stream } = group;
  const owned = group.ownedBy(group.see(consumer, nowMs));
  const start = rankAfter(owned, after);
  const ids = Array.from({ length: Math.min(count, owned.length - start) }, (_, i) => {
    const pending = group.pendingAt(owned, start + i);
    if (stream.has(pending.id)) {
      group.assign({ ...pending, deliveredMs: nowMs, deliveries: pending.deliveries + 1n }, pending.owner);
    }
    return pending.id;
  });
  return { stream, length: ids.length, entryAt: (i) => stream.entry(ids[i]) };
}

const SCRIPT_DIFFERS = 'In a script, `BLOCK` times out at once where Redis 7.0 refuses it.';

export const STREAM_READ_COMMANDS = defineCommands('stream', [
  {
    name: 'xread',
    arity: -4,
    flags: ['readonly', 'blocking'],
    keys: STREAM_KEYS,
    summary: 'Reads the entries after given IDs from streams, and may wait for some.',
    differs: SCRIPT_DIFFERS,
    run: xread,
  },
  {
    name: 'xreadgroup',
    arity: -7,
    flags: ['write', 'blocking'],
    keys: STREAM_KEYS,
    summary: 'Delivers new or pending entries to a consumer of a group, and may wait for some.',
    differs: `${SCRIPT_DIFFERS} A waiting reader whose key or group is removed gets the error of a new call.`,
    run: xreadgroup,
  },
]);
