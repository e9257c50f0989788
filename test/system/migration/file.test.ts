import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { MIN_MEMORY_BYTES } from '../../../server/host/memory-plan.ts';
import { ENCODINGS_IN_7_0, FAR_DEADLINE_MS, LIBRARY } from '../../rdb/dataset.ts';
import { bytes, JSON_MODULE, OLD_CONTENTS, OLD_FILE, rdbFile, sized } from '../../rdb/handmade.ts';
import { cleanUp } from '../../support/clean-up.ts';
import { type FirkinMember, runFirkin, startFirkin } from '../../support/firkin-member.ts';
import { type Argument, RawClient } from '../../support/raw-client.ts';
import { startRedis } from '../../support/redis-server.ts';
import { tempFolder } from '../../support/temp-folder.ts';
import { contentsOf, exportToRedis, fill, SEED, send, SOURCE_VERSION, startImport, startSource } from './rig.ts';

let member: FirkinMember;
let firkin: RawClient;

beforeAll(async () => {
  // With so little memory, the longest string of the data is more than one request may hold.
  member = await startFirkin({ settings: { 'max-memory-bytes': MIN_MEMORY_BYTES } });
  firkin = await member.connect();
});
afterAll(cleanUp);

function fileOf(contents: Buffer): string {
  const path = join(tempFolder(), 'dump.rdb');
  writeFileSync(path, contents);
  return path;
}

const importOf = (contents: Buffer, ...flags: string[]) => startImport(member.port, fileOf(contents), ...flags).exited;
const stringKey = (key: string): Buffer => bytes(0, sized(key), sized('v'));
const clear = () => send(firkin, [['FLUSHALL'], ['FUNCTION', 'FLUSH']]);

test(`every encoding is imported, and exported again (seed ${SEED})`, async () => {
  const source = await startSource({ 'list-compress-depth': 1 });
  const redis = await RawClient.connect(source.port);
  await fill(redis, true);
  for (const [start, encoding] of SOURCE_VERSION === '7.0' ? Object.entries(ENCODINGS_IN_7_0) : []) {
    const keys = (await redis.call('KEYS', `${start}*`)) as string[];
    const found = await send(
      redis,
      keys.map((key) => ['OBJECT', 'ENCODING', key]),
    );
    expect(new Set(found.map(({ text }) => text)), start).toEqual(new Set([encoding]));
  }
  await redis.call('SAVE');
  const expected = await contentsOf(source.port);
  const keys = Object.keys(expected).filter((name) => !name.startsWith('library')).length;

  await clear();
  const { code, stdout, stderr } = await startImport(member.port, join(source.dir, 'dump.rdb')).exited;
  expect(code, stderr).toBe(0);
  expect(stderr).toMatch(/^loading \[[#.]+\] \d+%/);
  expect(stdout).toContain(`Imported ${keys} keys`);
  expect(await contentsOf(member.port)).toEqual(expected);
  expect(await contentsOf((await exportToRedis(member.port)).port)).toEqual(expected);
});

test('the comparison sees a small difference of each kind', async () => {
  const { port } = await startSource();
  const redis = await RawClient.connect(port);
  await fill(redis, false);
  const changes: Argument[][] = [
    ['SETBIT', 'string:long:bitmap', 5, 1],
    ['LSET', 'list:large', 300, 'x'],
    ['SREM', 'set:large', 7],
    ['HSET', 'hash:large', 'f3', 4],
    ['ZADD', 'zset:large', 0, 'minus zero', '0.10000000000000002', '0.1'],
    ['XCLAIM', 'stream:groups', 'busy', 'bob', 0, '1000-2', 'TIME', 1_600_000_000_000, 'RETRYCOUNT', 1],
    ['PEXPIREAT', 'hash:small', FAR_DEADLINE_MS],
    ['MOVE', 'set:text', 9],
  ];
  const before = await contentsOf(port);
  await send(redis, changes);
  const after = await contentsOf(port);
  expect(new Set(Object.keys(before).filter((name) => before[name] !== after[name]))).toEqual(
    new Set(changes.map(([, key]) => `0 ${String(key)}`)),
  );
});

test('the encodings of Redis 2 mean what they do to redis-server, and what is left out is counted', async () => {
  const path = fileOf(OLD_FILE);
  const loaded = await startRedis({ dir: join(path, '..') });
  const { stdout } = await startImport(member.port, path, '--flush').exited;
  expect(stdout).toMatch(/1 empty collections.*1 had expired/);
  const contents = await contentsOf(member.port);
  expect(Object.keys(contents)).toHaveLength(OLD_CONTENTS.length - 1);
  expect(contents).toEqual(await contentsOf(loaded.port));
});

test('a file that cannot be imported is named, and so is the state that it leaves', async () => {
  await clear();
  const newer = await importOf(rdbFile(12, stringKey('k')));
  expect(newer).toMatchObject({ code: 1, stdout: '', stderr: expect.stringContaining('version 12 of the RDB format') });
  expect(newer.stderr).not.toContain('incomplete');

  const module = await importOf(rdbFile(10, stringKey('k'), 7, sized('doc'), JSON_MODULE));
  expect(module).toMatchObject({ code: 1, stdout: '' });
  expect(module.stderr).toMatch(/module type ReJSON-RL .*"doc".*\nThe import is incomplete/);

  const longKey = await importOf(rdbFile(10, 0, 0x80, 0, 2, 0, 0, 'k'.repeat(2 ** 17), sized('v')), '--flush');
  expect(longKey).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/a key may have \d+ bytes \(in the key "kkk/),
  });
});

test('data is replaced only on request, and only by a file that is whole', async () => {
  await clear();
  await firkin.call('SET', 'mine', 1);
  const file = rdbFile(10, stringKey('k'));
  expect(await importOf(file)).toMatchObject({ code: 1, stderr: expect.stringContaining('it has 1 keys') });
  expect(await importOf(file.subarray(0, -3), '--flush')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('cut short'),
  });
  expect(await importOf(file, '--check')).toMatchObject({ code: 0, stdout: expect.stringContaining('1 keys') });
  expect(await firkin.call('KEYS', '*')).toEqual(['mine']);
});

test('the files of the nodes of a Redis Cluster are merged, unless they share a key', async () => {
  await clear();
  const nodeFile = (key: string): Buffer => rdbFile(10, 0xf5, sized(LIBRARY), stringKey(key));
  for (const key of ['a', 'b']) expect(await importOf(nodeFile(key), '--merge')).toMatchObject({ code: 0 });
  expect([await firkin.call('EXISTS', 'a', 'b'), await firkin.call('FCALL', 'answer', 0)]).toEqual([2, 42]);
  expect(await importOf(nodeFile('a'), '--merge')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('has this key already (in the key "a" of database 0)'),
  });
});

