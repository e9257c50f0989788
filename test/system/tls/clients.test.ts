/** Real clients and Firkin's own programs against two members that have every protection on. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Cluster, Redis } from 'ioredis';
import { createClient } from 'redis';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { AdminClient } from '../../../server/admin/client.ts';
import { cleanUp } from '../../support/clean-up.ts';
import { FirkinCluster } from '../../support/firkin-cluster.ts';
import { firkinMain, type FirkinMember, runFirkin, startFirkin } from '../../support/firkin-member.ts';
import { freePort, freePorts } from '../../support/ports.ts';
import { asFlags, Program, run, type Settings } from '../../support/program.ts';
import { callOnce, RawClient } from '../../support/raw-client.ts';
import { startRedis } from '../../support/redis-server.ts';
import { tempFolder } from '../../support/temp-folder.ts';
import { ADMIN_PASSWORD, documentedFiles, PASSWORD } from './documented-files.ts';

const host = '127.0.0.1';

let file: (name: string) => string;
let tls: { ca: string; cert: string; key: string };
let tlsPorts: number[];
/** The follower's TLS port, so that commands also cross a link. */
let port: number;
let follower: FirkinMember;

beforeAll(async () => {
  [file, tlsPorts] = await Promise.all([documentedFiles(), freePorts(2)]);
  const [ca, cert, key] = ['ca.crt', 'client.crt', 'client.key'].map((name) => readFileSync(file(name), 'utf8'));
  tls = { ca, cert, key };
  const settings = {
    'password-file': file('password'),
    'admin-password-file': file('admin-password'),
    'tls-cert-file': file('server.crt'),
    'tls-key-file': file('server.key'),
    'tls-client-ca-file': file('ca.crt'),
    'peer-cert-file': file('peer.crt'),
    'peer-key-file': file('peer.key'),
    'peer-ca-file': file('ca.crt'),
    'cluster-aware': true,
  };
  const login = { peer: true, user: 'admin', password: ADMIN_PASSWORD };
  const members = await Promise.all(
    tlsPorts.map((tlsPort) => startFirkin({ ...login, settings: { ...settings, 'tls-port': tlsPort } })),
  );
  [follower] = await (await FirkinCluster.form(members)).followers();
  port = tlsPorts[members.indexOf(follower)];
});
afterAll(cleanUp);

function ioredis(options = {}): Redis {
  const client = new Redis(port, host, { tls, password: PASSWORD, retryStrategy: null, ...options });
  onTestFinished(() => client.disconnect());
  return client.on('error', () => {});
}

function flagsWith(changes: Settings): string[] {
  const files = { 'ca-file': file('ca.crt'), 'cert-file': file('client.crt'), 'key-file': file('client.key') };
  const login = { user: 'admin', 'password-file': file('admin-password') };
  return asFlags({ port, ...files, ...login, ...changes });
}

const firkin = (words: string[], changes: Settings = {}) => runFirkin([...words, ...flagsWith(changes)]);

test.each([2, 3] as const)('ioredis and redis work over TLS in RESP%i', async (RESP) => {
  const first = ioredis({ protocol: RESP });
  const second = createClient({ password: PASSWORD, RESP, socket: { host, port, tls: true, ...tls } });
  onTestFinished(() => second.destroy());
  await second.connect();
  const large = String(RESP).repeat(3_000_000);
  const popped = second.blPop('jobs', 0);
  expect(await first.multi().set('large', large).rpush('jobs', 'job').exec()).toHaveLength(2);
  expect(await popped).toEqual({ key: 'jobs', element: 'job' });
  expect((await second.get('large')) === large).toBe(true);
  expect(await first.eval("return redis.call('STRLEN', 'large')", 0)).toBe(large.length);
});

test('a cluster client is given the TLS ports', async () => {
  const client = new Cluster([{ host, port }], {
    slotsRefreshTimeout: 60_000,
    redisOptions: { tls, password: PASSWORD },
  });
  onTestFinished(() => client.disconnect());
  expect(await client.set('key', 'value')).toBe('OK');
  expect(client.nodes().map(({ options }) => options.port)).toEqual(expect.arrayContaining(tlsPorts));
});

test('redis-cli works with a certificate, which is no login, and not without one', async () => {
  const cli = (...args: string[]) => run('redis-cli', ['--tls', '--cacert', file('ca.crt'), '-p', `${port}`, ...args]);
  const certificate = ['--cert', file('client.crt'), '--key', file('client.key')];
  expect((await cli(...certificate, '-a', PASSWORD, 'PING')).stdout).toBe('PONG\n');
  expect((await cli(...certificate, 'PING')).stdout).toMatch(/^NOAUTH/);
  expect(await cli('-a', PASSWORD, 'PING')).toMatchObject({ code: 1, stdout: '' });
  await follower.program.until(() => follower.program.stdout.includes('peer did not return a certificate'));
});

test('TLS 1.2 is served, and a plain client is told what it lacks', async () => {
  expect(await ioredis({ tls: { ...tls, maxVersion: 'TLSv1.2' } }).ping()).toBe('PONG');
  await expect(callOnce(port, 'PING')).rejects.toThrow('ERR this port needs TLS');
});

