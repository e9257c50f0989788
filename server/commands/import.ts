/**
 * The member's side of `firkin import`. An import writes in steps, which each shard numbers and applies once and in
 * order. So after any failure the importer may send again whatever it has no answer to.
 */
import { NEVER, type Records } from '../bitcask/records.ts';
import { readSlotTable } from '../cluster/slots.ts';
import { DATABASES, IMPORT_LEASE_MS } from '../host/limits.ts';
import { databaseCounts, flushDatabase } from '../keyspace/databases.ts';
import type { Entry } from '../keyspace/entry.ts';
import { ENDED, type ImportState, readImportState, writeImportState } from '../keyspace/import-state.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import { EMPTY } from '../keyspace/layout.ts';
import { BatchReader } from '../rdb/batch.ts';
import { check, quoted, RdbError } from '../rdb/errors.ts';
import { buildValue, type ValueBuilder } from '../rdb/value-builder.ts';
import { replyValue } from '../resp/reply-value.ts';
import { ReplyWriter } from '../resp/reply-writer.ts';
import { Abort, type Reply, ReplyError } from '../resp/reply.ts';
import { ProtocolError, RequestParser } from '../resp/request-parser.ts';
import { countLibraries, flushLibraries } from '../scripting/catalog.ts';
import { beginEdition } from '../scripting/edition.ts';
import { isWord, parseInteger, toCount, toIntegerIn, wordAmong } from './arguments.ts';
import { CommandTable } from './command-table.ts';
import { type DataCommand, defineCommands } from './command.ts';
import { toDatabase } from './databases.ts';
import { hasCome } from './expiry.ts';

const USAGE = 'IMPORT BEGIN id EMPTY|FLUSH|MERGE [HOLD] | END id';
const LONGEST_ID_BYTES = 64;
const RESTORE = Buffer.from('RESTORE');

/** An import may do only what its user could do by other commands. */
function admit({ caller }: Keyspace, command: string, args: readonly Buffer[]): void {
  if (caller?.permits(command, args) !== false) return;
  throw new Abort(`NOPERM this user may not run '${command}', or not on the keys of this import`);
}

function shardsOf({ scope }: Keyspace): Records[] {
  return Array.from({ length: scope.shardCount }, (_, shard) => scope.recordsAt(shard));
}

/** Throws unless `id` has the shard's lease. */
function stateOf(records: Records, id: Buffer, nowMs: number): ImportState {
  const state = readImportState(records);
  if (state?.id.equals(id) !== true) throw new ReplyError('ERR another import has taken the place of this one');
  if (state.leaseEndMs === ENDED) throw new ReplyError('ERR this import has ended');
  if (state.leaseEndMs >= nowMs) return state;
  throw new ReplyError(`ERR this import lapsed when the cluster heard nothing of it for ${IMPORT_LEASE_MS} ms`);
}

function manage(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const action = wordAmong(args[2], ['BEGIN', 'END']);
  const mode = wordAmong(args[4], ['EMPTY', 'FLUSH', 'MERGE']);
  const holdsExpiry = isWord(args[5], 'HOLD');
  const id = args[3];
  if (
    action === 'BEGIN' &&
    mode !== undefined &&
    args.length === (holdsExpiry ? 6 : 5) &&
    id.length <= LONGEST_ID_BYTES
  ) {
    begin(keyspace, id, mode, holdsExpiry);
    replyValue(reply, Array.from(readSlotTable(keyspace.scope.recordsAt(0)) ?? []));
  } else if (action === 'END' && args.length === 4) {
    reply.integer(end(keyspace, id));
  } else {
    throw new ReplyError(`ERR syntax error, try FIRKIN ${USAGE}`);
  }
}

function begin(keyspace: Keyspace, id: Buffer, mode: 'EMPTY' | 'FLUSH' | 'MERGE', holdsExpiry: boolean): void {
  const { nowMs, scope } = keyspace;
  const shards = shardsOf(keyspace);
  const previous = readImportState(shards[0]);
  if (previous?.id.equals(id) === true) return;
  if (mode === 'FLUSH') {
    admit(keyspace, 'flushall', [EMPTY]);
    admit(keyspace, 'function|flush', [EMPTY, EMPTY]);
    for (const records of shards) for (let db = 0; db < DATABASES; db++) flushDatabase(records, db);
    flushLibraries(scope.sharedRecords());
    beginEdition(scope);
  } else if (previous !== undefined && previous.leaseEndMs >= nowMs) {
    const seconds = Math.ceil((previous.leaseEndMs - nowMs) / 1000);
    throw new ReplyError(`ERR another import is under way; if it was killed, it lapses in ${seconds} s`);
  } else if (mode === 'EMPTY') {
    const keys = shards.flatMap(databaseCounts).reduce((sum, counts) => sum + counts.keys, 0);
    const { libraries } = countLibraries(shards[0]);
    if (keys + libraries > 0) throw new ReplyError(`NOTEMPTY it has ${keys} keys and ${libraries} function libraries`);
  }
  const state = { id, leaseEndMs: nowMs + IMPORT_LEASE_MS, step: 0, expiredKeys: 0, holdsExpiry };
  for (const records of shards) writeImportState(records, state);
}

