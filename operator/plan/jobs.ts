import type { ObservedJob } from '../observe/observation.ts';
import { jobName, type Task } from '../resource/names.ts';
import { stall, step, wait, type Step, type Wait } from './step.ts';
import type { View } from './view.ts';

const REASONS = { backup: 'BackingUp', restore: 'Restoring' };

/** Frees the Job's name. There is one name for each task, so two of a kind never run at once. */
export function clearJob({ cluster }: View, task: Task, job: ObservedJob, why: string): Step | Wait {
  const name = jobName(cluster.metadata, task);
  if (job.state.is === 'terminating') return wait(REASONS[task], `Waiting for the old Job ${name} to go`);
  if (job.state.is === 'foreign')
    return stall('ObjectRefused', `The Job ${name} cannot be applied: it exists, and belongs to something else`);
  return step(REASONS[task], `Deleting the Job ${name}: ${why}`, { kind: 'delete-job', task, uid: job.uid });
}
