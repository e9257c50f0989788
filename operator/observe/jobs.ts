import type { V1Job, V1Pod } from '@kubernetes/client-node';
import { z } from 'zod';
import type { KubernetesApi } from '../kubernetes/api.ts';
import type { Stored } from '../kubernetes/objects.ts';
import { JOB_ANNOTATIONS } from '../manifests/jobs.ts';
import type { FirkinCluster } from '../resource/cluster.ts';
import { jobName, type Task } from '../resource/names.ts';
import type { JobState, ObservedJob } from './observation.ts';
import { MAX_PROBLEM_LENGTH, problemOf } from './pods.ts';

const line = z.string().transform((text) => text.slice(0, MAX_PROBLEM_LENGTH));

/** What is used of server/admin/backup.ts's results. They come from a pod, whose image the user chooses. */
const resultSchema = z
  .object({
    id: line,
    time: z.iso.datetime(),
    sizeBytes: z.int().min(0),
    uploadedBytes: z.int().min(0),
    pruneError: line,
    backup: z.object({ id: line }),
    error: z.object({ message: line }),
  })
  .partial();

export type JobResult = z.output<typeof resultSchema>;

function resultOf(pod: Stored<V1Pod> | undefined): JobResult {
  const { state, lastState } = pod?.status?.containerStatuses?.[0] ?? {};
  try {
    return resultSchema.parse(JSON.parse((state?.terminated ?? lastState?.terminated)?.message ?? ''));
  } catch {
    return {};
  }
}

/** `pod` is the Job's newest, if it still has one. */
export function stateOf(job: Stored<V1Job>, pod: Stored<V1Pod> | undefined, nowMs: number): JobState {
  const condition = (wanted: string): { message?: string | undefined } | undefined =>
    job.status?.conditions?.find(({ type, status }) => type === wanted && status === 'True');
  if (condition('Complete')) return { is: 'succeeded', result: resultOf(pod) };
  const running = pod?.status?.containerStatuses?.[0]?.state?.running !== undefined;
  const cause = pod && !running ? (resultOf(pod).error?.message ?? problemOf(pod, nowMs)) : undefined;
  const failed = condition('Failed');
  if (failed) return { is: 'failed', cause: cause ?? failed.message ?? 'no reason is given' };
  // The Job is about to say the same.
  if (running || pod?.status?.phase === 'Failed' || pod?.status?.phase === 'Succeeded') return { is: 'running' };
  return cause === undefined ? { is: 'starting' } : { is: 'stuck', cause };
}

export async function observeJob(
  api: KubernetesApi,
  cluster: FirkinCluster,
  task: Task,
): Promise<ObservedJob | undefined> {
  const { namespace } = cluster.metadata;
  const job = await api.get<Stored<V1Job>>({ kind: 'Job', namespace, name: jobName(cluster.metadata, task) });
  if (!job) return undefined;
  const { uid, annotations = {}, ownerReferences = [], deletionTimestamp } = job.metadata;
  const observed = {
    uid,
    createdAt: annotations[JOB_ANNOTATIONS.createdAt],
    generation: Number(annotations[JOB_ANNOTATIONS.generation]),
    request: annotations[JOB_ANNOTATIONS.request],
    source: annotations[JOB_ANNOTATIONS.source],
  };
  if (deletionTimestamp !== undefined) return { ...observed, state: { is: 'terminating' } };
  if (!ownerReferences.some((owner) => owner.uid === cluster.metadata.uid))
    return { ...observed, state: { is: 'foreign' } };
  if (uid === cluster.status.backup?.lastJob.uid) return { ...observed, state: { is: 'recorded' } };
  const labelSelector = `batch.kubernetes.io/controller-uid=${uid}`;
  const pods = await api.list<Stored<V1Pod>>({ kind: 'Pod', namespace }, { labelSelector });
  pods.sort((a, b) => a.metadata.creationTimestamp.localeCompare(b.metadata.creationTimestamp));
  return { ...observed, state: stateOf(job, pods.at(-1), Date.now()) };
}
