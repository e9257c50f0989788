import type { V1PodSpec, V1StatefulSetSpec } from '@kubernetes/client-node';
import type { Manifest, Wire } from '../kubernetes/objects.ts';
import type { FirkinCluster } from '../resource/cluster.ts';
import { peersName, poolName, secretName, selectorLabels, VOLUME, type Pool } from '../resource/names.ts';
import { memberContainer, SECRET_VOLUME } from './member-container.ts';
import { labelsOf, ownedMetadata } from './metadata.ts';

/** 1000 is the image's user. */
const SECURITY_CONTEXT = {
  runAsNonRoot: true,
  runAsUser: 1000,
  runAsGroup: 1000,
  fsGroup: 1000,
  fsGroupChangePolicy: 'OnRootMismatch',
  seccompProfile: { type: 'RuntimeDefault' },
};

function podSpec(cluster: FirkinCluster, pool: Pool, defaultImage: string): Wire<V1PodSpec> {
  const { pod, imagePullSecrets } = cluster.spec;
  const spread = ['kubernetes.io/hostname', 'topology.kubernetes.io/zone'].map((topologyKey) => ({
    topologyKey,
    maxSkew: 1,
    whenUnsatisfiable: 'ScheduleAnyway',
    labelSelector: { matchLabels: selectorLabels(cluster.metadata, pool) },
  }));
  // The scheduler does not score a spread on nodes that lack one of its labels, and many have no zone.
  const apart = { topologyKey: 'kubernetes.io/hostname', labelSelector: spread[0].labelSelector };
  const podAntiAffinity = {
    preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 100, podAffinityTerm: apart }],
  };
  return {
    containers: [memberContainer(cluster, defaultImage)],
    volumes: [{ name: SECRET_VOLUME, secret: { secretName: secretName(cluster.metadata) } }],
    // A Service named firkin would otherwise set FIRKIN_PORT to a URL.
    enableServiceLinks: false,
    automountServiceAccountToken: false,
    terminationGracePeriodSeconds: 60,
    imagePullSecrets,
    nodeSelector: pod.nodeSelector,
    tolerations: pod.tolerations,
    affinity: { podAntiAffinity, ...pod.affinity },
    topologySpreadConstraints: (pod.topologySpreadConstraints as typeof spread | undefined) ?? spread,
    priorityClassName: pod.priorityClassName,
    securityContext: pod.securityContext ?? SECURITY_CONTEXT,
  };
}

export function statefulSet(cluster: FirkinCluster, pool: Pool, replicas: number, defaultImage: string): Manifest {
  const { pod, storage } = cluster.spec;
  return {
    kind: 'StatefulSet',
    metadata: ownedMetadata(cluster, poolName(cluster.metadata, pool), pool),
    spec: {
      replicas,
      serviceName: peersName(cluster.metadata),
      // No member is ready before a majority runs, and the operator chooses the order of restarts.
      podManagementPolicy: 'Parallel',
      updateStrategy: { type: 'OnDelete' },
      selector: { matchLabels: selectorLabels(cluster.metadata, pool) },
      template: {
        metadata: { labels: { ...pod.labels, ...labelsOf(cluster, pool) }, annotations: pod.annotations },
        spec: podSpec(cluster, pool, defaultImage),
      },
      volumeClaimTemplates: [
        {
          metadata: { name: VOLUME },
          spec: {
            accessModes: ['ReadWriteOnce'],
            storageClassName: storage.storageClassName,
            resources: { requests: { storage: storage.size } },
          },
        },
      ],
    } satisfies Wire<V1StatefulSetSpec>,
  };
}
