import { X509Certificate } from 'node:crypto';
import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { observeSecrets } from '../../operator/observe/secrets.ts';
import { clusterSchema } from '../../operator/resource/cluster.ts';
import { readKeyring } from '../../operator/secrets/keyring.ts';
import { writeSecret } from '../../operator/secrets/write.ts';

const metadata = { namespace: 'shop', name: 'db', uid: 'u', generation: 1, creationTimestamp: '' };

/** A new cluster's Secrets, in an API server that only stores them. */
async function start(spec = {}) {
  const cluster = clusterSchema.parse({ metadata, spec });
  const stored = {};
  const api = {
    get: async ({ name }) => stored[name],
    create: async (secret) => api.merge(secret.metadata, secret),
    merge: async ({ name }, { metadata: given, data }) => {
      const before = stored[name];
      if (given.resourceVersion !== before?.metadata.resourceVersion) throw new Error('conflict');
      const annotations = { ...before?.metadata.annotations, ...JSON.parse(JSON.stringify(given.annotations)) };
      stored[name] = {
        metadata: { ...before?.metadata, ...given, annotations, resourceVersion: `${given.resourceVersion}+` },
        data: { ...before?.data, ...data },
      };
    },
  };
  const keyring = () => readKeyring(api, cluster);
  const change = async (kind: string, more = {}, read = keyring()) =>
    writeSecret(api, cluster, await read, { kind, ...more }, Date.now());
  for (const user of ['default', 'admin']) await change('generate-password', { user });
  await change('create-authority');
  await change('create-member-files', { confirmed: true });
  await change('publish-authorities');
  return { stored, keyring, change, observe: async () => observeSecrets(cluster, await keyring()) };
}

test("members get no CA's key, applications get no key at all, and only the peers' certificate has the peers' name", async () => {
  const { stored, keyring } = await start({ tls: { names: ['db.example'] } });
  expect(Object.keys(stored['db-ca'].data)).toEqual(['ca.crt']);
  expect(Object.values(stored['db-members'].data)).not.toContain(stored['db-ca-key'].data['ca.key']);
  const { members } = await keyring();
  const [peer, client] = ['peer.crt', 'tls.crt'].map((key) => new X509Certificate(members.read(key)));
  expect(peer.subjectAltName).toBe('DNS:firkin-peer.db.shop');
  expect(client.checkHost('firkin-peer.db.shop')).toBeUndefined();
  for (const host of ['db', 'db-read.shop.svc', 'db-2.db-peers.shop.svc', 'db.example'])
    expect(client.checkHost(host), host).toBeDefined();
});

test('each move of a change of CA is seen as the planner expects', async () => {
  const { change, observe } = await start();
  const old = (await observe()).certificates.authority.fingerprint;
  await change('create-authority');
  const next = (await observe()).certificates.authority.fingerprint;
  for (const [move, trusted, published, fromAuthority] of [
    ['trust-authority', [old, next], [old], false],
    ['publish-authorities', [old, next], [old, next], false],
    ['issue-certificates', [old, next], [old, next], true],
    ['drop-authorities', [next], [old, next], true],
    ['publish-authorities', [next], [next], true],
  ]) {
    await change(move);
    expect((await observe()).certificates, move).toMatchObject({ trusted, published, leaf: { fromAuthority } });
  }
});

test('a change that was planned on an older Secret fails', async () => {
  const { keyring, change } = await start();
  const read = keyring();
  await change('issue-certificates', {}, read);
  await expect(change('drop-authorities', {}, read)).rejects.toThrow('conflict');
});

test('neither the observation nor a printed keyring holds a password or a key', async () => {
  const { stored, keyring, observe } = await start();
  stored['db-auth'].metadata.annotations['kubectl.kubernetes.io/last-applied-configuration'] = JSON.stringify(
    stored['db-auth'].data,
  );
  const shown = inspect([await observe(), await keyring()], { depth: null, maxStringLength: null });
  expect(shown).toContain('db-auth');
  expect(shown).not.toContain('PRIVATE KEY');
  for (const { password } of [stored['db-auth'].data, stored['db-admin'].data]) {
    expect(shown).not.toContain(password);
    expect(shown).not.toContain(Buffer.from(password, 'base64').toString());
  }
});
