export const GROUP = 'firkin.dev';
export const VERSION = 'v1alpha1';
export const KIND = 'FirkinCluster';
export const PLURAL = 'firkinclusters';
export const OPERATOR = 'firkin-operator';

/** On every object of a cluster, with the cluster's name as its value. */
export const CLUSTER_LABEL = `${GROUP}/cluster`;
const POOL_LABEL = `${GROUP}/pool`;
/** On the pods of a cluster's Jobs, in place of the cluster's label. */
export const JOB_LABEL = `${GROUP}/job-of`;
/** The chart puts it on the operator's pods. */
export const OPERATOR_LABEL = `${GROUP}/operator`;

/** On the claim that a backup is restored into: pending, and then the backup's ID. */
export const RESTORE_ANNOTATION = `${GROUP}/restore`;
export const RESTORE_PENDING = 'pending';

export const CLIENT_PORT = 6379;
export const TLS_PORT = 6380;
export const PEER_PORT = 7379;
export const HTTP_PORT = 9121;

export const CONTAINER = 'firkin';
export const VOLUME = 'data';
export const PASSWORD_KEY = 'password';
export const CA_KEY = 'ca.crt';

/** The keys of the members' Secret, besides the CAs that they trust. */
export const MEMBER_FILES = {
  passwords: { default: 'passwords', admin: 'admin-passwords' },
  peer: { cert: 'peer.crt', key: 'peer.key' },
  client: { cert: 'tls.crt', key: 'tls.key' },
};

export type User = 'default' | 'admin';
export const USERS: readonly User[] = ['default', 'admin'];

/** No suffix ends in another, so two clusters never want one name. Only `members` is mounted in members. */
const SECRET_SUFFIXES = { default: 'auth', admin: 'admin', authority: 'ca-key', trust: 'ca', members: 'members' };
export type SecretRole = keyof typeof SECRET_SUFFIXES;

export type Task = 'backup' | 'restore';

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

export function secretName(cluster: ClusterName, role: SecretRole): string {
  return `${cluster.name}-${SECRET_SUFFIXES[role]}`;
}

export function jobName(cluster: ClusterName, task: Task): string {
  return `${cluster.name}-${task}`;
}

export function claimName(pod: string): string {
  return `${VOLUME}-${pod}`;
}

/** It leaves the cluster's domain to the pod's DNS search list, so any domain works. */
export function podHost(cluster: ClusterName, pod: string): string {
  return `${pod}.${peersName(cluster)}.${cluster.namespace}.svc`;
}

export function peerAddress(cluster: ClusterName, pod: string): string {
  return `${podHost(cluster, pod)}:${PEER_PORT}`;
}

/** The name that the members' certificates must share for them to link. */
export function peerIdentity(cluster: ClusterName): string {
  return `firkin-peer.${cluster.name}.${cluster.namespace}`;
}

/** The names by which applications reach the Services and the pods. With port-forward they come by loopback. */
export function clientNames(cluster: ClusterName, more: readonly string[]): string[] {
  const domains = ['.svc', '.svc.cluster.local', ''].map((suffix) => `.${cluster.namespace}${suffix}`);
  const services = POOLS.flatMap((pool) => [...domains, ''].map((domain) => poolName(cluster, pool) + domain));
  const pods = domains.map((domain) => `*.${peersName(cluster)}${domain}`);
  return [...new Set([...services, ...pods, 'localhost', '127.0.0.1', ...more])];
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
