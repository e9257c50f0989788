import type { V1ServiceSpec } from '@kubernetes/client-node';
import type { Manifest } from '../kubernetes/objects.ts';
import type { FirkinCluster } from '../resource/cluster.ts';
import { CLIENT_PORT, PEER_PORT, peersName, poolName, selectorLabels, TLS_PORT, type Pool } from '../resource/names.ts';
import { ownedMetadata } from './metadata.ts';

export function clientService(cluster: FirkinCluster, pool: Pool): Manifest {
  const { type, annotations } = cluster.spec.service;
  return {
    kind: 'Service',
    metadata: { ...ownedMetadata(cluster, poolName(cluster.metadata, pool), pool), annotations },
    spec: {
      type,
      selector: selectorLabels(cluster.metadata, pool),
      ports: [
        ...(cluster.spec.tls.required
          ? []
          : [{ name: 'redis', protocol: 'TCP', port: CLIENT_PORT, targetPort: 'redis' }]),
        { name: 'redis-tls', protocol: 'TCP', port: TLS_PORT, targetPort: 'redis-tls' },
      ],
    } satisfies V1ServiceSpec,
  };
}

/** Gives each pod its name in DNS. */
export function peersService(cluster: FirkinCluster): Manifest {
  return {
    kind: 'Service',
    metadata: ownedMetadata(cluster, peersName(cluster.metadata)),
    spec: {
      clusterIP: 'None',
      // A member becomes ready only by talking to its peers.
      publishNotReadyAddresses: true,
      selector: selectorLabels(cluster.metadata),
      ports: [{ name: 'peer', protocol: 'TCP', port: PEER_PORT, targetPort: 'peer' }],
    } satisfies V1ServiceSpec,
  };
}
