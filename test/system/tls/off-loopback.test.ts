/** Members in a network namespace of this test's own, which has an address off loopback and no way out. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { issue, newAuthority, writeFiles } from '../../support/certificates.ts';
import { cleanUp } from '../../support/clean-up.ts';
import { firkinMain } from '../../support/firkin-member.ts';
import { asFlags, Program, type Settings } from '../../support/program.ts';
import { tempFolder } from '../../support/temp-folder.ts';

/** Of the ranges for documentation. A connection to one of them also comes from it. */
const AFAR = '192.0.2.1';
const AFAR_V6 = '2001:db8::1';

let namespace: Program;
let files: Record<'cert' | 'key' | 'ca' | 'password', string>;
let lastPort = 7000;

beforeAll(async () => {
  const addresses = `ip address add ${AFAR} dev lo; ip address add ${AFAR_V6} dev lo nodad`;
  const script = `PATH=$PATH:/usr/sbin:/sbin; ip link set lo up; ${addresses}; echo up; exec sleep 600`;
  namespace = new Program('unshare', ['--map-root-user', '--net', 'sh', '-ec', script]);
  await namespace.until(() => namespace.stdout === 'up\n');
  const authority = await newAuthority();
  const { certificate: cert, key } = await issue(authority, { names: ['firkin-peer.orders', AFAR] });
  files = writeFiles({ cert, key, ca: authority.certificate, password: 'sesame\n' });
});
afterAll(cleanUp);

const inside = (...command: string[]) =>
  new Program('nsenter', ['--target', `${namespace.pid}`, '--user', '--net', '--preserve-credentials', ...command]);

async function cli(host: string, port: number, ...args: string[]): Promise<string> {
  const { stdout, stderr } = await inside('redis-cli', '--no-auth-warning', '-h', host, '-p', `${port}`, ...args)
    .exited;
  return (stdout + stderr).trim();
}

/** `settings` is given a spare port, for TLS or for peers. */
function launch(settings: (spare: number) => Settings) {
  const [port, httpPort, spare] = [++lastPort, ++lastPort, ++lastPort];
  const flags = asFlags({ 'data-dir': tempFolder(), port, 'http-port': httpPort, shards: 1, ...settings(spare) });
  return { port, spare, program: inside(process.execPath, firkinMain(), 'server', ...flags) };
}

async function start(settings: (spare: number) => Settings) {
  const member = launch(settings);
  await member.program.until(() => member.program.stdout.includes('"listening"'));
  return member;
}

const peerAt = (host: string, more: Settings) => (spare: number) => ({
  ...{ 'peer-port': spare, advertise: `${host}:${spare}` },
  ...more,
});

/** The reply to MEMBER ADD. */
async function join(first: { port: number }, address: string): Promise<string> {
  expect(await cli('127.0.0.1', first.port, 'FIRKIN', 'INIT')).toBe('OK');
  return cli('127.0.0.1', first.port, 'FIRKIN', 'MEMBER', 'ADD', address);
}

test.concurrent('by default a member does not listen off loopback', async () => {
  const { port } = await start(() => ({}));
  expect([await cli('127.0.0.1', port, 'PING'), await cli(AFAR, port, 'PING')]).toEqual([
    'PONG',
    expect.stringContaining('Connection refused'),
  ]);
});

test.concurrent('without a password it serves loopback only, with TLS or without', async () => {
  const tls = { 'tls-cert-file': files.cert, 'tls-key-file': files.key };
  const { port, spare } = await start((spare) => ({ bind: '::', 'tls-port': spare, ...tls }));
  for (const host of [AFAR, AFAR_V6]) expect(await cli(host, port, 'SET', 'key', '1')).toMatch(/^DENIED .*password/);
  expect(await cli(AFAR, spare, '--tls', '--cacert', files.ca, 'SET', 'key', '1')).toMatch(/^DENIED .*password/);
  for (const host of ['127.0.0.1', '::1']) expect(await cli(host, port, 'EXISTS', 'key')).toBe('0');
});

test.concurrent('unless protected-mode is false', async () => {
  const { port } = await start(() => ({ bind: '::', 'protected-mode': false }));
  expect(await cli(AFAR, port, 'PING')).toBe('PONG');
});

test.concurrent('with a password it serves those who log in, and with tls-only just over TLS', async () => {
  const tls = { 'tls-cert-file': files.cert, 'tls-key-file': files.key, 'tls-only': true };
  const { port, spare } = await start((spare) => ({
    ...{ bind: '::', 'password-file': files.password, 'tls-port': spare },
    ...tls,
  }));
  const secure = (...args: string[]) => cli(AFAR, spare, '--tls', '--cacert', files.ca, ...args);
  expect([await secure('PING'), await secure('-a', 'sesame', 'PING')]).toEqual([
    expect.stringMatching(/^NOAUTH/),
    'PONG',
  ]);
  expect(await cli(AFAR, port, 'AUTH', 'sesame')).toMatch(/^DENIED .*tls-only/);
  expect(await cli('127.0.0.1', port, '-a', 'sesame', 'PING')).toBe('PONG');
});

test.concurrent('a peer port without certificates neither opens off loopback nor dials there', async () => {
  const refused = launch(peerAt(AFAR, { bind: AFAR })).program.exited;
  const [open, local] = await Promise.all([
    start(peerAt(AFAR, { bind: '::', 'insecure-peers': true })),
    start(peerAt('127.0.0.1', {})),
  ]);
  expect(await refused).toMatchObject({ code: 2, stderr: expect.stringContaining('would be open to anyone') });
  expect(await join(local, `${AFAR}:${open.spare}`)).toMatch(/^ERR cannot add .* is not on loopback/);
  expect(JSON.parse(await cli('127.0.0.1', open.port, 'FIRKIN', 'STATUS')).state).toBe('blank');
});

test.concurrent.each([
  ['certificates', () => ({ 'peer-cert-file': files.cert, 'peer-key-file': files.key, 'peer-ca-file': files.ca })],
  ['insecure-peers', () => ({ 'insecure-peers': true })],
])('with %s members link off loopback', async (name, more) => {
  const settings = peerAt(AFAR, { bind: '::', ...more() });
  const [first, second] = await Promise.all([start(settings), start(settings)]);
  expect(await join(first, `${AFAR}:${second.spare}`)).toMatch(/^[0-9a-f]{16}$/);
  expect(await cli('127.0.0.1', second.port, 'SET', 'key', 'value')).toBe('OK');
  expect(first.program.stdout.includes('can read and change all data')).toBe(name === 'insecure-peers');
});