test('the peer name shows the peer certificate, and waives no check', async () => {
  const servername = 'firkin-peer.orders';
  const connect = (options: object) => AdminClient.connect({ host, port, password: PASSWORD, tls: options });
  (await connect({ ...tls, servername })).close();
  await expect(connect({ ca: tls.ca, servername })).rejects.toThrow(/certificate required|closed|ECONNRESET|EPIPE/);
  await expect(connect({ ...tls, servername: 'firkin-peer.other' })).rejects.toThrow(/altnames/);
});

test("a client's certificate from the members' own CA does not open the peer port", async () => {
  const target = { host, port: follower.peerPort, tls: { ...tls, servername: 'firkin-peer.orders' } };
  await expect(AdminClient.connect(target)).rejects.toThrow();
  await follower.program.until(() => follower.program.stdout.includes('does not carry the name firkin-peer.orders'));
});

test('firkin admin connects, and says what it lacks where it cannot', async () => {
  const status = (changes?: Settings) => firkin(['admin', 'status', '--json'], changes);
  const [sound, untrusting, application] = await Promise.all([
    status(),
    status({ 'ca-file': undefined }),
    status({ user: undefined, 'password-file': file('password') }),
  ]);
  const { stdout: fingerprint } = await run('sh', ['-c', 'openssl x509 -outform der | sha256sum'], {
    input: readFileSync(file('peer.crt')),
  });
  expect(`${JSON.parse(sound.stdout).tls.peer.fingerprint}  -\n`).toBe(fingerprint);
  expect(untrusting).toMatchObject({ code: 1, stderr: expect.stringMatching(/certificate/) });
  expect(application).toMatchObject({ code: 1, stderr: expect.stringMatching(/NOPERM.*Give --user admin/) });
});

test('firkin backup connects, and needs the admin', async () => {
  const backup = ['backup', '--to', join(tempFolder(), 'backups')];
  const refused = await firkin(backup, { user: undefined, 'password-file': file('password') });
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('NOPERM') });
  expect(await firkin(backup)).toMatchObject({ code: 0, stdout: expect.stringMatching(/^Made /) });
});

test('firkin export and import connect, and need the admin', async () => {
  const [client, path] = [ioredis(), join(tempFolder(), 'dump.rdb')];
  await client.set('moved', 'before');
  for (const words of [
    ['export', path],
    ['import', path, '--flush'],
  ]) {
    const refused = await firkin(words, { user: undefined, 'password-file': file('password') });
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('NOPERM') });
    expect(await client.get('moved')).toBe(words[0] === 'export' ? 'before' : 'after');
    expect(await firkin(words)).toMatchObject({ code: 0 });
    expect(await client.getset('moved', 'after')).toBe('before');
  }
});

test('firkin import follows a Redis that wants TLS, a certificate and a user of its own', async () => {
  const sourcePort = await freePort();
  const source = await startRedis({
    ...{ 'tls-port': sourcePort, 'tls-ca-cert-file': file('ca.crt'), 'repl-diskless-sync-delay': 0 },
    ...{ 'tls-cert-file': file('server.crt'), 'tls-key-file': file('server.key') },
  });
  const redis = await RawClient.connect(source.port);
  await redis.call('SET', 'followed', 'value');
  await redis.call('ACL', 'SETUSER', 'copier', 'on', `>${PASSWORD}`, '+psync', '+replconf', '+info');
  await redis.call('ACL', 'SETUSER', 'default', 'off');
  const flags = flagsWith({
    ...{ from: `${host}:${sourcePort}`, 'from-user': 'copier', 'from-password-file': file('password') },
    ...{ 'from-ca-file': file('ca.crt'), 'from-cert-file': file('client.crt'), 'from-key-file': file('client.key') },
  });
  const importer = new Program(process.execPath, [firkinMain(), 'import', '--flush', ...flags]);
  await importer.until(() => importer.stderr.includes('Following the source'));
  importer.signal('SIGUSR2');
  expect(await importer.exited).toMatchObject({ code: 0 });
  expect(await ioredis().get('followed')).toBe('value');
});

test('a refused handshake is counted, and expiry is a metric', async () => {
  await expect(callOnce(port, 'PING')).rejects.toThrow();
  const metrics = await (await follower.http('/metrics')).text();
  expect(metrics).toMatch(/^firkin_tls_handshake_failures_total\{listener="client"\} [1-9]/m);
  const expiry = `{listener="peer",certificate="own"} ${(await follower.status()).tls!.peer!.expiresMs / 1000}`;
  expect(metrics).toContain(`firkin_certificate_expiry_timestamp_seconds${expiry}`);
});

test('no part of FIRKIN is open to the application, or to a user without @admin', async () => {
  const admin = ioredis({ username: 'admin', password: ADMIN_PASSWORD });
  await admin.call('ACL', 'SETUSER', 'shop', 'on', '>shop-secret', '~*', '+@all', '-@admin');
  const commands = ((await admin.call('COMMAND', 'LIST', 'FILTERBY', 'PATTERN', 'firkin|*')) as string[]).filter(
    (name) => name !== 'firkin|help',
  );
  expect(commands).toEqual(expect.arrayContaining(['firkin|snapshot', 'firkin|import']));
  for (const client of [ioredis(), ioredis({ username: 'shop', password: 'shop-secret', enableReadyCheck: false })]) {
    for (const name of commands) {
      const [[, arity]] = (await admin.call('COMMAND', 'INFO', name)) as [string, number][];
      const args = Array<string>(Math.abs(arity) - 2).fill('0');
      await expect(client.call('FIRKIN', name.split('|')[1], ...args), name).rejects.toThrow(/^NOPERM/);
    }
  }
});
