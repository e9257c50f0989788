/** What the commands share that pop from the first of several keys to have anything, and may wait for one. */
import type { Collection } from '../keyspace/collection.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import type { Reply } from '../resp/reply.ts';
import { INT64_MAX, isWord, toIntegerIn, toTimeoutMs, wordAmong } from './arguments.ts';
import type { Definition, RunData } from './command.ts';
import { syntaxError } from './errors.ts';
import { countedKeys } from './key-positions.ts';
import type { KeyPositions } from './key-positions.ts';

export const KEYS_BEFORE_TIMEOUT: KeyPositions = { first: 1, last: -2, step: 1 };

/** The first of `keys` that exists. If none does, this answers with a null, which waits if there is a `timeout`. */
export function firstOrNull(
  keyspace: Keyspace,
  type: 'list' | 'zset',
  keys: readonly Buffer[],
  timeout: Buffer | undefined,
  reply: Reply,
): Collection | undefined {
  const timeoutMs = timeout === undefined ? undefined : toTimeoutMs(timeout, 'seconds', keyspace.nowMs);
  for (const key of keys) {
    const collection = keyspace.writeCollection(key, type);
    if (collection.exists) return collection;
  }
  reply.nullArray();
  if (timeoutMs !== undefined) keyspace.wouldBlock(keys, timeoutMs);
  return undefined;
}

export interface MultiPop<Word extends string> {
  readonly name: string;
  readonly type: 'list' | 'zset';
  readonly ends: readonly Word[];
  readonly summary: string;
  /** Pops `count` elements, which are there, and answers with an array of them. */
  pop(collection: Collection, end: Word, count: number, reply: Reply): void;
}

/** `name numkeys key [key …] end [COUNT count]`, and its blocking form, which starts with a timeout. */
export function multiPopCommands<Word extends string>(command: MultiPop<Word>): Definition<RunData>[] {
  return [
    {
      name: command.name,
      arity: -4,
      flags: ['write'],
      keys: countedKeys(1),
      summary: `${command.summary}.`,
      run: (keyspace, args, reply) => multiPop(command, keyspace, args.slice(1), undefined, reply),
    },
    {
      name: `b${command.name}`,
      arity: -5,
      flags: ['write', 'blocking'],
      keys: countedKeys(2),
      summary: `${command.summary}, or waits for one.`,
      run: (keyspace, args, reply) => multiPop(command, keyspace, args.slice(2), args[1], reply),
    },
  ];
}

/** `args` starts at the number of keys. */
function multiPop<Word extends string>(
  command: MultiPop<Word>,
  keyspace: Keyspace,
  args: readonly Buffer[],
  timeout: Buffer | undefined,
  reply: Reply,
): void {
  const endAt = 1 + toIntegerIn(args[0], 1, INT64_MAX, 'ERR numkeys should be greater than 0');
  const end = wordAmong(args[endAt], command.ends);
  if (end === undefined) throw syntaxError();
  let count = 1;
  if (args.length > endAt + 1) {
    if (!isWord(args[endAt + 1], 'COUNT') || args.length === endAt + 2) throw syntaxError();
    count = toIntegerIn(args[endAt + 2], 1, INT64_MAX, 'ERR count should be greater than 0');
    if (args.length > endAt + 3) throw syntaxError();
  }
  const collection = firstOrNull(keyspace, command.type, args.slice(1, endAt), timeout, reply);
  if (collection === undefined) return;
  reply.array(2);
  reply.bulk(collection.key);
  command.pop(collection, end, Math.min(count, collection.length), reply);
}
