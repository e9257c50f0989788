/** MIGRATION_SOURCE is the path of another server to import from, such as Valkey. MIGRATION_SEED chooses other data. */
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { expect } from 'vitest';
import { dataset, LIBRARY } from '../../rdb/dataset.ts';
import { firkinMain, runFirkin } from '../../support/firkin-member.ts';
import { outputOf, Program, type Settings } from '../../support/program.ts';
import { type Argument, RawClient } from '../../support/raw-client.ts';
import { type RedisServer, startRedis } from '../../support/redis-server.ts';
import { tempFolder } from '../../support/temp-folder.ts';
import { type Frame, isAggregate, isError, parseFrame } from '../differential/frame.ts';

export const SEED = Number(process.env.MIGRATION_SEED ?? 1);
const SOURCE = process.env.MIGRATION_SOURCE ?? 'redis-server';
export const SOURCE_VERSION = /v=(\d+\.\d+)/.exec(await outputOf(SOURCE, ['--version']))![1];
/** Redis 6.2 has no functions, no PEXPIRETIME, and no counters in its streams. */
export const IS_OLD = SOURCE_VERSION === '6.2';

const LONGEST_SHOWN = 2000;
/** What XINFO says of a server's own structures, or only in some versions. */
const UNCOMPARED = [
  'radix-tree-keys',
  'radix-tree-nodes',
  'active-time',
  // It is worked out from the counters, and not alike in all versions.
  'lag',
  ...(IS_OLD ? ['max-deleted-entry-id', 'entries-added', 'recorded-first-entry-id', 'entries-read'] : []),
];

export const startSource = (settings: Settings = {}): Promise<RedisServer> =>
  startRedis({ 'repl-diskless-sync-delay': 0, ...settings }, SOURCE);

export const startImport = (port: number, ...args: string[]): Program =>
  new Program(process.execPath, [firkinMain(), 'import', '--port', String(port), ...args]);

/** Pipelines the commands, of which none may fail. */
export async function send(client: RawClient, commands: readonly Argument[][]): Promise<Frame[]> {
  const frames = (await client.pipeline(commands)).map((reply) => parseFrame(reply.toString('latin1')));
  expect(frames.filter(isError).map(({ text }) => text)).toEqual([]);
  return frames;
}

export async function fill(client: RawClient, large: boolean): Promise<void> {
  await send(client, [...dataset(SEED, large), ...(IS_OLD ? [] : [['FUNCTION', 'LOAD', LIBRARY]])]);
}

/** Exports a cluster, and starts Debian's redis-server on the file. */
export async function exportToRedis(port: number): Promise<RedisServer> {
  const dir = tempFolder();
  expect(await runFirkin(['export', '--port', String(port), join(dir, 'dump.rdb')])).toMatchObject({ code: 0 });
  return startRedis({ dir, 'sanitize-dump-payload': 'yes' });
}

const texts = ({ items }: Frame): string[] => items.map(({ text }) => text);
const plain = (frame: Frame): unknown => (isAggregate(frame) ? frame.items.map(plain) : frame.text);
const pairs = ({ items }: Frame): [string, Frame][] =>
  items.flatMap((name, i) => (i % 2 === 0 ? [[name.text, items[i + 1]] as [string, Frame]] : []));

function streamInfo(frame: Frame, ignored: readonly string[]): unknown {
  return pairs(frame)
    .filter(([name]) => !ignored.includes(name))
    .map(([name, value]) =>
      name === 'groups' || name === 'consumers'
        ? [name, value.items.map((item) => streamInfo(item, ignored))]
        : [name, plain(value)],
    );
}

type Read = [(key: Buffer) => Argument[], (reply: Frame, ignored: readonly string[]) => unknown];

const READS: Record<string, Read> = {
  string: [(key) => ['GET', key], plain],
  list: [(key) => ['LRANGE', key, 0, -1], texts],
  set: [(key) => ['SMEMBERS', key], (reply) => texts(reply).sort()],
  hash: [
    (key) => ['HGETALL', key],
    (reply) =>
      pairs(reply)
        .map(([name, { text }]) => JSON.stringify([name, text]))
        .sort(),
  ],
  zset: [
    (key) => ['ZRANGE', key, 0, -1, 'WITHSCORES'],
    // Versions write one score with different numbers of digits.
    (reply) => pairs(reply).map(([member, { text }]) => [member, /^-?(inf|0)$/.test(text) ? text : Number(text)]),
  ],
  stream: [(key) => ['XINFO', 'STREAM', key, 'FULL', 'COUNT', 0], streamInfo],
};

/**
 * The type, deadline and value of every key, by its database and name, and the function libraries, in a form that does
 * not depend on the server's version. `ignored` are further fields of XINFO.
 */
export async function contentsOf(port: number, ignored: readonly string[] = []): Promise<Record<string, string>> {
  const client = await RawClient.connect(port);
  const contents: Record<string, string> = {};
  for (let db = 0; db < 16; db++) {
    const [, listing] = await send(client, [
      ['SELECT', db],
      ['KEYS', '*'],
    ]);
    const keys = texts(listing).map((name) => Buffer.from(name, 'latin1'));
    const types = (
      await send(
        client,
        keys.map((key) => ['TYPE', key]),
      )
    ).map(({ text }) => text);
    const values = await send(
      client,
      keys.map((key, i) => READS[types[i]][0](key)),
    );
    const deadlines = await send(
      client,
      keys.map((key) => [IS_OLD ? 'PTTL' : 'PEXPIRETIME', key]),
    );
    for (const [i, name] of texts(listing).entries()) {
      const value = JSON.stringify(READS[types[i]][1](values[i], [...UNCOMPARED, ...ignored]));
      const deadline = IS_OLD ? Math.sign(Number(deadlines[i].text)) : deadlines[i].text;
      const shown = value.length > LONGEST_SHOWN ? createHash('sha256').update(value).digest('hex') : value;
      contents[`${db} ${name}`] = `${types[i]} ${deadline} ${shown}`;
    }
  }
  if (!IS_OLD) {
    const [libraries] = await send(client, [['FUNCTION', 'LIST', 'WITHCODE']]);
    for (const library of libraries.items.map(texts)) contents[`library ${library[1]}`] = library.at(-1)!;
  }
  client.close();
  return contents;
}
