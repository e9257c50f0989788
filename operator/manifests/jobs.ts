import type { V1EnvVar, V1JobSpec, V1ResourceRequirements, V1Volume, V1VolumeMount } from '@kubernetes/client-node';
import type { Manifest, Wire } from '../kubernetes/objects.ts';
import type { BackupSpec, Location, RestoreSpec } from '../resource/backup-spec.ts';
import type { FirkinCluster } from '../resource/cluster.ts';
import { CA_KEY, claimName, GROUP, JOB_LABEL, jobName, MEMBER_FILES, OPERATOR } from '../resource/names.ts';
import { peerIdentity, podHost, secretName, TLS_PORT, VOLUME, type Task } from '../resource/names.ts';
import { timestamp } from '../resource/status.ts';
import { DATA_DIR, SECRET_DIR, SECRET_VOLUME } from './member-container.ts';
import { ownedMetadata } from './metadata.ts';
import { baseContainer, basePod } from './pod.ts';

/** A Job carries all that the operator will want to know of why it was made. */
export const JOB_ANNOTATIONS = {
  createdAt: `${GROUP}/created-at`,
  generation: `${GROUP}/generation`,
  request: `${GROUP}/request`,
  source: `${GROUP}/source`,
};

const LOCATION_DIR = '/backups';
const STORAGE_CA_DIR = '/etc/firkin/storage';
const UNLIMITED_RETRIES = 2 ** 31 - 1;

export interface JobContext {
  readonly cluster: FirkinCluster;
  readonly defaultImage: string;
  readonly nowMs: number;
}

interface Mount {
  readonly volume: Wire<V1Volume> & { readonly name: string };
  readonly at: Omit<V1VolumeMount, 'name'>;
}

interface Work {
  readonly task: Task;
  readonly location: Location;
  readonly flags: Readonly<Record<string, string | number | undefined>>;
  readonly mount: Mount;
  readonly resources: object;
  readonly pod: { readonly restartPolicy: string; readonly affinity: object | undefined };
  readonly limits: Pick<V1JobSpec, 'backoffLimit' | 'activeDeadlineSeconds'>;
  readonly annotations?: Readonly<Record<string, string | undefined>>;
}

function urlOf({ s3, path }: Location): string {
  return [s3 ? `s3://${s3.bucket}` : LOCATION_DIR, ...(path === undefined ? [] : [path])].join('/');
}

function environment({ s3 }: Location): V1EnvVar[] {
  const name = s3?.credentialsSecretName;
  const credentials = ['AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY', 'AWS_SESSION_TOKEN'].flatMap((key) =>
    name === undefined
      ? []
      : { name: key, valueFrom: { secretKeyRef: { name, key, optional: key === 'AWS_SESSION_TOKEN' } } },
  );
  return [
    ...credentials,
    // An empty key must be an error, and not a reason to borrow the node's rights.
    ...(name === undefined ? [] : [{ name: 'AWS_EC2_METADATA_DISABLED', value: 'true' }]),
    ...(s3?.caSecretName ? [{ name: 'NODE_EXTRA_CA_CERTS', value: `${STORAGE_CA_DIR}/${CA_KEY}` }] : []),
  ];
}

function locationMounts({ s3, volume }: Location, readOnly: boolean): Mount[] {
  if (volume)
    return [{ volume: { name: 'backups', persistentVolumeClaim: volume }, at: { mountPath: LOCATION_DIR, readOnly } }];
  return s3?.caSecretName ? [secretMount('storage-ca', s3.caSecretName, STORAGE_CA_DIR, [CA_KEY])] : [];
}

function secretMount(name: string, secret: string, mountPath: string, keys: readonly string[]): Mount {
  const items = keys.map((key) => ({ key, path: key }));
  return { volume: { name, secret: { secretName: secret, items } }, at: { mountPath, readOnly: true } };
}

