export const GROUP = 'firkin.dev';
export const VERSION = 'v1alpha1';
export const KIND = 'FirkinCluster';
export const PLURAL = 'firkinclusters';
export const OPERATOR = 'firkin-operator';

/** On every object of a cluster, with the cluster's name as its value. */
export const CLUSTER_LABEL = `${GROUP}/cluster`;
const POOL_LABEL = `${GROUP}/pool`;

export const CLIENT_PORT = 6379;
export const PEER_PORT = 7379;
export const HTTP_PORT = 9121;

export const CONTAINER = 'firkin';
export const VOLUME = 'data';
export const PASSWORD_KEY = 'password';

/** The pods of one StatefulSet. */
export type Pool = 'voters' | 'readers';
export const POOLS: readonly Pool[] = ['voters', 'readers'];

export interface ClusterName {
  readonly namespace: string;
  readonly name: string;
}

/** The name of a pool's StatefulSet, and of the Service in front of it. */
export function poolName(cluster: ClusterName, pool: Pool): string {
  return pool === 'voters' ? cluster.name : `${cluster.name}-read`;
}

export function peersName(cluster: ClusterName): string {
  return `${cluster.name}-peers`;
}

export function secretName(cluster: ClusterName): string {
  return `${cluster.name}-auth`;
}

export function claimName(pod: string): string {
  return `${VOLUME}-${pod}`;
}

/** It leaves the cluster's domain to the pod's DNS search list, so any domain works. */
export function peerAddress(cluster: ClusterName, pod: string): string {
  return `${pod}.${peersName(cluster)}.${cluster.namespace}.svc:${PEER_PORT}`;
}

/** The labels that select a cluster's pods, or one pool's. */
export function selectorLabels(cluster: ClusterName, pool?: Pool): Record<string, string> {
  return { [CLUSTER_LABEL]: cluster.name, ...(pool && { [POOL_LABEL]: pool }) };
}

export function selectorText(cluster: ClusterName, pool?: Pool): string {
  return Object.entries(selectorLabels(cluster, pool))
    .map(([label, value]) => `${label}=${value}`)
    .join(',');
}
