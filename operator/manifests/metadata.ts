import { apiVersionOf, type Manifest, type OwnerReference } from '../kubernetes/objects.ts';
import type { FirkinCluster } from '../resource/cluster.ts';
import { KIND, OPERATOR, selectorLabels, type Pool } from '../resource/names.ts';

/**
 * The resource's own labels are never copied. Helm and Argo CD put theirs there, and would take an object that carried
 * them for one of their own, and prune it.
 */
export function labelsOf(cluster: FirkinCluster, pool?: Pool): Record<string, string> {
  return {
    'app.kubernetes.io/name': 'firkin',
    'app.kubernetes.io/managed-by': OPERATOR,
    ...selectorLabels(cluster.metadata, pool),
  };
}

export function referenceTo({ metadata }: FirkinCluster): OwnerReference {
  return { apiVersion: apiVersionOf(KIND), kind: KIND, name: metadata.name, uid: metadata.uid };
}

/** For an object that goes when the resource is deleted. */
export function ownedMetadata(cluster: FirkinCluster, name: string, pool?: Pool): Manifest['metadata'] {
  return {
    namespace: cluster.metadata.namespace,
    name,
    labels: labelsOf(cluster, pool),
    ownerReferences: [{ ...referenceTo(cluster), controller: true }],
  };
}
