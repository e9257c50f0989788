import type { V1Pod } from '@kubernetes/client-node';
import type { Stored } from '../kubernetes/objects.ts';
import { CONTAINER } from '../resource/names.ts';
import type { ObservedPod } from './observation.ts';

/** The reasons for which a container waits in the course of a normal start. */
const STARTING = ['ContainerCreating', 'PodInitializing'];
/** A new pod may be unschedulable for a moment, while its volume is made or its predecessor leaves. */
const SCHEDULING_GRACE_MS = 30_000;
export const MAX_PROBLEM_LENGTH = 400;

export function problemOf(pod: Stored<V1Pod>, nowMs: number): string | undefined {
  return findProblem(pod, nowMs)?.slice(0, MAX_PROBLEM_LENGTH);
}

function findProblem({ status }: Stored<V1Pod>, nowMs: number): string | undefined {
  const scheduled = status?.conditions?.find(({ type }) => type === 'PodScheduled');
  if (scheduled?.status === 'False' && nowMs - Date.parse(scheduled.lastTransitionTime ?? '') > SCHEDULING_GRACE_MS) {
    return `it cannot be scheduled: ${scheduled.message ?? 'no reason is given'}`;
  }
  for (const { state, lastState, image = '' } of status?.containerStatuses ?? []) {
    const waiting = state?.waiting?.reason;
    // The kubelet alternates between reasons as it retries. One wording for each cause keeps the status still.
    if (waiting?.includes('Image')) return `its image ${image} cannot be pulled`;
    const exit = waiting === 'CrashLoopBackOff' ? lastState?.terminated : state?.terminated;
    if (exit?.exitCode)
      return `it exits with code ${exit.exitCode}: ${exit.message?.trim().split('\n').at(-1) ?? exit.reason ?? ''}`;
    if (waiting !== undefined && !STARTING.includes(waiting)) return `${waiting}: ${state?.waiting?.message ?? ''}`;
  }
  return undefined;
}

export interface PodContext {
  /** The StatefulSet's newest revision, if that is known. */
  readonly revision: string | undefined;
  readonly cordonedNodes: ReadonlySet<string>;
  readonly nowMs: number;
}

export function observePod(pod: Stored<V1Pod>, { revision, cordonedNodes, nowMs }: PodContext): ObservedPod {
  const ready = pod.status?.conditions?.find(({ type, status }) => type === 'Ready' && status === 'True');
  const running = pod.status?.containerStatuses?.find(({ name }) => name === CONTAINER)?.state?.running;
  const terminating = pod.metadata.deletionTimestamp !== undefined;
  return {
    uid: pod.metadata.uid,
    createdMs: Date.parse(pod.metadata.creationTimestamp),
    ip: pod.status?.podIP,
    runningSinceMs: running && Date.parse(running.startedAt ?? ''),
    terminating,
    outdated: revision !== undefined && pod.metadata.labels?.['controller-revision-hash'] !== revision,
    cordoned: cordonedNodes.has(pod.spec?.nodeName ?? ''),
    readySinceMs: ready && Date.parse(ready.lastTransitionTime ?? ''),
    problem: terminating ? undefined : problemOf(pod, nowMs),
  };
}
