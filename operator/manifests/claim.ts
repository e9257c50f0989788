import type { V1PersistentVolumeClaimSpec } from '@kubernetes/client-node';
import type { Manifest, Wire } from '../kubernetes/objects.ts';
import type { FirkinCluster } from '../resource/cluster.ts';
import { claimName, RESTORE_ANNOTATION, RESTORE_PENDING, selectorLabels } from '../resource/names.ts';

export function claimSpec({ spec: { storage } }: FirkinCluster): Wire<V1PersistentVolumeClaimSpec> {
  return {
    accessModes: ['ReadWriteOnce'],
    storageClassName: storage.storageClassName,
    resources: { requests: { storage: storage.size } },
  };
}

/** The claim that the StatefulSet would make for `pod`, made ahead of it to be restored into. */
export function restoreClaim(cluster: FirkinCluster, pod: string): Manifest {
  return {
    kind: 'PersistentVolumeClaim',
    metadata: {
      namespace: cluster.metadata.namespace,
      name: claimName(pod),
      labels: selectorLabels(cluster.metadata, 'voters'),
      annotations: { [RESTORE_ANNOTATION]: RESTORE_PENDING },
    },
    spec: claimSpec(cluster),
  };
}
