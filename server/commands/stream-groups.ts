/** XGROUP. */
import type { Keyspace } from '../keyspace/keyspace.ts';
import { Group } from '../keyspace/stream-group.ts';
import type { Stream } from '../keyspace/stream.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Reply } from '../resp/reply.ts';
import { isWord, toBigInt } from './arguments.ts';
import { defineCommands, replyHelp } from './command.ts';
import type { DataCommand } from './command.ts';
import { subcommandSyntaxError } from './errors.ts';
import { SUBCOMMAND_KEY } from './key-positions.ts';
import { groupOf, toId, toIdOrExtreme, writeStream } from './stream-syntax.ts';

const OPTIONS_AT = 5;

interface Options {
  readonly makesStream: boolean;
  readonly entriesRead: bigint | undefined;
}

function parseOptions(args: readonly Buffer[], mayMakeStream: boolean): Options {
  let makesStream = false;
  let entriesRead = -1n;
  for (let at = OPTIONS_AT; at < args.length; at++) {
    if (mayMakeStream && isWord(args[at], 'MKSTREAM')) makesStream = true;
    else if (isWord(args[at], 'ENTRIESREAD') && at + 1 < args.length) entriesRead = toBigInt(args[++at]);
    else throw subcommandSyntaxError(args);
    if (entriesRead < -1n) throw new ReplyError('ERR value for ENTRIESREAD must be positive or -1');
  }
  return { makesStream, entriesRead: entriesRead < 0n ? undefined : entriesRead };
}

function existingStream(keyspace: Keyspace, key: Buffer): Stream {
  const stream = writeStream(keyspace, key);
  if (stream.exists) return stream;
  throw new ReplyError(
    'ERR The XGROUP subcommand requires the key to exist. ' +
      'Note that for CREATE you may want to use the MKSTREAM option to create an empty stream automatically.',
  );
}

function create(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const { makesStream, entriesRead } = parseOptions(args, true);
  const stream = (makesStream ? writeStream : existingStream)(keyspace, args[2]);
  if (args.length > OPTIONS_AT + 3) throw subcommandSyntaxError(args);
  const lastId = isWord(args[4], '$') ? stream.lastId : toId(args[4]);
  if (Group.find(stream, args[3]) !== undefined) throw new ReplyError('BUSYGROUP Consumer Group name already exists');
  Group.create(stream, args[3], lastId, entriesRead);
  stream.finish('xgroup-create');
  reply.ok();
}

function setId(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const { entriesRead } = parseOptions(args, false);
  const stream = existingStream(keyspace, args[2]);
  const group = groupOf(stream, args[3]);
  if (args.length > OPTIONS_AT + 2) throw subcommandSyntaxError(args);
  group.moveTo(isWord(args[4], '$') ? stream.lastId : toIdOrExtreme(args[4]), entriesRead);
  stream.finish('xgroup-setid');
  reply.ok();
}

function destroy(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const stream = existingStream(keyspace, args[2]);
  const group = Group.find(stream, args[3]);
  group?.destroy();
  stream.finish('xgroup-destroy');
  reply.integer(group === undefined ? 0 : 1);
}

function createConsumer(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const group = groupOf(existingStream(keyspace, args[2]), args[3]);
  const isNew = !group.consumers.has(args[4]);
  if (isNew) group.see(args[4], keyspace.nowMs);
  group.stream.finish();
  reply.integer(isNew ? 1 : 0);
}

function deleteConsumer(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const group = groupOf(existingStream(keyspace, args[2]), args[3]);
  const consumer = group.consumer(args[4]);
  reply.integer(consumer === undefined ? 0 : group.deleteConsumer(consumer));
  group.stream.finish('xgroup-delconsumer');
}

export const STREAM_GROUP_COMMANDS: readonly DataCommand[] = defineCommands('stream', [
  {
    name: 'xgroup',
    arity: -2,
    flags: [],
    summary: 'Manages the consumer groups of a stream.',
    differs: 'Any change to a group, by a read, an acknowledgement or a claim too, fails a `WATCH` of its stream.',
    subcommands: [
      {
        name: 'create',
        arity: -5,
        flags: ['write', 'denyoom'],
        keys: SUBCOMMAND_KEY,
        summary: 'Creates a group that starts after an ID.',
        run: create,
      },
      {
        name: 'setid',
        arity: -5,
        flags: ['write'],
        keys: SUBCOMMAND_KEY,
        summary: 'Sets the last ID that a group has been delivered.',
        run: setId,
      },
      {
        name: 'destroy',
        arity: 4,
        flags: ['write'],
        keys: SUBCOMMAND_KEY,
        summary: 'Removes a group with its consumers and pending entries.',
        run: destroy,
      },
      {
        name: 'createconsumer',
        arity: 5,
        flags: ['write', 'denyoom'],
        keys: SUBCOMMAND_KEY,
        summary: 'Adds a consumer to a group.',
        run: createConsumer,
      },
      {
        name: 'delconsumer',
        arity: 5,
        flags: ['write'],
        keys: SUBCOMMAND_KEY,
        summary: 'Removes a consumer with its pending entries.',
        run: deleteConsumer,
      },
      {
        name: 'help',
        arity: 2,
        flags: ['loading', 'stale'],
        summary: 'Lists these subcommands.',
        run: (_keyspace, _args, reply) => replyHelp(STREAM_GROUP_COMMANDS[0], reply),
      },
    ],
  },
]);
