import { expect, test } from 'vitest';
import { createAuthority, issueCertificate } from '../../../operator/certificates.ts';
import { Cluster } from '../../support/cluster.ts';
import { Namespace } from '../../support/namespace.ts';
import { eventually } from '../../support/waiting.ts';
import { callOnce, Writer } from '../../support/writer.ts';

test('your own passwords and certificate are waited for, used and renewed, and the plain port can be closed', async () => {
  const namespace = await Namespace.create('own-secrets');
  /** Writes the Secret as cert-manager does, from a new CA, and returns what a client needs. */
  const issue = async () => {
    const validity = { nowMs: Date.now(), lifetimeMs: 86_400_000 };
    const authority = await createAuthority('Example', validity);
    const leaf = await issueCertificate(authority, { ...validity, names: ['db.example'], usages: ['server'] });
    const files = { 'tls.crt': leaf.certificate, 'tls.key': leaf.key, 'ca.crt': authority.certificate };
    await namespace.putSecret('issued', files);
    return { ca: authority.certificate, servername: 'db.example' };
  };
  const cluster = new Cluster(namespace);
  await cluster.apply({
    members: 2,
    auth: { secretName: 'shop', adminSecretName: 'root' },
    tls: { secretName: 'issued', required: true },
  });
  await cluster.reports('Stalled', { reason: 'InvalidSecret', message: 'The Secret shop does not exist' });
  await namespace.putSecret('shop', { password: 'for the shop\r\n' });
  await namespace.putSecret('root', { password: 'for the admin' });
  await cluster.reports('Stalled', { reason: 'InvalidSecret', message: 'The Secret issued does not exist' });
  const tls = await issue();
  await cluster.ready();

  const endpoint = { ...(await cluster.address('redis-tls')), password: 'for the shop', tls };
  const writer = await Writer.start(endpoint);
  expect((await namespace.get('service', 'db')).spec.ports).toMatchObject([{ port: 6380 }]);
  const admin = (...flags: string[]) => namespace.kubectl('exec', 'db-0', '--', 'firkin', 'admin', ...flags, 'status');
  expect(await admin()).toContain('db-1');
  await expect(admin('--host=db-1.db-peers')).rejects.toThrow('DENIED');

  const renewed = await issue();
  await eventually(async () => {
    await cluster.hurryKubelets();
    for (let tries = 0; tries < 12; tries++) expect(await callOnce({ ...endpoint, tls: renewed }, 'PING')).toBe('PONG');
  });
  endpoint.tls = { ...renewed, ca: renewed.ca + tls.ca };
  await writer.expectUndisturbed();
  await cluster.ready();
});
