import type { Manifest } from '../kubernetes/objects.ts';
import type { FirkinCluster } from '../resource/cluster.ts';
import {
  CLIENT_PORT,
  HTTP_PORT,
  JOB_LABEL,
  OPERATOR_LABEL,
  PEER_PORT,
  selectorLabels,
  TLS_PORT,
} from '../resource/names.ts';
import { ownedMetadata } from './metadata.ts';

/** The client library's type is of no use here: it calls `from` `_from`, and a rule without `from` lets everyone in. */
export function networkPolicy(cluster: FirkinCluster, operatorNamespace: string): Manifest {
  const { metadata, spec } = cluster;
  const members = { matchLabels: selectorLabels(metadata) };
  const operator = {
    namespaceSelector: { matchLabels: { 'kubernetes.io/metadata.name': operatorNamespace } },
    podSelector: { matchLabels: { [OPERATOR_LABEL]: 'true' } },
  };
  const backups = { podSelector: { matchLabels: { [JOB_LABEL]: metadata.name } } };
  const allow = (from: readonly object[] | undefined, ...ports: number[]): object => ({
    from,
    ports: ports.map((port) => ({ protocol: 'TCP', port })),
  });
  return {
    kind: 'NetworkPolicy',
    metadata: ownedMetadata(cluster, metadata.name),
    spec: {
      podSelector: members,
      policyTypes: ['Ingress'],
      ingress: [
        allow([{ podSelector: members }], PEER_PORT),
        allow([operator, backups], TLS_PORT),
        allow(
          spec.networkPolicy.clients ?? [{ podSelector: {} }],
          ...(spec.tls.required ? [] : [CLIENT_PORT]),
          TLS_PORT,
        ),
        allow(spec.networkPolicy.monitoring, HTTP_PORT),
      ],
    },
  };
}
