import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { afterEach, expect, test } from 'vitest';
import type { KeyedCertificate } from '../../operator/certificates.ts';
import { AdminClient } from '../../server/admin/client.ts';
import { type Clock, systemClock } from '../../server/host/clock.ts';
import type { Log } from '../../server/host/host.ts';
import { describeSocketError, type Socket } from '../../server/host/network.ts';
import { ThrottledWarning } from '../../server/host/throttled-warning.ts';
import { type Credentials, PEER_POLICY, TlsNetwork, type TlsPolicy } from '../../server/host/tls-network.ts';
import { SeededRandom } from '../simulation/random.ts';
import { DAY_MS, issue, newAuthority, PEER_NAME } from '../support/certificates.ts';
import { cleanUp, onCleanUp } from '../support/clean-up.ts';
import { eventually } from '../support/eventually.ts';

afterEach(cleanUp);

const [ours, theirs] = await Promise.all([newAuthority(), newAuthority()]);
const member = await issue(ours);

const credentialsOf = ({ certificate: cert, key }: KeyedCertificate, ca = ours): Credentials => ({
  cert,
  key,
  ca: ca.certificate,
  names: [PEER_NAME],
});

/** A listener that echoes, and notes what it has heard and why it has refused. */
async function listen(shown = member, policy: TlsPolicy = PEER_POLICY, clock: Clock = systemClock) {
  const reasons: string[] = [];
  const heard: string[] = [];
  const log = { warn: ({ reason }: { reason: string }) => reasons.push(reason) } as unknown as Log;
  const failures = new ThrottledWarning({ clock, log }, 'refused');
  const network = new TlsNetwork(clock, policy, failures, credentialsOf(shown));
  const listener = await network.listen('127.0.0.1', 0, (socket) => {
    onCleanUp(() => socket.destroy());
    const onData = (chunk: Buffer) => (heard.push(String(chunk)), socket.write([chunk]));
    socket.start({ onData, onDrain() {}, onEnd: () => socket.destroy(), onClose() {} });
  });
  onCleanUp(() => listener.close());
  return { network, port: listener.port, reasons, heard, failures };
}

/** The echo, or why there was none. */
function echoOf(socket: Socket): Promise<string> {
  onCleanUp(() => socket.destroy());
  return new Promise((resolve) => {
    const onClose = (cause?: Error) => resolve(cause ? describeSocketError(cause) : 'closed');
    socket.start({ onData: (chunk) => resolve(String(chunk)), onDrain() {}, onEnd: onClose, onClose });
    socket.write([Buffer.from('secret')]);
  });
}

const dial = async (port: number, shown = member) => echoOf((await listen(shown)).network.connect('127.0.0.1', port));

function closed(socket: net.Socket): Promise<unknown> {
  onCleanUp(() => socket.destroy());
  return new Promise((resolve) =>
    socket
      .on('error', () => {})
      .on('close', resolve)
      .resume(),
  );
}

const IMPOSTORS = [
  ['another CA', await issue(theirs), /UNABLE_TO_VERIFY_LEAF_SIGNATURE/, /unable to verify/],
  ['another cluster', await issue(ours, { names: ['firkin-peer.other'] }), /does not carry/, /does not carry/],
  ['a wildcard', await issue(ours, { names: ['*.orders'] }), /does not carry/, /does not carry/],
  ['the past', await issue(ours, { nowMs: Date.now() - 2 * DAY_MS }), /CERT_HAS_EXPIRED/, /has expired/],
] as const;

test('members with certificates of their own link', async () => {
  const { port, reasons } = await listen();
  expect([await dial(port, await issue(ours)), reasons]).toEqual(['secret', []]);
});

test.each(IMPOSTORS)('a dialler with a certificate of %s is not heard', async (_, impostor, reason) => {
  const { port, reasons, heard } = await listen();
  expect(await dial(port, impostor)).not.toBe('secret');
  await eventually(() => reasons.length > 0);
  expect([reasons, heard]).toEqual([[expect.stringMatching(reason)], []]);
});

