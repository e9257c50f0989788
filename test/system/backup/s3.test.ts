import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { bulkLoad, keyAt } from '../../support/bulk-load.ts';
import { cleanUp } from '../../support/clean-up.ts';
import { FirkinMember, startFirkin } from '../../support/firkin-member.ts';
import { tempFolder } from '../../support/temp-folder.ts';
import { FaultyProxy } from './faulty-proxy.ts';
import { fail, launch, resultOf, startS3, succeed, THOROUGH } from './programs.ts';

const KEYS = 7000;
const LIBRARY = "#!lua name=kept\nredis.register_function('answer', function() return 42 end)";

let member: FirkinMember;
let proxy: FaultyProxy;
let bucketUrl: string;
let endpoint: string;
let passwordFile: string;
let scriptSha: string;

const from = (prefix: string) => ({ from: `s3://backups/${prefix}`, 's3-endpoint': endpoint });
const to = (prefix: string) => ({
  ...{ to: `s3://backups/${prefix}`, 's3-endpoint': endpoint },
  ...{ port: member.port, user: 'admin', 'password-file': passwordFile },
});
const heldSnapshots = () => readdirSync(join(member.dataDir, 'raft/held'));

async function keysUnder(prefix: string) {
  const listing = await (await fetch(`${bucketUrl}?list-type=2&prefix=${prefix}/`)).text();
  return [...listing.matchAll(/<Key>(.*?)<\/Key>/g)].map((match) => match[1]);
}

async function asAdmin() {
  const client = await member.connect();
  await client.call('AUTH', 'admin', 'open sesame');
  return client;
}

beforeAll(async () => {
  passwordFile = join(tempFolder(), 'password');
  writeFileSync(passwordFile, 'open sesame\n');
  // Above 2 MB the SDK asks before it sends a body.
  const settings = { 'segment-bytes': '2200K', shards: 3 };
  const [s3Port, started] = await Promise.all([startS3(), startFirkin({ settings })]);
  proxy = new FaultyProxy(s3Port);
  endpoint = await proxy.listen();
  bucketUrl = `http://127.0.0.1:${s3Port}/backups`;
  await bulkLoad(started.port, { to: KEYS, valueBytes: 1000 });
  const client = await started.connect();
  await client.call('ACL', 'SETUSER', 'reader', 'on', '>words', '~*', '+get');
  await client.call('FUNCTION', 'LOAD', LIBRARY);
  scriptSha = String(await client.call('SCRIPT', 'LOAD', 'return 7'));
  await client.pipeline([
    ['SELECT', 5],
    ['HSET', 'hash', 'field', 'value'],
    ['PEXPIREAT', 'hash', 4e12],
  ]);
  await started.stop();
  await started.start({ settings: { 'admin-password-file': passwordFile }, user: 'admin', password: 'open sesame' });
  member = await started.ready();
});
afterEach(() => {
  proxy.heal();
  expect(proxy.unsigned).toEqual([]);
});
afterAll(cleanUp);

