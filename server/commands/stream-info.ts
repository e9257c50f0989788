/** XINFO. */
import type { ElementMap } from '../keyspace/element-map.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import { Group } from '../keyspace/stream-group.ts';
import type { Stream } from '../keyspace/stream.ts';
import { formatId } from '../keyspace/stream-id.ts';
import type { Reply } from '../resp/reply.ts';
import { isWord, toInteger } from './arguments.ts';
import { defineCommands, replyHelp } from './command.ts';
import type { DataCommand } from './command.ts';
import { noSuchKeyError, subcommandSyntaxError } from './errors.ts';
import { SUBCOMMAND_KEY } from './key-positions.ts';
import { groupOf, readStream, replyEntries, replyEntry, replyId } from './stream-syntax.ts';

const FULL_DEFAULT_COUNT = 10;

/** A function writes its own value. */
type Fields = Record<string, Buffer | string | number | bigint | undefined | (() => void)>;

function replyFields(reply: Reply, fields: Fields): void {
  const entries = Object.entries(fields);
  reply.map(entries.length);
  for (const [name, value] of entries) {
    reply.bulk(name);
    if (value === undefined) reply.null();
    else if (typeof value === 'function') value();
    else if (typeof value === 'number' || typeof value === 'bigint') reply.integer(value);
    else reply.bulk(value);
  }
}

function replyEach<T>(reply: Reply, items: readonly T[], describe: (item: T) => Fields): void {
  reply.array(items.length);
  for (const item of items) replyFields(reply, describe(item));
}

function existingStream(keyspace: Keyspace, key: Buffer): Stream {
  const stream = readStream(keyspace, key);
  if (!stream.exists) throw noSuchKeyError();
  return stream;
}

function progressOf(group: Group): Fields {
  return { 'last-delivered-id': formatId(group.lastId), 'entries-read': group.entriesRead, lag: group.lag };
}

function infoGroups(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  replyEach(reply, Group.all(existingStream(keyspace, args[2])), (group) => ({
    name: group.name,
    consumers: group.consumers.length,
    pending: group.pending.length,
    ...progressOf(group),
  }));
}

function infoConsumers(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const group = groupOf(existingStream(keyspace, args[2]), args[3]);
  replyEach(reply, group.allConsumers(), (consumer) => ({
    name: consumer.name,
    pending: group.ownedBy(consumer).length,
    idle: Math.max(0, keyspace.nowMs - consumer.seenMs),
  }));
}

function infoStream(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const stream = existingStream(keyspace, args[2]);
  const { length } = stream;
  const common = {
    length,
    'radix-tree-keys': 0,
    'radix-tree-nodes': 0,
    'last-generated-id': formatId(stream.lastId),
    'max-deleted-entry-id': formatId(stream.maxDeletedId),
    'entries-added': BigInt.asIntN(64, stream.entriesAdded),
    'recorded-first-entry-id': formatId(stream.firstId),
  };
  if (args.length === 3) {
    const entryAt = (rank: number) => () => (length === 0 ? reply.null() : replyEntry(reply, stream.entryAt(rank)));
    const ends = { 'first-entry': entryAt(0), 'last-entry': entryAt(length - 1) };
    return replyFields(reply, { ...common, groups: Group.count(stream), ...ends });
  }
  const count = toFullCount(args);
  replyFields(reply, {
    ...common,
    entries: () => replyEntries(reply, stream, 0, Math.min(count, length)),
    groups: () => replyEach(reply, Group.all(stream), (group) => describeFully(reply, group, count)),
  });
}

function toFullCount(args: readonly Buffer[]): number {
  const hasCount = args.length === 6 && isWord(args[4], 'COUNT');
  if (!isWord(args[3], 'FULL') || (args.length > 4 && !hasCount)) throw subcommandSyntaxError(args);
  const count = hasCount ? toInteger(args[5]) : -1;
  if (count < 0) return FULL_DEFAULT_COUNT;
  return count === 0 ? Infinity : count;
}

function describeFully(reply: Reply, group: Group, count: number): Fields {
  const describePending = (ids: ElementMap): Fields => ({
    'pel-count': ids.length,
    pending: () => replyPending(reply, group, ids, Math.min(count, ids.length)),
  });
  return {
    name: group.name,
    ...progressOf(group),
    ...describePending(group.pending),
    consumers: () =>
      replyEach(reply, group.allConsumers(), (consumer) => ({
        name: consumer.name,
        'seen-time': consumer.seenMs,
        ...describePending(group.ownedBy(consumer)),
      })),
  };
}

function replyPending(reply: Reply, group: Group, ids: ElementMap, count: number): void {
  const namesOwner = ids === group.pending;
  reply.array(count);
  for (let rank = 0; rank < count; rank++) {
    const { id, owner, deliveredMs, deliveries } = group.pendingAt(ids, rank);
    reply.array(namesOwner ? 4 : 3);
    replyId(reply, id);
    if (namesOwner) reply.bulk(owner.name);
    reply.integer(deliveredMs);
    reply.integer(deliveries);
  }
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
