import { DATABASES } from '../host/limits.ts';
import { flushDatabase, swapDatabases } from '../keyspace/databases.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import { countKeys } from '../keyspace/scan.ts';
import { ReplyError } from '../resp/reply.ts';
import { toIntegerIn, wordAmong } from './arguments.ts';
import { defineCommands } from './command.ts';
import { syntaxError } from './errors.ts';

const FLUSH_DIFFERS = 'SYNC and ASYNC are the same: the keys are gone at once, and their space is reclaimed later.';

function toInt32(arg: Buffer, error?: string): number {
  return toIntegerIn(arg, -(2 ** 31), 2 ** 31 - 1, error);
}

function checkDatabase(db: number): number {
  if (db < 0 || db >= DATABASES) throw new ReplyError('ERR DB index is out of range');
  return db;
}

export function toDatabase(arg: Buffer): number {
  return checkDatabase(toInt32(arg));
}

function flush({ scope }: Keyspace, args: readonly Buffer[], firstDb: number, lastDb: number): void {
  if (args.length > 2 || (args.length === 2 && wordAmong(args[1], ['SYNC', 'ASYNC']) === undefined))
    throw syntaxError();
  for (let shard = 0; shard < scope.shardCount; shard++) {
    for (let db = firstDb; db <= lastDb; db++) flushDatabase(scope.recordsAt(shard), db);
  }
}

export const DATABASE_COMMANDS = defineCommands('server', [
  {
    name: 'dbsize',
    arity: 1,
    flags: ['readonly', 'fast'],
    reach: 'all',
    categories: ['keyspace'],
    summary: 'Counts the keys of the selected database.',
    run: (keyspace, _args, reply) => reply.integer(countKeys(keyspace)),
  },
  {
    name: 'flushdb',
    arity: -1,
    flags: ['write'],
    reach: 'all',
    categories: ['keyspace', 'dangerous'],
    summary: 'Deletes every key of the selected database.',
    differs: FLUSH_DIFFERS,
    run(keyspace, args, reply) {
      flush(keyspace, args, keyspace.db, keyspace.db);
      reply.ok();
    },
  },
  {
    name: 'flushall',
    arity: -1,
    flags: ['write'],
    reach: 'all',
    categories: ['keyspace', 'dangerous'],
    summary: 'Deletes every key of every database.',
    differs: FLUSH_DIFFERS,
    run(keyspace, args, reply) {
      flush(keyspace, args, 0, DATABASES - 1);
      reply.ok();
    },
  },
  {
    name: 'swapdb',
    arity: 3,
    flags: ['write', 'fast'],
    reach: 'all',
    categories: ['keyspace', 'dangerous'],
    summary: 'Exchanges the contents of two databases.',
    run({ scope }, args, reply) {
      const numbers = [toInt32(args[1], 'ERR invalid first DB index'), toInt32(args[2], 'ERR invalid second DB index')];
      const [first, second] = numbers.map(checkDatabase);
      for (let shard = 0; shard < scope.shardCount; shard++) swapDatabases(scope.recordsAt(shard), first, second);
      reply.ok();
    },
  },
]);
