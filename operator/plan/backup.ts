import type { JobResult } from '../observe/jobs.ts';
import type { ObservedJob, Slot } from '../observe/observation.ts';
import type { BackupSpec } from '../resource/backup-spec.ts';
import { timestamp, type BackupStatus } from '../resource/status.ts';
import { clearJob } from './jobs.ts';
import { isScheduled } from './schedule.ts';
import { stall, step, wait, type Rule, type Step, type Wait } from './step.ts';
import type { View } from './view.ts';

const REASON = 'BackingUp';
const FIRST_RETRY_MS = 60_000;
const LAST_RETRY_MS = 3_600_000;
/** After this many failures in a row the member may be the cause, and the next one is tried. */
const TRIES_PER_MEMBER = 3;

function record(view: View, job: ObservedJob, message: string, change: Omit<BackupStatus, 'lastJob'>): Step {
  const lastJob = { uid: job.uid, createdAt: job.createdAt, generation: job.generation };
  return step(REASON, message, {
    kind: 'record-backup',
    record: { ...view.cluster.status.backup, ...change, lastJob },
  });
}

function failed(view: View, job: ObservedJob, cause: string): Step {
  return record(view, job, `The backup failed: ${cause}`, {
    failures: (view.cluster.status.backup?.failures ?? 0) + 1,
    lastFailure: { time: timestamp(view.observation.nowMs), message: cause },
  });
}

function succeeded(view: View, job: ObservedJob, result: JobResult): Step {
  const { id, time, sizeBytes = 0, uploadedBytes = 0, pruneError } = result;
  if (id === undefined || time === undefined) return failed(view, job, 'its pod left no result');
  return record(view, job, `The backup ${id} is complete`, {
    failures: 0,
    completedRequest: job.request ?? view.cluster.status.backup?.completedRequest,
    lastSuccess: {
      id,
      time: timestamp(Date.parse(time)),
      pod: job.source,
      sizeBytes,
      uploadedBytes,
      warning: pruneError,
    },
  });
}

function follow(view: View, job: ObservedJob): Step | Wait | undefined {
  const { state } = job;
  if (state.is === 'succeeded') return succeeded(view, job, state.result);
  if (state.is === 'failed') return failed(view, job, state.cause);
  if (state.is !== 'starting' && state.is !== 'stuck' && state.is !== 'running') return undefined;
  if (state.is !== 'running' && job.generation !== view.cluster.metadata.generation)
    return clearJob(view, 'backup', job, 'it has not started, and the spec has changed');
  if (state.is === 'stuck') return stall('BackupFailed', `The backup cannot start: ${state.cause}`);
  return wait(REASON, `Backing up from ${job.source}`);
}

/** Why a backup is to start now, or what holds it back. */
function occasion(view: View, { request, schedule }: BackupSpec): string | Wait | undefined {
  const { metadata, status } = view.cluster;
  const { completedRequest, failures = 0, lastFailure, lastJob } = status.backup ?? {};
  const requested = request !== undefined && request !== completedRequest;
  const scheduled = isScheduled(view, 'backup', lastJob?.createdAt);
  if (scheduled === true) return 'the schedule says';
  if (failures > 0 && lastFailure && (requested || schedule !== undefined)) {
    const retryMs = Date.parse(lastFailure.time) + Math.min(LAST_RETRY_MS, FIRST_RETRY_MS * 2 ** (failures - 1));
    if (view.observation.nowMs >= retryMs || lastJob?.generation !== metadata.generation) return 'the last one failed';
    return stall(
      'BackupFailed',
      `The backup is tried again at ${timestamp(retryMs)}. It failed: ${lastFailure.message}`,
    );
  }
  if (requested) return `"${request}" requests`;
  return scheduled === false ? undefined : scheduled;
}

/** The same member as last time, since only its segments are at the destination already; else one that leads little. */
function sourceOf(view: View): Slot | undefined {
  const { lastSuccess, failures = 0 } = view.cluster.status.backup ?? {};
  const cost = (slot: Slot): number => (slot.name === lastSuccess?.pod ? -1 : view.shardsLedBy(slot).length);
  const candidates = view.slots
    .filter((slot) => view.healthy(slot) && !view.leaving(slot) && !slot.refuses.includes('admin'))
    .sort((a, b) => cost(a) - cost(b));
  return candidates.at(Math.floor(failures / TRIES_PER_MEMBER) % candidates.length);
}

/** A finished Job stays, for its log, until the next is due. Its outcome is in the status by then. */
export const backUp: Rule = (view) => {
  const { backup } = view.cluster.spec;
  if (!backup) return undefined;
  const job = view.observation.jobs.backup;
  const current = job && follow(view, job);
  if (current) return current;
  const why = occasion(view, backup);
  if (typeof why !== 'string') return why;
  const slot = sourceOf(view);
  if (!slot) return wait(REASON, 'Waiting for a healthy member to back up');
  if (job) return clearJob(view, 'backup', job, 'the next backup is due');
  return step(REASON, `Backing up from ${slot.name}, as ${why}`, { kind: 'start-backup', slot });
};
