import type { V1Container, V1EnvVar, V1ResourceRequirements } from '@kubernetes/client-node';
import type { FirkinCluster } from '../resource/cluster.ts';
import { CLIENT_PORT, CONTAINER, HTTP_PORT, PASSWORD_KEY, PEER_PORT, peerAddress, VOLUME } from '../resource/names.ts';
import { parseQuantity } from '../resource/quantity.ts';
import type { Spec } from '../resource/spec.ts';

export const SECRET_VOLUME = 'auth';
const SECRET_DIR = '/etc/firkin/auth';
const DATA_DIR = '/data';

/** Shares of a member's memory. The rest is for the key directory, which is off the heap, and for buffers. */
const HEAP_SHARE = 0.4;
const CACHE_SHARE = 0.15;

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
  const memoryBytes = memory === undefined ? undefined : parseQuantity(memory);
  const settings = {
    ...(memoryBytes && { 'cache-bytes': Math.floor(memoryBytes * CACHE_SHARE) }),
    ...spec.settings,
    'data-dir': DATA_DIR,
    bind: '::',
    port: CLIENT_PORT,
    'http-port': HTTP_PORT,
    'peer-port': PEER_PORT,
    advertise: peerAddress(metadata, '$(POD_NAME)'),
    'password-file': `${SECRET_DIR}/${PASSWORD_KEY}`,
    shards: spec.shards,
    'compaction-dead-ratio': backstopRatio(spec.compaction),
  };
  const heapMebibytes = memoryBytes && Math.floor((memoryBytes * HEAP_SHARE) / 2 ** 20);
  return [
    { name: 'POD_NAME', valueFrom: { fieldRef: { apiVersion: 'v1', fieldPath: 'metadata.name' } } },
    ...(heapMebibytes ? [{ name: 'NODE_OPTIONS', value: `--max-old-space-size=${heapMebibytes}` }] : []),
    ...Object.entries(settings).map(([name, value]) => ({
      name: `FIRKIN_${name.toUpperCase().replaceAll('-', '_')}`,
      value: String(value),
    })),
  ];
}

export function memberContainer(cluster: FirkinCluster, defaultImage: string): V1Container {
  const { image = defaultImage, imagePullPolicy, resources } = cluster.spec;
  return {
    name: CONTAINER,
    image,
    imagePullPolicy,
    args: ['server'],
    env: environment(cluster),
    ports: [
      { name: 'redis', protocol: 'TCP', containerPort: CLIENT_PORT },
      { name: 'peer', protocol: 'TCP', containerPort: PEER_PORT },
      { name: 'http', protocol: 'TCP', containerPort: HTTP_PORT },
    ],
    // The library's type leaves out that a quantity may be a number.
    resources: resources as V1ResourceRequirements,
    volumeMounts: [
      { name: VOLUME, mountPath: DATA_DIR },
      { name: SECRET_VOLUME, mountPath: SECRET_DIR, readOnly: true },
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
    // The last lines of the log then reach the resource's status when a member cannot start.
    terminationMessagePolicy: 'FallbackToLogsOnError',
    securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: ['ALL'] } },
  };
}
