import { readFileSync } from 'node:fs';
import { CommandTable } from '../../server/commands/command-table.ts';
import { importCommands } from '../../server/commands/import.ts';
import { DATA_COMMANDS } from '../../server/commands/table.ts';
import { databaseSpaces } from '../../server/keyspace/databases.ts';
import { type BatchItem, writeItem } from '../../server/rdb/batch.ts';
import { Input } from '../../server/rdb/input.ts';
import { Output } from '../../server/rdb/output.ts';
import { type FileItem, readFile } from '../../server/rdb/read-file.ts';
import { Fixture } from '../commands/fixture.ts';
import { type Argument, decodeReply } from '../support/raw-client.ts';

export const FIXTURES = ['redis-6.2.6', 'redis-7.0.15', 'redis-7.2.11', 'valkey-8.0.1'];

export const fixtureFile = (name: string): Buffer => readFileSync(new URL(`fixtures/${name}.rdb`, import.meta.url));

/** Feeds the reader a file in chunks whose sizes `chunkBytes` chooses. */
export function itemsOf(file: Buffer, chunkBytes: () => number = () => Infinity): FileItem[] {
  const input = new Input();
  const items = [];
  let at = 0;
  for (const item of readFile(input)) {
    if (item !== undefined) items.push(item);
    else input.feed(at < file.length ? file.subarray(at, (at += chunkBytes())) : undefined);
  }
  return items;
}

export function batchOf(items: readonly (FileItem | BatchItem)[]): Buffer {
  const chunks: Buffer[] = [];
  const output = new Output(1024, (chunk) => chunks.push(chunk));
  for (const item of items) {
    if (item.kind !== 'header' && item.kind !== 'library' && item.kind !== 'property') writeItem(output, item);
  }
  output.flush();
  return Buffer.concat(chunks);
}

/** One shard that also has the commands of an import, after `commands`. */
export async function openDatabase(commands: readonly Argument[][] = []): Promise<Fixture> {
  const db = await Fixture.open({ shardCount: 1 });
  db.table = new CommandTable([...DATA_COMMANDS, ...importCommands(DATA_COMMANDS)]);
  for (const command of commands) db.call(...command);
  return db;
}

export async function databaseFrom(file: Buffer): Promise<Fixture> {
  return openDatabase([
    ['FIRKIN', 'IMPORT', 'BEGIN', 'id', 'EMPTY'],
    ['FIRKIN', 'LOAD', 'id', 1, 0, batchOf(itemsOf(file))],
    ['FIRKIN', 'IMPORT', 'END', 'id'],
  ]);
}

const READS: Record<string, (key: Buffer) => Argument[]> = {
  string: (key) => ['GET', key],
  list: (key) => ['LRANGE', key, 0, -1],
  set: (key) => ['SMEMBERS', key],
  hash: (key) => ['HGETALL', key],
  zset: (key) => ['ZRANGE', key, 0, -1, 'WITHSCORES'],
  stream: (key) => ['XINFO', 'STREAM', key, 'FULL', 'COUNT', 0],
};

/** The bytes of the replies that give a key's value and deadline. */
export function valueOf(db: Fixture, key: Buffer): string {
  return db.text(...READS[decodeReply(db.bytes('TYPE', key)) as string](key)) + db.text('PEXPIRETIME', key);
}

/** Every value, by its database and key. */
export function contentsOf(db: Fixture): Record<string, string> {
  const entries = [];
  for (let number = 15; number >= 0; number--) {
    db.call('SELECT', number);
    const keys: Buffer[] = [];
    const [store] = db.stores;
    store.scan(databaseSpaces(store)[number], 0, Infinity, (ref) => keys.push(store.keyOf(ref)));
    for (const key of keys) entries.push([`${number} ${key.toString('latin1')}`, valueOf(db, key)]);
  }
  return Object.fromEntries(entries);
}
