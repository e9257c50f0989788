import { randomBytes } from 'node:crypto';
import type { Manifest } from '../kubernetes/objects.ts';
import type { FirkinCluster } from '../resource/cluster.ts';
import { PASSWORD_KEY, secretName } from '../resource/names.ts';
import { labelsOf } from './metadata.ts';

/** It is created and never applied, so the password is made once. It has no owner, so it stays with the volumes. */
export function newPasswordSecret(cluster: FirkinCluster): Manifest {
  return {
    kind: 'Secret',
    metadata: { namespace: cluster.metadata.namespace, name: secretName(cluster.metadata), labels: labelsOf(cluster) },
    // Hex needs no escaping in a URL and never looks like a flag.
    stringData: { [PASSWORD_KEY]: randomBytes(24).toString('hex') },
  };
}
