import { nextTurnMs } from '../resource/schedule.ts';
import { stall, type Wait } from './step.ts';
import type { View } from './view.ts';

/** Whether a schedule has had a turn since the last run began, or what is wrong with it. Missed turns count as one. */
export function isScheduled(view: View, part: 'compaction' | 'backup', lastRunAt: string | undefined): boolean | Wait {
  const { metadata, spec } = view.cluster;
  const schedule = spec[part]?.schedule;
  if (schedule === undefined) return false;
  const turn = nextTurnMs(schedule, Date.parse(lastRunAt ?? metadata.creationTimestamp));
  if (typeof turn === 'object')
    return stall('InvalidSchedule', `spec.${part}.schedule is not a cron expression: ${turn.problem}`);
  return turn !== undefined && turn <= view.observation.nowMs;
}