test('the scripts that Redis 6.2 saves are loaded', async () => {
  const sha = createHash('sha1').update('return 62').digest('hex');
  expect(await importOf(rdbFile(9, 0xfa, sized('lua'), sized('return 62')), '--merge')).toMatchObject({ code: 0 });
  expect(await firkin.call('EVALSHA', sha, 0)).toBe(62);
});

test('an import writes only the keys that its user may', async () => {
  await clear();
  await firkin.call('ACL', 'SETUSER', 'shop', 'on', 'nopass', '~shop:*', '+firkin', '+restore');
  const exit = await importOf(rdbFile(10, stringKey('shop:a'), stringKey('bank')), '--user', 'shop');
  expect(exit).toMatchObject({ code: 1, stderr: expect.stringMatching(/NOPERM .*'restore'/) });
  expect(await firkin.call('EXISTS', 'bank')).toBe(0);
});

test('an export holds no half of a command across shards', async () => {
  await clear();
  const accounts = Array.from({ length: 16 }, (_, i) => `account:${i}`);
  await firkin.call('MSET', ...accounts.flatMap((account) => [account, 0]));
  let isOver = false;
  const transfers = accounts.slice(0, 4).map(async (_, writer) => {
    const client = await member.connect();
    for (let i = 1; !isOver; i++) {
      const [from, to] = [accounts[(i + writer) % 16], accounts[(7 * i + 3) % 16]];
      await send(client, [['MULTI'], ['DECRBY', from, i], ['INCRBY', to, i], ['EXEC']]);
    }
  });
  const { port } = await exportToRedis(member.port).finally(() => (isOver = true));
  await Promise.all(transfers);
  const balances = ((await (await RawClient.connect(port)).call('MGET', ...accounts)) as string[]).map(Number);
  expect(balances.reduce((sum, balance) => sum + balance)).toBe(0);
  expect(balances.some((balance) => balance !== 0)).toBe(true);
});

test('an export replaces no file unasked', async () => {
  const path = fileOf(bytes('mine'));
  const exit = await runFirkin(['export', '--port', String(member.port), path]);
  expect(exit).toMatchObject({ code: 2, stderr: expect.stringContaining('--overwrite') });
  expect(readFileSync(path, 'utf8')).toBe('mine');
});