test('a backup and a restore get through a store that fails in every passing way', async () => {
  proxy.strike(/^PUT .*\/segments\//, 'slow-down', 'cut', 'bad-gateway', 'lose-reply', 'stall');
  const resultFile = join(tempFolder(), 'result');
  const backup = await succeed('backup', { ...to('flaky'), 's3-timeout-ms': 1500, 'result-file': resultFile });
  expect(proxy.struck).toHaveLength(5);
  const uploads = proxy.requests.filter((request) => request.startsWith('PUT '));
  expect(uploads.findIndex((request) => request.includes('/manifests/'))).toBe(uploads.length - 1);
  expect(backup).toMatchObject({ shards: 3, memberId: await member.id(), uploadedBytes: backup.sizeBytes });
  expect(JSON.parse(readFileSync(resultFile, 'utf8'))).toEqual(backup);
  expect([heldSnapshots(), await keysUnder('flaky/running')]).toEqual([[], []]);

  proxy.strike(/^GET .*\/segments\//, 'cut', 'slow-down', 'lose-reply', 'stall');
  const dataDir = join(tempFolder(), 'new');
  const result = await succeed('restore', { ...from('flaky'), 's3-timeout-ms': 1500, 'data-dir': dataDir });
  expect(proxy.struck).toHaveLength(4);
  const restored = await startFirkin({ settings: { 'data-dir': dataDir } });
  expect(await restored.status()).toMatchObject({ id: result.memberId, clusterId: result.clusterId });
  expect(result.clusterId).not.toBe(backup.clusterId);

  const [original, copy] = await Promise.all([asAdmin(), restored.connect()]);
  expect(await copy.call('DBSIZE')).toBe(KEYS);
  const everyKey = ['MGET', ...Array.from({ length: KEYS }, (_, at) => keyAt(at))];
  expect((await copy.bytes(...everyKey)).equals(await original.bytes(...everyKey))).toBe(true);
  expect([await copy.call('FCALL', 'answer', 0), await copy.call('EVALSHA', scriptSha, 0)]).toEqual([42, 7]);
  await copy.call('SELECT', 5);
  expect([await copy.call('HGETALL', 'hash'), await copy.call('PEXPIRETIME', 'hash')]).toEqual([
    ['field', 'value'],
    4e12,
  ]);
  expect(await copy.call('AUTH', 'reader', 'words')).toBe('OK');
  await restored.kill();
});

test('a backup that is refused or killed does not exist, and the next uploads only the rest', async () => {
  proxy.strike(/^PUT .*\/segments\//, undefined, 'denied');
  expect(await fail('backup', to('resumed'))).toEqual({
    code: 'STORAGE',
    message: expect.stringMatching(/^cannot write s3:\/\/backups\/resumed\/segments\/.*: AccessDenied \(HTTP 403\)/),
  });
  expect(heldSnapshots()).toEqual([]);

  proxy.strike(/^PUT .*\/segments\//, 'stall');
  const killed = launch('backup', to('resumed'));
  await killed.until(async () => proxy.struck.length > 0 && (await keysUnder('resumed/segments')).length >= 3);
  await killed.end('SIGKILL');
  expect(await keysUnder('resumed/manifests')).toEqual([]);

  const backup = await succeed('backup', { ...to('resumed'), keep: 1 });
  expect(backup.uploadedSegments).toBeGreaterThan(0);
  expect(backup.uploadedSegments).toBeLessThanOrEqual(backup.segments - 3);
  expect(await succeed('backup verify', from('resumed'))).toMatchObject({ id: backup.id });
});

test('a later backup uploads only what is new, and retention removes what no backup needs', async () => {
  const first = await succeed('backup', to('kept/deep'));
  const client = await asAdmin();
  await client.call('SET', keyAt(0), 'changed');
  const second = await succeed('backup', { ...to('kept/deep'), keep: 2 });
  expect(second).toMatchObject({ segments: first.segments + 1, uploadedSegments: 1, pruned: { backups: 0 } });
  expect(second.uploadedBytes).toBeLessThan(100);

  await client.call('FIRKIN', 'COMPACT');
  await member.program.until(async () =>
    (await member.status()).shards.every(({ storage }) => storage.deadBytes === 0),
  );
  proxy.strike(/^DELETE .*\/manifests\//, 'denied');
  const third = await succeed('backup', { ...to('kept/deep'), keep: 2 });
  expect(third.pruneError).toMatch(/AccessDenied/);
  const pruned = await succeed('backup prune', { ...from('kept/deep'), keep: 1 });
  expect(pruned).toMatchObject({ backups: 2, postponed: false });
  // To this prune no manifest is visible, so every segment would look like garbage.
  proxy.choose = (request) => (request.includes('manifests%2F') ? 'short-list' : undefined);
  expect((await fail('backup prune', from('kept/deep'))).message).toMatch(/the server cut the list short/);
  proxy.heal();
  expect(await keysUnder('kept/deep')).toHaveLength(third.segments + 1);

  const listing = await resultOf(
    launch('backup list', { from: 's3://backups/kept/deep/' }, { AWS_ENDPOINT_URL_S3: endpoint }),
  );
  expect(listing).toEqual({ backups: [expect.objectContaining({ id: third.id })], unreadable: [] });
});

test('no server opens a restore that was killed; run again it finishes, and then it is left alone', async () => {
  await succeed('backup', to('init'));
  const restored = await FirkinMember.prepare();
  const flags = { ...from('init'), 'data-dir': restored.dataDir };
  proxy.strike(/^GET .*\/segments\//, undefined, undefined, 'stall');
  const killed = launch('restore --if-empty', flags);
  await killed.until(() => proxy.struck.length > 0);
  await killed.end('SIGKILL');
  expect(await restored.launch().exited).toMatchObject({ code: 1, stderr: expect.stringMatching(/did not finish/) });

  expect(await succeed('restore --if-empty', flags)).toMatchObject({ restored: true });
  proxy.strike(/./, 'denied');
  expect(await succeed('restore --if-empty', flags)).toEqual({ restored: false });
  expect(await fail('restore', flags)).toMatchObject({ code: 'NOT_EMPTY' });
  expect(proxy.struck).toEqual([]);
  proxy.heal();

  const [lost] = await keysUnder('init/segments');
  await fetch(`${bucketUrl}/${lost}`, { method: 'DELETE' });
  expect(await fail('restore', { ...flags, 'data-dir': tempFolder() })).toEqual({
    code: 'DAMAGED',
    message: `cannot use s3://backups/${lost}: it is missing`,
  });
});

test('a slow backup that is stopped gives back its snapshot and its notice', async () => {
  const held = heldSnapshots();
  const stopped = launch('backup', { ...to('stopped'), 'bytes-per-second': '64K' });
  await stopped.until(() => stopped.stderr.includes('%'));
  stopped.signal('SIGTERM');
  expect((await resultOf(stopped, 1)).error).toEqual({ code: 'FAILED', message: 'stopped by SIGTERM' });
  expect(held).toEqual(expect.arrayContaining(heldSnapshots()));
  expect((await keysUnder('stopped')).filter((key) => !key.includes('/segments/'))).toEqual([]);
});

test('mistakes are named, and change nothing', async () => {
  const dataDir = join(tempFolder(), 'never');
  const [noUser, noBackup, noBucket] = await Promise.all([
    fail('backup', { ...to('mistaken'), user: undefined, 'password-file': undefined }),
    fail('restore', { from: tempFolder(), 'data-dir': dataDir }),
    fail('restore', { from: 's3://absent', 's3-endpoint': endpoint, 'data-dir': dataDir }),
  ]);
  expect(noUser).toEqual({ code: 'MEMBER', message: expect.stringMatching(/^NOPERM/) });
  expect(noBackup.code).toBe('NO_BACKUP');
  expect(noBucket).toEqual({ code: 'STORAGE', message: expect.stringMatching(/NoSuchBucket/) });
  expect((await launch('backup', { ...to('mistaken'), to: 'gs://backups' }).exited).code).toBe(2);
  expect(existsSync(dataDir)).toBe(false);
});

test.runIf(THOROUGH)('a listing goes on past its first thousand objects', async () => {
  const { id } = await succeed('backup', to('many'));
  for (let at = 0; at < 1000; at++) await fetch(`${bucketUrl}/many/manifests/0-${at}`, { method: 'PUT', body: 'x' });
  expect((await succeed('backup list', from('many'))).backups).toMatchObject([{ id }]);
});
