/** XINFO. */
import type { ElementMap } from '../keyspace/element-map.ts';
import { Gathering } from '../keyspace/gathering.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import { Group } from '../keyspace/stream-group.ts';
import { formatId } from '../keyspace/stream-id.ts';
import type { Stream } from '../keyspace/stream.ts';
import { replyValue } from '../resp/reply-value.ts';
import type { Value } from '../resp/reply-value.ts';
import type { Reply } from '../resp/reply.ts';
import { isWord, toInteger } from './arguments.ts';
import { defineCommands, replyHelp } from './command.ts';
import type { DataCommand } from './command.ts';
import { noSuchKeyError, subcommandSyntaxError } from './errors.ts';
import { SUBCOMMAND_KEY } from './key-positions.ts';
import { groupOf, readStream, replyEntry } from './stream-syntax.ts';

const FULL_DEFAULT_COUNT = 10;

function existingStream(keyspace: Keyspace, key: Buffer): Stream {
  const stream = readStream(keyspace, key);
  if (!stream.exists) throw noSuchKeyError();
  return stream;
}

function progressOf(group: Group): Record<string, Value> {
  return { 'last-delivered-id': formatId(group.lastId), 'entries-read': group.entriesRead, lag: group.lag };
}

function infoGroups(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const groups = Group.all(existingStream(keyspace, args[2])).map((group) => ({
    name: group.name,
    consumers: group.consumers.length,
    pending: group.pending.length,
    ...progressOf(group),
  }));
  replyValue(reply, groups);
}

function infoConsumers(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const group = groupOf(existingStream(keyspace, args[2]), args[3]);
  const consumers = group.allConsumers().map((consumer) => ({
    name: consumer.name,
    pending: group.ownedBy(consumer).length,
    idle: Math.max(0, keyspace.nowMs - consumer.seenMs),
  }));
  replyValue(reply, consumers);
}

function infoStream(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const stream = existingStream(keyspace, args[2]);
  replyValue(reply, {
    length: stream.length,
    'radix-tree-keys': 0,
    'radix-tree-nodes': 0,
    'last-generated-id': formatId(stream.lastId),
    'max-deleted-entry-id': formatId(stream.maxDeletedId),
    'entries-added': BigInt.asIntN(64, stream.entriesAdded),
    'recorded-first-entry-id': formatId(stream.firstId),
    ...(args.length === 3 ? describeEnds(stream) : describeContents(stream, toFullCount(args))),
  });
}

function toFullCount(args: readonly Buffer[]): number {
  const hasCount = args.length === 6 && isWord(args[4], 'COUNT');
  if (!isWord(args[3], 'FULL') || (args.length > 4 && !hasCount)) throw subcommandSyntaxError(args);
  const count = hasCount ? toInteger(args[5]) : -1;
  if (count < 0) return FULL_DEFAULT_COUNT;
  return count === 0 ? Infinity : count;
}

function describeEntry(stream: Stream, rank: number): Value {
  return stream.length === 0 ? undefined : (reply) => replyEntry(reply, stream.entryAt(rank));
}

function describeEnds(stream: Stream): Record<string, Value> {
  return {
    groups: Group.count(stream),
    'first-entry': describeEntry(stream, 0),
    'last-entry': describeEntry(stream, stream.length - 1),
  };
}

/** Each list is cut off after `count` entries. */
function describeContents(stream: Stream, count: number): Record<string, Value> {
  const length = Math.min(count, stream.length);
  const gathering = new Gathering(stream.collection.limits).expect(length);
  return {
    entries: Array.from({ length }, (_, rank) => describeEntry(stream, rank)),
    groups: Group.all(stream).map((group) => ({
      name: group.name,
      ...progressOf(group),
      ...describePending(group, group.pending, count, gathering),
      consumers: group.allConsumers().map((consumer) => ({
        name: consumer.name,
        'seen-time': consumer.seenMs,
        ...describePending(group, group.ownedBy(consumer), count, gathering),
      })),
    })),
  };
}

function describePending(group: Group, ids: ElementMap, count: number, gathering: Gathering): Record<string, Value> {
  const pending = Array.from({ length: Math.min(count, ids.length) }, (_, rank) => {
    const { id, owner, deliveredMs, deliveries } = group.pendingAt(ids, rank);
    gathering.add(owner.name);
    return [formatId(id), ...(ids === group.pending ? [owner.name] : []), deliveredMs, deliveries];
  });
  return { 'pel-count': ids.length, pending };
}

export const STREAM_INFO_COMMANDS: readonly DataCommand[] = defineCommands('stream', [
  {
    name: 'xinfo',
    arity: -2,
    flags: [],
    summary: 'Describes a stream, its groups or their consumers.',
    subcommands: [
      {
        name: 'stream',
        arity: -3,
        flags: ['readonly'],
        keys: SUBCOMMAND_KEY,
        summary: 'Describes a stream; with FULL, its entries and groups too.',
        differs: '`radix-tree-keys` and `radix-tree-nodes` are 0: there is no such tree.',
        run: infoStream,
      },
      {
        name: 'groups',
        arity: 3,
        flags: ['readonly'],
        keys: SUBCOMMAND_KEY,
        summary: 'Describes the groups of a stream.',
        run: infoGroups,
      },
      {
        name: 'consumers',
        arity: 4,
        flags: ['readonly'],
        keys: SUBCOMMAND_KEY,
        summary: 'Describes the consumers of a group.',
        run: infoConsumers,
      },
      {
        name: 'help',
        arity: 2,
        flags: ['loading', 'stale'],
        summary: 'Lists these subcommands.',
        run: (_keyspace, _args, reply) => replyHelp(STREAM_INFO_COMMANDS[0], reply),
      },
    ],
  },
]);
