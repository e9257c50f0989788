import { createPrivateKey } from 'node:crypto';
import { afterEach, expect, test } from 'vitest';
import { fingerprintOf, type KeyedCertificate } from '../../operator/certificates.ts';
import { readCertificates } from '../../server/cli/certificates.ts';
import { targetOf } from '../../server/cli/connection-flags.ts';
import { type Flags, resolveSettings } from '../../server/cli/resolve-settings.ts';
import { openTlsEndpoints } from '../../server/cli/tls-endpoints.ts';
import { type Clock, systemClock } from '../../server/host/clock.ts';
import type { Host } from '../../server/host/host.ts';
import { DAY_MS, issue, newAuthority, PEER_NAME, writeFiles } from '../support/certificates.ts';
import { cleanUp } from '../support/clean-up.ts';
import { eventually } from '../support/eventually.ts';
import { tempFolder } from '../support/temp-folder.ts';

const [authority, stranger] = await Promise.all([newAuthority(), newAuthority()]);
const textsOf = ({ certificate, key }: KeyedCertificate) => ({ cert: certificate, key, ca: authority.certificate });
const sound = textsOf(await issue(authority));
const encrypted = { type: 'pkcs8', format: 'pem', cipher: 'aes-128-cbc', passphrase: 'secret' } as const;

let isOver = false;
afterEach(() => {
  isOver = true;
  cleanUp();
});

/** A member's TLS, whose files are polled without a pause. */
async function open(flags: Flags) {
  isOver = false;
  const time = { aheadMs: 0 };
  const logged: string[] = [];
  const note = (fields: object, message: string) => logged.push(`${message} ${JSON.stringify(fields)}`);
  const clock: Clock = {
    ...systemClock,
    wallMs: () => Date.now() + time.aheadMs,
    after: (_, callback) => systemClock.after(5, () => isOver || callback()),
  };
  const host = { clock, log: { info: note, warn: note, error: note } } as unknown as Host;
  return { ...(await openTlsEndpoints(host, resolveSettings(flags, {}).settings)), logged, time };
}

const peerFlags = ({ cert, key, ca }: typeof sound): Flags => ({
  peerPort: '7379',
  peerCertFile: cert,
  peerKeyFile: key,
  peerCaFile: ca,
});

test.each([
  ['a byte-order mark and CRLF', (text: string) => `\ufeff${text.replaceAll('\n', '\r\n')}`],
  ['UTF-16', (text: string) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['no final newline', (text: string) => text.trimEnd()],
  ['the notes that openssl pkcs12 writes', (text: string) => `Bag Attributes\n    friendlyName: db\n${text}\n\n`],
])('files with %s read as clean ones do', (_, save) => {
  const clean = readCertificates('peer', writeFiles(sound));
  const saved = writeFiles({ cert: save(sound.cert), key: save(sound.key), ca: save(sound.ca) });
  expect(readCertificates('peer', saved)).toEqual(clean);
  expect(clean).toMatchObject({ names: [PEER_NAME], status: { fingerprint: fingerprintOf(sound.cert) } });
});

test.each([
  [{ cert: sound.key }, /holds no certificate in PEM/],
  [{ key: sound.cert }, /holds no private key in PEM/],
  [{ key: stranger.key }, /the key in .* is not that of/],
  [{ key: createPrivateKey(sound.key).export(encrypted) }, /has a passphrase/],
  [{ ca: sound.ca + stranger.certificate.slice(0, 200) }, /certificate 2 in the CA file .* is damaged/],
  [{ ca: stranger.certificate }, /does not lead to a root CA/],
  [textsOf(await issue(authority, { usages: ['server'] })), /needs the extended key usages serverAuth and clientAuth/],
  [textsOf(await issue(authority, { names: ['db-1'] })), /needs a DNS name of the form firkin-peer.CLUSTER/],
])('peer files that no link could be made with are refused (%#)', (changes, message) => {
  expect(() => readCertificates('peer', writeFiles({ ...sound, ...changes }))).toThrow(message);
});

test('a program that connects says what is wrong with its files', () => {
  const { cert, key, other } = writeFiles({ ...sound, other: stranger.key });
  const target = (flags: object) => () => targetOf({ host: '127.0.0.1', timeoutMs: 1, ...flags }, {});
  expect(target({ caFile: key })).toThrow(/the CA file .* holds no certificate/);
  expect(target({ certFile: cert })).toThrow(/must be given together/);
  expect(target({ certFile: cert, keyFile: other })).toThrow(/cannot use .*key values mismatch/);
});

test.each([
  [{ tlsPort: '6380' }, 'tls-port is set, so tls-cert-file and tls-key-file must be too'],
  [{ tlsOnly: 'true' }, 'tls-only is set, so tls-port must be too'],
  [{ peerPort: '7379', peerCertFile: 'a', peerKeyFile: 'b' }, 'peer-cert-file is set, so peer-ca-file must be too'],
  [{ peerPort: '7379', bind: '::' }, 'the peer port would be open to anyone who reaches ::'],
  [{ peerPort: '7379', peerBind: '0.0.0.0' }, 'the peer port would be open to anyone who reaches 0.0.0.0'],
])('the settings %j are refused', (flags, message) => expect(open(flags)).rejects.toThrow(message));

test('a bad renewal is logged once and changes nothing, and an early one waits for its time', async () => {
  const folder = tempFolder();
  const { peer, logged, time } = await open(peerFlags(writeFiles(sound, folder)));
  const early = textsOf(await issue(authority, { nowMs: Date.now() + DAY_MS }));
  const renewals = [
    [{ ...sound, key: stranger.key }, 'is not that of'],
    [textsOf(await issue(authority, { nowMs: Date.now() - 2 * DAY_MS })), 'has expired'],
    [early, 'is not valid yet'],
  ] as const;
  for (const [texts, reason] of renewals) {
    writeFiles(texts, folder);
    await eventually(() => logged.some((line) => line.includes(reason)));
    expect(peer!.status.fingerprint).toBe(fingerprintOf(sound.cert));
  }
  time.aheadMs = DAY_MS;
  await eventually(() => peer!.status.fingerprint === fingerprintOf(early.cert));
  expect([peer!.reloadFailures, logged.length]).toEqual([3, 4]);
});

test('a member starts with a certificate that has expired, and takes up its renewal', async () => {
  const folder = tempFolder();
  const expired = textsOf(await issue(authority, { nowMs: Date.now() - 2 * DAY_MS }));
  const { peer, logged } = await open(peerFlags(writeFiles(expired, folder)));
  expect(logged).toEqual([expect.stringContaining('has expired')]);
  writeFiles(sound, folder);
  await eventually(() => peer!.status.fingerprint === fingerprintOf(sound.cert));
});