/** Returns how many keys the import has left out as expired. */
function end(keyspace: Keyspace, id: Buffer): number {
  const shards = shardsOf(keyspace);
  const states = shards.map((records) => {
    const state = readImportState(records);
    const isRepeated = state?.id.equals(id) === true && state.leaseEndMs === ENDED;
    return isRepeated ? state : stateOf(records, id, keyspace.nowMs);
  });
  shards.forEach((records, shard) => writeImportState(records, { ...states[shard], leaseEndMs: ENDED }));
  return states.reduce((sum, { expiredKeys }) => sum + expiredKeys, 0);
}

/** Runs `apply` and renews the lease, unless the shard has had this step. `apply` counts the keys that had expired. */
function takeStep(keyspace: Keyspace, shard: number, [, , id, stepText]: readonly Buffer[], apply: () => number): void {
  const step = toCount(stepText);
  const records = keyspace.scope.recordsAt(shard);
  const state = stateOf(records, id, keyspace.nowMs);
  if (step <= state.step) return;
  if (step > state.step + 1) throw new ReplyError(`TRYAGAIN shard ${shard} has yet to get step ${state.step + 1}`);
  const expiredKeys = state.expiredKeys + apply();
  writeImportState(records, { ...state, step, expiredKeys, leaseEndMs: keyspace.nowMs + IMPORT_LEASE_MS });
}

function load(keyspace: Keyspace, batch: Buffer): number {
  const reader = new BatchReader(batch);
  let entry: Entry | undefined;
  let builder: ValueBuilder | undefined;
  let expiredKeys = 0;
  try {
    while (!reader.atEnd) {
      const item = reader.next();
      if (item.kind === 'key' || item.kind === 'resume') {
        reader.require(builder === undefined);
        admit(keyspace, 'restore', [RESTORE, item.key, EMPTY, EMPTY]);
        entry = keyspace.write(item.key, undefined, item.db);
        if (item.kind === 'key') check(!entry.exists, 'the target has this key already');
        else check(entry.type === item.type, 'another client has changed this key');
        builder = buildValue(entry, item.type, item.kind === 'key');
      } else if (entry === undefined || builder === undefined) {
        throw reader.damage();
      } else if (item.kind !== 'end') {
        builder.add(item);
      } else {
        if (item.deadlineMs !== NEVER && hasCome(entry, item.deadlineMs, keyspace.nowMs)) {
          builder.finish(NEVER);
          entry.delete();
          expiredKeys++;
        } else {
          builder.finish(item.deadlineMs);
        }
        entry = builder = undefined;
      }
    }
    // A key gets its deadline only with its last part, so it cannot expire half loaded.
    builder?.finish(NEVER);
    return expiredKeys;
  } catch (thrown) {
    if (!(thrown instanceof RdbError || thrown instanceof ReplyError)) throw thrown;
    const within = entry === undefined ? '' : ` (in the key ${quoted(entry.key)} of database ${entry.db})`;
    throw new Abort(`${thrown instanceof RdbError ? 'ERR ' : ''}${thrown.message}${within}`);
  }
}

/** Redis passes on only commands that succeeded. So one that fails here shows a difference, and undoes the step. */
function replay(keyspace: Keyspace, table: CommandTable<DataCommand>, firstDb: number, requests: Buffer): void {
  const { db, canBlock } = keyspace;
  const parser = new RequestParser();
  const replies = new ReplyWriter();
  let args: Buffer[] | undefined;
  parser.feed(requests);
  keyspace.db = firstDb;
  keyspace.canBlock = false;
  try {
    while ((args = parser.next()) !== undefined) {
      const command = table.resolve(args);
      admit(keyspace, command.name, args);
      command.run(keyspace, args, replies);
      replies.truncate(0);
    }
  } catch (thrown) {
    if (thrown instanceof ProtocolError) throw new Abort(thrown.message);
    if (!(thrown instanceof ReplyError)) throw thrown;
    const command = (args ?? []).slice(0, 2).map(quoted).join(' ');
    throw new Abort(`ERR the command ${command} failed in database ${keyspace.db}: ${thrown.message}`);
  } finally {
    keyspace.db = db;
    keyspace.canBlock = canBlock;
  }
}

/** `commands` are those that a followed Redis may pass on. */
export function importCommands(commands: readonly DataCommand[]): DataCommand[] {
  const table = new CommandTable(commands);
  // With `write` among them, `+@write` would let a user take the cluster for an import.
  const flags = ['admin', 'noscript', 'no_multi'] as const;
  return defineCommands('cluster', [
    {
      name: 'firkin',
      arity: -2,
      flags: [],
      summary: 'Administers the cluster.',
      subcommands: [
        { name: 'import', arity: -4, flags, reach: 'all', summary: `${USAGE}, for firkin import.`, run: manage },
        {
          name: 'load',
          arity: 6,
          flags: [...flags, 'denyoom'],
          reach: (args, shardCount) => Math.abs(parseInteger(args[4]) ?? 0) % shardCount,
          summary: 'LOAD id step shard batch stores keys of an import.',
          run(keyspace, args, reply) {
            const shard = toIntegerIn(args[4], 0, keyspace.scope.shardCount - 1);
            takeStep(keyspace, shard, args, () => load(keyspace, args[5]));
            reply.ok();
          },
        },
        {
          name: 'replay',
          arity: 6,
          flags: [...flags, 'denyoom'],
          reach: 'all',
          summary: 'REPLAY id step db requests runs commands of an import, all or none.',
          run(keyspace, args, reply) {
            takeStep(keyspace, 0, args, () => {
              replay(keyspace, table, toDatabase(args[4]), args[5]);
              return 0;
            });
            reply.ok();
          },
        },
      ],
    },
  ]);
}
