/** The procedures of docs/tls.md and docs/security.md, followed on three members that are being written to. */
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { afterEach, expect, test } from 'vitest';
import { fingerprintOf, type KeyedCertificate } from '../../../operator/certificates.ts';
import { issue, newAuthority, writeFiles } from '../../support/certificates.ts';
import { cleanUp, onCleanUp } from '../../support/clean-up.ts';
import { CountingWriters } from '../../support/counting-writers.ts';
import { eventually } from '../../support/eventually.ts';
import { FirkinCluster, startCluster } from '../../support/firkin-cluster.ts';
import { startFirkin } from '../../support/firkin-member.ts';
import { freePorts } from '../../support/ports.ts';
import { callOnce } from '../../support/raw-client.ts';
import { tempFolder } from '../../support/temp-folder.ts';

const LONG = process.env.FIRKIN_TLS_LONG === '1';

afterEach(cleanUp);

const bundle = (...authorities: KeyedCertificate[]) => authorities.map(({ certificate }) => certificate).join('');

async function connect(port: number, { ca, password }: { ca: string; password: string }): Promise<Redis> {
  const client = new Redis(port, '127.0.0.1', { tls: { ca }, password, retryStrategy: null, lazyConnect: true });
  onCleanUp(() => client.disconnect());
  await new Promise((resolve, reject) => client.on('error', reject).connect().then(resolve, reject));
  return client;
}

test('the CA, the certificates and the password are replaced under load, with no error and no secret shown', async () => {
  const [oldCa, newCa, tlsPorts] = await Promise.all([newAuthority(), newAuthority(), freePorts(3)]);
  const [oldLeaf, newLeaf] = await Promise.all([issue(oldCa), issue(newCa)]);
  const folders = tlsPorts.map(() => tempFolder());
  const first = { cert: oldLeaf.certificate, key: oldLeaf.key, ca: bundle(oldCa), password: 'old-secret' };
  const members = await Promise.all(
    folders.map((folder, at) => {
      const { cert, key, ca, password, admin } = writeFiles({ ...first, admin: 'root-secret' }, folder);
      const settings = {
        ...{ 'tls-port': tlsPorts[at], 'tls-cert-file': cert, 'tls-key-file': key },
        ...{ 'peer-cert-file': cert, 'peer-key-file': key, 'peer-ca-file': ca },
        ...{ 'password-file': password, 'admin-password-file': admin, 'log-level': 'debug' },
      };
      return startFirkin({ peer: true, user: 'admin', password: 'root-secret', settings });
    }),
  );
  const cluster = await FirkinCluster.form(members);

  // Each write comes on a new connection, since an open one would not notice.
  const clients = { ca: first.ca, password: first.password };
  const lasting = await connect(tlsPorts[0], clients);
  const errors: string[] = [];
  const written = tlsPorts.map(() => 0);
  let stopped = false;
  onCleanUp(() => (stopped = true));
  const writers = tlsPorts.map(async (port, at) => {
    for (; !stopped; await sleep(20)) {
      await connect(port, clients)
        .then((client) => client.incr('counter').finally(() => client.disconnect()))
        .then(() => written[at]++)
        .catch((error) => errors.push(String(error)));
    }
  });
  /** Until every writer has connected with what the clients have now. */
  const progress = () => {
    const before = [...written];
    return eventually(() => errors.length > 0 || written.every((count, at) => count > before[at] + 1));
  };
  const install = async (texts: Partial<typeof first>, reloads: string[]) => {
    const marks = members.map(({ program }) => program.stdout.length);
    for (const folder of folders) writeFiles(texts as typeof first, folder);
    for (const [at, { program }] of members.entries()) {
      await program.until(() => reloads.every((what) => program.stdout.includes(`reloaded the ${what}`, marks[at])));
    }
    await progress();
  };

  await install({ ca: bundle(oldCa, newCa), password: 'new-secret\nold-secret' }, ['peer', 'password']);
  Object.assign(clients, { ca: bundle(oldCa, newCa), password: 'new-secret' });
  await progress();
  await install({ cert: newLeaf.certificate, key: newLeaf.key }, ['peer', 'certificates']);
  clients.ca = bundle(newCa);
  await install({ ca: bundle(newCa), password: 'new-secret' }, ['peer', 'password']);
  stopped = true;
  await Promise.all(writers);
  expect(errors).toEqual([]);
  expect(Number(await lasting.get('counter'))).toBe(written.reduce((sum, count) => sum + count));
  await expect(connect(tlsPorts[1], { ...clients, password: 'old-secret' })).rejects.toThrow(/WRONGPASS/);
  await expect(connect(tlsPorts[1], { ...clients, ca: first.ca })).rejects.toThrow(/certificate/);

  let shown = '';
  for (const member of members) {
    const status = await member.status();
    const fingerprint = fingerprintOf(newLeaf.certificate);
    const authorities = [{ fingerprint: fingerprintOf(newCa.certificate) }];
    expect(status.tls).toMatchObject({ client: { fingerprint }, peer: { fingerprint, authorities } });
    expect(member.program.stdout).not.toContain('lost the link');
    shown += member.program.stdout + JSON.stringify(status) + (await (await member.http('/metrics')).text());
  }
  shown += JSON.stringify([await lasting.config('GET', '*'), await lasting.info('everything')]);
  const keyLines = [oldLeaf, newLeaf].flatMap(({ key }) => key.trim().split('\n'));
  expect(['-secret', ...keyLines].filter((secret) => shown.includes(secret))).toEqual([]);

  // The others have not restarted, so its new links show that they use the new files.
  const [follower] = await cluster.followers();
  await follower.kill();
  await follower.start();
  await eventually(async () => (await follower.status()).linked.length === 2);
});

test.runIf(LONG)('a running cluster moves to TLS, and then adds no member without it', async () => {
  const authority = await newAuthority();
  const { certificate, key } = await issue(authority);
  const files = writeFiles({ 'peer-cert-file': certificate, 'peer-key-file': key, 'peer-ca-file': bundle(authority) });
  const [cluster, plain] = await Promise.all([startCluster({ settings: { shards: 1 } }), startFirkin({ peer: true })]);
  const writers = new CountingWriters(cluster.ports);
  for (const insecure of [true, false]) {
    for (const member of cluster.members) {
      await member.stop();
      await member.start({ settings: { ...files, 'insecure-peers': insecure } });
      await member.ready();
      await eventually(async () => (await member.status()).linked.length === 2);
      await writers.progress(10);
    }
  }
  await writers.stop();
  expect(await writers.faultsAt(cluster.ports[0])).toEqual([]);
  await expect(callOnce(cluster.ports[0], 'FIRKIN', 'MEMBER', 'ADD', plain.peerAddress)).rejects.toThrow(/cannot add/);
  expect((await plain.status()).state).toBe('blank');
});
