import type { V1PodSpec, V1StatefulSetSpec } from '@kubernetes/client-node';
import type { Manifest, Wire } from '../kubernetes/objects.ts';
import type { FirkinCluster } from '../resource/cluster.ts';
import { peersName, poolName, selectorLabels, VOLUME, type Pool } from '../resource/names.ts';
import { claimSpec } from './claim.ts';
import { memberContainer, secretVolumes } from './member-container.ts';
import { labelsOf, ownedMetadata } from './metadata.ts';
import { basePod } from './pod.ts';

function podSpec(cluster: FirkinCluster, pool: Pool, defaultImage: string): Wire<V1PodSpec> {
  const { pod } = cluster.spec;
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
    ...basePod(cluster.spec),
    containers: [memberContainer(cluster, defaultImage)],
    volumes: secretVolumes(cluster),
    terminationGracePeriodSeconds: 60,
    affinity: { podAntiAffinity, ...pod.affinity },
    topologySpreadConstraints: (pod.topologySpreadConstraints as typeof spread | undefined) ?? spread,
  };
}

export function statefulSet(cluster: FirkinCluster, pool: Pool, replicas: number, defaultImage: string): Manifest {
  const { pod } = cluster.spec;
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
      volumeClaimTemplates: [{ metadata: { name: VOLUME }, spec: claimSpec(cluster) }],
    } satisfies Wire<V1StatefulSetSpec>,
  };
}
