import type { V1Container, V1EnvVar, V1ResourceRequirements, V1Volume } from '@kubernetes/client-node';
import type { Wire } from '../kubernetes/objects.ts';
import type { FirkinCluster } from '../resource/cluster.ts';
import { CA_KEY, CLIENT_PORT, CONTAINER, HTTP_PORT, MEMBER_FILES, PEER_PORT } from '../resource/names.ts';
import { peerAddress, secretName, TLS_PORT, VOLUME } from '../resource/names.ts';
import { parseQuantity } from '../resource/quantity.ts';
import type { Spec } from '../resource/spec.ts';
import { baseContainer } from './pod.ts';

export const DATA_DIR = '/data';
export const SECRET_VOLUME = 'secrets';
export const SECRET_DIR = '/etc/firkin/secrets';
const CLIENT_TLS_VOLUME = 'client-tls';
const CLIENT_TLS_DIR = '/etc/firkin/client-tls';

/** Covers the time until every node has taken the pod out of the Service, and until its leaders have been moved. */
const PRE_STOP_SECONDS = 5;

/**
 * The operator starts compaction at `deadRatio`, one member at a time. A member starts by itself only well above that,
 * so that disks do not fill while the operator is down. It is the same for most ratios, so that changing one restarts nothing.
 */
function backstopRatio({ deadRatio }: Spec['compaction']): number {
  return deadRatio === 0 ? 0 : Math.max(0.8, (1 + deadRatio) / 2);
}

function environment({ metadata, spec }: FirkinCluster): V1EnvVar[] {
  const memory = spec.resources.limits?.memory ?? spec.resources.requests?.memory;
  const clientTlsDir = spec.tls.secretName === undefined ? SECRET_DIR : CLIENT_TLS_DIR;
  const settings = {
    ...(memory !== undefined && { 'max-memory-bytes': Math.floor(parseQuantity(memory)) }),
    ...spec.settings,
    'data-dir': DATA_DIR,
    bind: '::',
    port: CLIENT_PORT,
    'http-port': HTTP_PORT,
    'peer-port': PEER_PORT,
    advertise: peerAddress(metadata, '$(POD_NAME)'),
    'password-file': `${SECRET_DIR}/${MEMBER_FILES.passwords.default}`,
    'admin-password-file': `${SECRET_DIR}/${MEMBER_FILES.passwords.admin}`,
    'tls-port': TLS_PORT,
    'tls-only': spec.tls.required,
    'tls-cert-file': `${clientTlsDir}/${MEMBER_FILES.client.cert}`,
    'tls-key-file': `${clientTlsDir}/${MEMBER_FILES.client.key}`,
    'peer-cert-file': `${SECRET_DIR}/${MEMBER_FILES.peer.cert}`,
    'peer-key-file': `${SECRET_DIR}/${MEMBER_FILES.peer.key}`,
    'peer-ca-file': `${SECRET_DIR}/${CA_KEY}`,
    shards: spec.shards,
    'compaction-dead-ratio': backstopRatio(spec.compaction),
  };
  return [
    { name: 'POD_NAME', valueFrom: { fieldRef: { apiVersion: 'v1', fieldPath: 'metadata.name' } } },
    ...Object.entries(settings).map(([name, value]) => ({
      name: `FIRKIN_${name.toUpperCase().replaceAll('-', '_')}`,
      value: String(value),
    })),
  ];
}

/** Whole Secrets and no subPath, which the kubelet would never update. */
export function secretVolumes({ metadata, spec }: FirkinCluster): Wire<V1Volume>[] {
  const own = spec.tls.secretName;
  return [
    { name: SECRET_VOLUME, secret: { secretName: secretName(metadata, 'members') } },
    ...(own === undefined ? [] : [{ name: CLIENT_TLS_VOLUME, secret: { secretName: own } }]),
  ];
}

export function memberContainer(cluster: FirkinCluster, defaultImage: string): V1Container {
  const { resources, tls } = cluster.spec;
  return {
    ...baseContainer(cluster.spec, defaultImage),
    name: CONTAINER,
    args: ['server'],
    env: environment(cluster),
    ports: [
      { name: 'redis', protocol: 'TCP', containerPort: CLIENT_PORT },
      { name: 'redis-tls', protocol: 'TCP', containerPort: TLS_PORT },
      { name: 'peer', protocol: 'TCP', containerPort: PEER_PORT },
      { name: 'http', protocol: 'TCP', containerPort: HTTP_PORT },
    ],
    // The library's type leaves out that a quantity may be a number.
    resources: resources as V1ResourceRequirements,
    volumeMounts: [
      { name: VOLUME, mountPath: DATA_DIR },
      { name: SECRET_VOLUME, mountPath: SECRET_DIR, readOnly: true },
      ...(tls.secretName === undefined ? [] : [{ name: CLIENT_TLS_VOLUME, mountPath: CLIENT_TLS_DIR, readOnly: true }]),
    ],
    // An election must not take every pod out of the Service: commands wait one out.
    readinessProbe: {
      httpGet: { path: '/readyz', port: 'http' },
      periodSeconds: 2,
      timeoutSeconds: 2,
      failureThreshold: 3,
    },
    livenessProbe: {
      httpGet: { path: '/healthz', port: 'http' },
      periodSeconds: 10,
      timeoutSeconds: 5,
      failureThreshold: 9,
    },
    lifecycle: { preStop: { sleep: { seconds: PRE_STOP_SECONDS } } },
  };
}
