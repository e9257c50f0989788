import type { Keyspace } from '../keyspace/keyspace.ts';
import { randomKey, scanKeys, shardOfCursor } from '../keyspace/scan.ts';
import { copyKey, moveKey } from '../keyspace/whole-keys.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Reply } from '../resp/reply.ts';
import { isWord } from './arguments.ts';
import { defineCommands } from './command.ts';
import type { Definition, RunData } from './command.ts';
import { toDatabase } from './databases.ts';
import { noSuchKeyError, syntaxError } from './errors.ts';
import { passesFilter } from './glob.ts';
import { ALL_KEYS, ONE_KEY, TWO_KEYS } from './key-positions.ts';
import { parseCursor, parseScanOptions, toCursor } from './scan-options.ts';

function sameObjectError(): ReplyError {
  return new ReplyError('ERR source and destination objects are the same');
}

function del(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  let deleted = 0;
  for (let i = 1; i < args.length; i++) {
    if (!keyspace.write(args[i]).delete()) continue;
    keyspace.notify('generic', 'del', args[i]);
    deleted++;
  }
  reply.integer(deleted);
}

function exists(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  let found = 0;
  for (let i = 1; i < args.length; i++) if (keyspace.read(args[i]).exists) found++;
  reply.integer(found);
}

/** Returns whether the key moved. */
function rename(keyspace: Keyspace, [, from, to]: readonly Buffer[], overwrites: boolean): boolean {
  const source = keyspace.write(from);
  if (!source.exists) throw noSuchKeyError();
  const target = keyspace.write(to);
  if (from.equals(to) || (target.exists && !overwrites)) return false;
  moveKey(source, target);
  source.notify('generic', 'rename_from');
  target.notify('generic', 'rename_to');
  return true;
}

function move(keyspace: Keyspace, [, key, dbText]: readonly Buffer[]): boolean {
  const db = toDatabase(dbText);
  if (db === keyspace.db) throw sameObjectError();
  const source = keyspace.write(key);
  const target = keyspace.write(key, undefined, db);
  if (!source.exists || target.exists) return false;
  moveKey(source, target);
  source.notify('generic', 'move_from');
  target.notify('generic', 'move_to');
  return true;
}

function copy(keyspace: Keyspace, args: readonly Buffer[]): boolean {
  let { db } = keyspace;
  let overwrites = false;
  for (let i = 3; i < args.length; i++) {
    if (isWord(args[i], 'REPLACE')) overwrites = true;
    else if (isWord(args[i], 'DB') && i + 1 < args.length) db = toDatabase(args[++i]);
    else throw syntaxError();
  }
  if (db === keyspace.db && args[1].equals(args[2])) throw sameObjectError();
  const source = keyspace.read(args[1]);
  const target = keyspace.write(args[2], undefined, db);
  if (!source.exists || (target.exists && !overwrites)) return false;
  copyKey(source, target);
  target.notify('generic', 'copy_to');
  return true;
}

function replyKeys(keys: readonly Buffer[], reply: Reply): void {
  reply.array(keys.length);
  for (const key of keys) reply.bulk(key);
}

function scan(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const cursor = toCursor(args[1]);
  const options = parseScanOptions(args, 2, true);
  const page = scanKeys(
    keyspace,
    cursor,
    options.count,
    (key, type) => (options.type ?? type) === type && passesFilter(options.pattern, key),
  );
  reply.array(2);
  reply.bulk(String(page.cursor));
  replyKeys(page.keys, reply);
}

const DEFINITIONS: Definition<RunData>[] = [
  { name: 'del', arity: -2, flags: ['write'], keys: ALL_KEYS, summary: 'Deletes keys of any size at once.', run: del },
  { name: 'unlink', arity: -2, flags: ['write', 'fast'], keys: ALL_KEYS, summary: 'The same as DEL.', run: del },
  {
    name: 'exists',
    arity: -2,
    flags: ['readonly', 'fast'],
    keys: ALL_KEYS,
    summary: 'Counts which of some keys exist.',
    run: exists,
  },
  {
    name: 'touch',
    arity: -2,
    flags: ['readonly', 'fast'],
    keys: ALL_KEYS,
    summary: 'The same as EXISTS, since no time of access is kept.',
    run: exists,
  },
  {
    name: 'type',
    arity: 2,
    flags: ['readonly', 'fast'],
    keys: ONE_KEY,
    summary: 'Names the type of a key.',
    run: (keyspace, args, reply) => reply.simple(keyspace.read(args[1]).type),
  },
  {
    name: 'rename',
    arity: 3,
    flags: ['write'],
    keys: TWO_KEYS,
    summary: 'Gives a key another name, replacing what had it.',
    differs: 'Between shards it copies every element. Within one, as with a common hash tag, it is O(1).',
    run(keyspace, args, reply) {
      rename(keyspace, args, true);
      reply.ok();
    },
  },
  {
    name: 'renamenx',
    arity: 3,
    flags: ['write', 'fast'],
    keys: TWO_KEYS,
    summary: 'Gives a key another name unless that is taken.',
    differs: 'Between shards it copies every element, like RENAME.',
    run: (keyspace, args, reply) => reply.integer(rename(keyspace, args, false) ? 1 : 0),
  },
  {
    name: 'move',
    arity: 3,
    flags: ['write', 'fast'],
    keys: ONE_KEY,
    summary: 'Takes a key to another database.',
    run: (keyspace, args, reply) => reply.integer(move(keyspace, args) ? 1 : 0),
  },
  {
    name: 'copy',
    arity: -3,
    flags: ['write', 'denyoom'],
    keys: TWO_KEYS,
    summary: "Copies a key's value and deadline to another name or database.",
    run: (keyspace, args, reply) => reply.integer(copy(keyspace, args) ? 1 : 0),
  },
  {
    name: 'keys',
    arity: 2,
    flags: ['readonly'],
    reach: 'all',
    categories: ['dangerous'],
    summary: 'Lists all the keys that match a pattern.',
    run(keyspace, args, reply) {
      replyKeys(scanKeys(keyspace, 0, Infinity, (key) => passesFilter(args[1], key)).keys, reply);
    },
  },
  {
    name: 'scan',
    arity: -2,
    flags: ['readonly'],
    reach: (args, shardCount) => shardOfCursor(parseCursor(args[1]) ?? 0, shardCount),
    summary: 'Lists the keys a few at a time.',
    differs: 'After a restart or a change of leader, the keys of one shard may come again.',
    run: scan,
  },
  {
    name: 'randomkey',
    arity: 1,
    flags: ['readonly'],
    reach: 'all',
    summary: 'Names some key.',
    run(keyspace, _args, reply) {
      const key = randomKey(keyspace);
      if (key === undefined) reply.null();
      else reply.bulk(key);
    },
  },
];

export const KEY_COMMANDS = defineCommands(
  'generic',
  DEFINITIONS.map((definition) => ({ ...definition, categories: ['keyspace', ...(definition.categories ?? [])] })),
);
