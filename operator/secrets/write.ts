import { randomBytes } from 'node:crypto';
import type { KubernetesApi } from '../kubernetes/api.ts';
import { labelsOf } from '../manifests/metadata.ts';
import type { SecretChange } from '../plan/step.ts';
import type { FirkinCluster } from '../resource/cluster.ts';
import { PASSWORD_KEY, secretName, USERS, type SecretRole } from '../resource/names.ts';
import { bundleOf, newAuthority, newLeaves, publication } from './certificate-files.ts';
import type { Content, Keyring } from './keyring.ts';
import { changedPasswords, firstPasswords } from './password-file.ts';

async function contentsFor(
  cluster: FirkinCluster,
  keyring: Keyring,
  change: SecretChange,
  nowMs: number,
): Promise<[SecretRole, ...Content[]]> {
  const { authority, trust, members } = keyring;
  switch (change.kind) {
    case 'generate-password':
      // Hex needs no escaping in a URL and never looks like a flag.
      return [change.user, { data: { [PASSWORD_KEY]: randomBytes(24).toString('hex') } }];
    case 'create-member-files': {
      const passwords = USERS.map((user) => firstPasswords(keyring, user, change.confirmed, nowMs));
      return ['members', ...passwords, bundleOf(trust, authority), await newLeaves(cluster, keyring, nowMs)];
    }
    case 'add-password':
    case 'confirm-password':
    case 'drop-password':
      return ['members', changedPasswords(keyring, change, nowMs)];
    case 'create-authority':
      return ['authority', await newAuthority(cluster, nowMs)];
    case 'trust-authority':
      return ['members', bundleOf(members, authority)];
    case 'publish-authorities':
      return ['trust', publication(keyring, nowMs)];
    case 'issue-certificates':
      return ['members', await newLeaves(cluster, keyring, nowMs)];
    case 'drop-authorities':
      return ['members', bundleOf(authority)];
  }
}

/**
 * Each change is one write to one Secret, which fails unless that is still as it was read: so nothing is made twice.
 * A new Secret has no owner, so that it stays with the volumes.
 */
export async function writeSecret(
  api: Pick<KubernetesApi, 'create' | 'merge'>,
  cluster: FirkinCluster,
  keyring: Keyring,
  change: SecretChange,
  nowMs: number,
): Promise<void> {
  const [role, ...contents] = await contentsFor(cluster, keyring, change, nowMs);
  const values = contents.flatMap((content) => Object.entries(content.data));
  const data = Object.fromEntries(values.map(([key, text]) => [key, Buffer.from(text).toString('base64')]));
  const annotations = Object.fromEntries(contents.flatMap((content) => Object.entries(content.annotations ?? {})));
  const object = { namespace: cluster.metadata.namespace, name: secretName(cluster.metadata, role) };
  const resourceVersion = keyring[role]?.metadata.resourceVersion;
  if (resourceVersion === undefined) {
    await api.create({ kind: 'Secret', metadata: { ...object, labels: labelsOf(cluster), annotations }, data });
  } else {
    await api.merge({ kind: 'Secret', ...object }, { metadata: { resourceVersion, annotations }, data });
  }
}