test.each(IMPOSTORS)('a listener with a certificate of %s is told nothing', async (_, impostor, __, reason) => {
  const heard: unknown[] = [];
  const ends: Promise<unknown>[] = [];
  const server = tls.createServer({ cert: impostor.certificate, key: impostor.key }, (socket) => {
    socket.on('error', () => {}).on('data', (chunk) => heard.push(chunk));
  });
  server.on('connection', (socket) => ends.push(once(socket, 'close')));
  onCleanUp(() => server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as net.AddressInfo;

  expect(await dial(port)).toMatch(reason);
  const target = { host: '127.0.0.1', port, password: 'secret', tls: { ca: ours.certificate, servername: PEER_NAME } };
  await expect(AdminClient.connect(target)).rejects.toThrow(/certificate|altnames/);
  await Promise.all(ends);
  expect([ends.length, heard]).toEqual([2, []]);
});

test.each([
  ['no certificate', {}, /did not return a certificate/],
  ['TLS 1.2', { cert: member.certificate, key: member.key, maxVersion: 'TLSv1.2' }, /unsupported protocol/],
] as const)('a dialler with %s is not heard', async (_, options, reason) => {
  const { port, reasons, heard } = await listen();
  const socket = tls.connect({ host: '127.0.0.1', port, ca: ours.certificate, ...options });
  socket.write('secret');
  await closed(socket);
  await eventually(() => reasons.length > 0);
  expect([reasons, heard]).toEqual([[expect.stringMatching(reason)], []]);
});

test.each([false, true])('a plain dialler is heard only if that is allowed: %s', async (acceptsPlain) => {
  const { port, reasons, heard } = await listen(member, { ...PEER_POLICY, acceptsPlain });
  // As the frame of a handshake of 0x116 bytes does, it starts like a TLS record.
  await closed(net.connect(port, '127.0.0.1').end('\x16\x01\0\0'));
  expect([reasons, heard]).toEqual(acceptsPlain ? [[], ['\x16\x01\0\0']] : [['it does not use TLS'], []]);
});

test('a session cannot be resumed to get round a change of CA', async () => {
  const { network, port, heard } = await listen();
  const options = { host: '127.0.0.1', port, cert: member.certificate, key: member.key, ca: ours.certificate };
  const first = tls.connect(options);
  void closed(first);
  const [session] = await once(first, 'session');
  network.use(credentialsOf(member, theirs));
  const second = tls.connect({ ...options, session });
  second.write('second');
  await closed(second);
  first.write('first');
  await eventually(() => heard.length > 0);
  expect(heard).toEqual(['first']);
});

test('stalled handshakes give way to new ones, and end at their deadline', async () => {
  const deadlines = new Set<() => void>();
  const after = (_: number, end: () => void) => (deadlines.add(end), { cancel: () => deadlines.delete(end) });
  const { port, reasons } = await listen(member, { ...PEER_POLICY, maxHandshakes: 4 }, { ...systemClock, after });
  const stalled = Array.from({ length: 10 }, () => net.connect(port, '127.0.0.1'));
  const ends = stalled.map((socket) => (socket.write('\x16\x03\x01'), closed(socket)));
  await eventually(() => stalled.filter((socket) => socket.closed).length === 6);
  expect(await dial(port)).toBe('secret');
  for (const end of deadlines) end();
  await Promise.all(ends);
  expect(reasons).toEqual(['more than 4 connections are shaking hands', 'its handshake took more than 10000 ms']);
});

test('garbage in a handshake is counted, and logged only a few times', async () => {
  const { port, reasons, heard, failures } = await listen();
  const random = new SeededRandom(1);
  for (let round = 0; round < 100; round++) {
    const body = random.bytes(random.between(1, 200));
    const record = Buffer.concat([Buffer.of(0x16, 3, 1, 0, random.pick([body.length, 255])), body]);
    await closed(net.connect(port, '127.0.0.1').end(record));
  }
  await eventually(() => failures.count === 100);
  expect(reasons.length).toBeLessThan(20);
  expect([await dial(port), heard]).toEqual(['secret', ['secret']]);
});
