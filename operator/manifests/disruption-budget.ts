import type { V1PodDisruptionBudgetSpec } from '@kubernetes/client-node';
import type { Manifest } from '../kubernetes/objects.ts';
import type { FirkinCluster } from '../resource/cluster.ts';
import { selectorLabels } from '../resource/names.ts';
import { ownedMetadata } from './metadata.ts';

/** One voter at a time, whatever their number: five then still survive a failure during a drain. */
export function disruptionBudget(cluster: FirkinCluster): Manifest {
  return {
    kind: 'PodDisruptionBudget',
    metadata: ownedMetadata(cluster, cluster.metadata.name),
    spec: {
      maxUnavailable: 1,
      selector: { matchLabels: selectorLabels(cluster.metadata, 'voters') },
    } satisfies V1PodDisruptionBudgetSpec,
  };
}
