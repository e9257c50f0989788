import type { ObservedJob, Slot } from '../observe/observation.ts';
import { claimName, RESTORE_ANNOTATION, RESTORE_PENDING } from '../resource/names.ts';
import { clearJob } from './jobs.ts';
import { stall, step, wait, type Rule, type Step, type Wait } from './step.ts';
import type { View } from './view.ts';

const REASON = 'Restoring';

function markOf({ volume }: Slot): string | undefined {
  return volume?.metadata.annotations?.[RESTORE_ANNOTATION];
}

function fill(view: View, slot: Slot, job: ObservedJob | undefined): Step | Wait {
  const claim = claimName(slot.name);
  if (!job) return step(REASON, `Restoring the backup into ${claim}`, { kind: 'start-restore', slot });
  const { state } = job;
  if (state.is === 'succeeded') {
    const id = state.result.backup?.id ?? 'unknown';
    return step(REASON, `Restored the backup ${id}`, { kind: 'finish-restore', slot, id });
  }
  if (state.is === 'failed') return clearJob(view, 'restore', job, state.cause);
  if (state.is === 'terminating' || state.is === 'foreign' || job.generation !== view.cluster.metadata.generation)
    return clearJob(view, 'restore', job, 'the spec has changed');
  if (state.is === 'stuck') return stall('RestoreFailed', `The restore fails, and is tried again: ${state.cause}`);
  return wait(REASON, `Restoring the backup into ${claim}`);
}

/**
 * A restore fills the first pod's volume before there is any StatefulSet, and none is made while this rule has anything
 * to say. It begins only where there is no cluster ID, StatefulSet, pod or claim, and only ever writes to a claim that
 * it made itself and has not finished. Pods know nothing of it, so an empty one is blank like any other.
 */
export const restore: Rule = (view) => {
  if (view.clusterId !== undefined) return undefined;
  const { jobs, sets } = view.observation;
  const wanted = view.cluster.spec.restore !== undefined;
  const [slot] = view.slots;
  const pending = markOf(slot) === RESTORE_PENDING;
  if (pending && wanted && !slot.volume?.terminating) return fill(view, slot, jobs.restore);
  // Its pod would keep the claim from ever being deleted.
  if (jobs.restore) return clearJob(view, 'restore', jobs.restore, 'it is no longer needed');
  if (pending && slot.volume?.terminating) return wait(REASON, `Waiting for ${claimName(slot.name)} to go`);
  if (pending) {
    const wayOut = `Put spec.restore back, or delete ${claimName(slot.name)} for an empty cluster`;
    return stall('RestoreFailed', `A restore was begun and not finished. ${wayOut}`);
  }
  if (!wanted || sets.voters || view.slots.some(({ volume }) => volume?.terminating === false)) return undefined;
  if (view.slots.some(({ pod, volume }) => pod ?? volume))
    return wait(REASON, 'Waiting for the pods and volumes of an earlier cluster to go');
  return step(REASON, `Creating ${claimName(slot.name)} for the restore`, { kind: 'create-claim', slot });
};

/** The ID of the backup that the cluster was started from. */
export function restoredBackup({ cluster, slots }: View): string | undefined {
  const mark = markOf(slots[0]);
  return (mark === RESTORE_PENDING ? undefined : mark) ?? cluster.status.restoredBackup;
}
