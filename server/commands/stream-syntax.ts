/** How the stream commands read IDs and groups, and write entries. */
import { Group } from '../keyspace/stream-group.ts';
import { formatId, MAX_ID, MIN_ID, predecessor, streamId, successor, UINT64_MAX } from '../keyspace/stream-id.ts';
import type { StreamId } from '../keyspace/stream-id.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import { Stream } from '../keyspace/stream.ts';
import type { StreamEntry } from '../keyspace/stream.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Reply } from '../resp/reply.ts';
import { isWord, parseInteger } from './arguments.ts';
import { quotable } from './errors.ts';

const LONGEST_ID_BYTES = 127;
const DASH = 0x2d;
const OPEN = 0x28;

export function readStream(keyspace: Keyspace, key: Buffer): Stream {
  return new Stream(keyspace.readCollection(key, 'stream'));
}

export function writeStream(keyspace: Keyspace, key: Buffer): Stream {
  return new Stream(keyspace.writeCollection(key, 'stream'));
}

/** The group of a command that reads or claims, for which a missing key is a missing group. */
export function readGroup(keyspace: Keyspace, key: Buffer, name: Buffer, errorSuffix = ''): Group {
  const group = Group.find(readStream(keyspace, key), name);
  if (group !== undefined) return group;
  throw new ReplyError(`NOGROUP No such key '${quotable(key)}' or consumer group '${quotable(name)}'${errorSuffix}`);
}

/** The group of a subcommand, which has checked that the key exists. */
export function groupOf(stream: Stream, name: Buffer): Group {
  const group = Group.find(stream, name);
  if (group !== undefined) return group;
  const key = quotable(stream.collection.key);
  throw new ReplyError(`NOGROUP No such consumer group '${quotable(name)}' for key name '${key}'`);
}

/** Half an ID. Redis falls back on C's `strtoull`, which takes spaces, signs and zeros in front. */
function parseHalf(text: Buffer): bigint | undefined {
  const integer = parseInteger(text);
  if (integer !== undefined && integer < 0) return undefined;
  if (integer !== undefined && Number.isSafeInteger(integer)) return BigInt(integer);
  const match = /^[ \t-\r]*([+-]?)(\d+)$/.exec(text.toString('latin1'));
  if (match === null || BigInt(match[2]) > UINT64_MAX) return undefined;
  return BigInt.asUintN(64, BigInt(match[1] + match[2]));
}

function beforeZeroByte(arg: Buffer): Buffer {
  const zeroAt = arg.indexOf(0);
  return zeroAt < 0 ? arg : arg.subarray(0, zeroAt);
}

/** `ms-sequence`, or `ms` alone. */
export function parseId(arg: Buffer, defaultSequence = 0n): StreamId | undefined {
  if (arg.length > LONGEST_ID_BYTES) return undefined;
  const text = beforeZeroByte(arg);
  const dashAt = text.indexOf(DASH);
  const ms = parseHalf(dashAt < 0 ? text : text.subarray(0, dashAt));
  const sequence = dashAt < 0 ? defaultSequence : parseHalf(text.subarray(dashAt + 1));
  return ms === undefined || sequence === undefined ? undefined : streamId(ms, sequence);
}

/** `ms-*`, as the first ID of that millisecond. */
export function parseOpenId(arg: Buffer): StreamId | undefined {
  const text = beforeZeroByte(arg);
  const dashAt = text.indexOf(DASH);
  const isOpen = dashAt >= 0 && arg.length <= LONGEST_ID_BYTES && isWord(text.subarray(dashAt + 1), '*');
  return isOpen ? parseId(text.subarray(0, dashAt)) : undefined;
}

export function toId(arg: Buffer, defaultSequence?: bigint): StreamId {
  const id = parseId(arg, defaultSequence);
  if (id === undefined) throw new ReplyError('ERR Invalid stream ID specified as stream command argument');
  return id;
}

/** An ID, or `-` or `+` for the first and the last that there can be. */
export function toIdOrExtreme(arg: Buffer, defaultSequence?: bigint): StreamId {
  if (arg.length <= LONGEST_ID_BYTES && isWord(arg, '-')) return MIN_ID;
  if (arg.length <= LONGEST_ID_BYTES && isWord(arg, '+')) return MAX_ID;
  return toId(arg, defaultSequence);
}

/** The first or the last ID that a range includes. A `(` in front leaves the given one out. */
export function toBound(arg: Buffer, side: 'start' | 'end'): StreamId {
  const defaultSequence = side === 'start' ? 0n : UINT64_MAX;
  if (arg.length < 2 || arg[0] !== OPEN) return toIdOrExtreme(arg, defaultSequence);
  const bound = (side === 'start' ? successor : predecessor)(toId(arg.subarray(1), defaultSequence));
  if (bound === undefined) throw new ReplyError(`ERR invalid ${side} ID for the interval`);
  return bound;
}

export function replyId(reply: Reply, id: StreamId): void {
  reply.bulk(formatId(id));
}

export function replyEntry(reply: Reply, { id, fields }: StreamEntry): void {
  reply.array(2);
  replyId(reply, id);
  if (fields === undefined) return reply.nullArray();
  reply.array(fields.length);
  for (const field of fields) reply.bulk(field);
}