function job({ cluster, defaultImage, nowMs }: JobContext, work: Work): Manifest {
  const { metadata, spec } = cluster;
  const { task, location } = work;
  const flags = Object.entries({
    ...work.flags,
    's3-endpoint': location.s3?.endpoint,
    's3-region': location.s3?.region,
    's3-addressing': location.s3?.addressing?.toLowerCase(),
    'result-file': '/dev/termination-log',
  });
  const mounts = [work.mount, ...locationMounts(location, task === 'restore')];
  const container = {
    ...baseContainer(spec, defaultImage),
    name: task,
    args: [task, ...flags.flatMap(([flag, value]) => (value === undefined ? [] : `--${flag}=${value}`))],
    env: environment(location),
    resources: work.resources as V1ResourceRequirements,
    volumeMounts: mounts.map(({ volume, at }) => ({ name: volume.name, ...at })),
  };
  const annotations = {
    ...work.annotations,
    [JOB_ANNOTATIONS.createdAt]: timestamp(nowMs),
    [JOB_ANNOTATIONS.generation]: String(metadata.generation),
  };
  // Without the members' labels, which would put the pod behind their Services.
  const labels = { ...spec.pod.labels, 'app.kubernetes.io/managed-by': OPERATOR, [JOB_LABEL]: metadata.name };
  return {
    kind: 'Job',
    metadata: { ...ownedMetadata(cluster, jobName(metadata, task)), annotations },
    spec: {
      ...work.limits,
      // Never two pods at once.
      podReplacementPolicy: 'Failed',
      template: {
        metadata: { labels, annotations: spec.pod.annotations },
        spec: {
          ...basePod(spec),
          ...work.pod,
          serviceAccountName: location.s3?.serviceAccountName,
          containers: [container],
          volumes: mounts.map(({ volume }) => volume),
        },
      },
    } satisfies Wire<V1JobSpec>,
  };
}

/** It is tried once: the operator chooses the member and the time of the next try. */
export function backupJob(context: JobContext, backup: BackupSpec, sourcePod: string): Manifest {
  const { metadata, spec } = context.cluster;
  const files = [MEMBER_FILES.passwords.admin, CA_KEY];
  return job(context, {
    task: 'backup',
    location: backup.destination,
    flags: {
      host: podHost(metadata, sourcePod),
      port: TLS_PORT,
      user: 'admin',
      'password-file': `${SECRET_DIR}/${MEMBER_FILES.passwords.admin}`,
      'ca-file': `${SECRET_DIR}/${CA_KEY}`,
      'server-name': peerIdentity(metadata),
      to: urlOf(backup.destination),
      keep: backup.retention?.count,
      'keep-days': backup.retention?.days,
      'bytes-per-second': backup.bytesPerSecond,
    },
    mount: secretMount(SECRET_VOLUME, secretName(metadata, 'members'), SECRET_DIR, files),
    resources: backup.resources,
    // A rule that keeps members apart could leave it no node.
    pod: { restartPolicy: 'Never', affinity: { nodeAffinity: spec.pod.affinity?.nodeAffinity } },
    limits: { backoffLimit: 0, activeDeadlineSeconds: backup.timeoutSeconds },
    annotations: { [JOB_ANNOTATIONS.request]: backup.request, [JOB_ANNOTATIONS.source]: sourcePod },
  });
}

/** It fills the volume of `pod`, which does not run yet. The kubelet tries again until it succeeds. */
export function restoreJob(context: JobContext, restore: RestoreSpec, pod: string): Manifest {
  const { spec } = context.cluster;
  return job(context, {
    task: 'restore',
    location: restore.source,
    flags: { from: urlOf(restore.source), backup: restore.backup, 'data-dir': DATA_DIR, shards: spec.shards },
    mount: {
      volume: { name: VOLUME, persistentVolumeClaim: { claimName: claimName(pod) } },
      at: { mountPath: DATA_DIR },
    },
    resources: spec.resources,
    // The volume may be bound to this pod's node or zone for good.
    pod: { restartPolicy: 'OnFailure', affinity: spec.pod.affinity },
    limits: { backoffLimit: UNLIMITED_RETRIES },
  });
}
