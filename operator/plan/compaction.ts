import type { MemberStatus, ShardStatus } from '../../server/admin/status.ts';
import type { Slot } from '../observe/observation.ts';
import { timestamp, type Compaction, type CompactionRun } from '../resource/status.ts';
import { isScheduled } from './schedule.ts';
import { names, step, wait, type Rule, type Step, type Wait } from './step.ts';
import type { View } from './view.ts';

/** Below this, or sooner after the last run, a high share of dead bytes is not worth a run. */
const MIN_DEAD_BYTES = 16 * 2 ** 20;
const MIN_REST_MS = 60_000;

function total(member: MemberStatus | undefined, part: (shard: ShardStatus) => number): number {
  return member?.shards.reduce((sum, shard) => sum + part(shard), 0) ?? 0;
}

function reclaimedBytes(member: MemberStatus): number {
  return total(member, ({ compaction }) => compaction.reclaimedBytes);
}

function isCompacting({ member }: Slot): boolean {
  return member?.shards.some(({ compaction }) => compaction.state === 'running') ?? false;
}

function record(view: View, message: string, change: Compaction, slot?: Slot): Step {
  return step('Compacting', message, {
    kind: 'compact',
    slot,
    record: { ...view.cluster.status.compaction, ...change },
  });
}

function isWasteful({ cluster, observation, own }: View): boolean {
  const { deadRatio } = cluster.spec.compaction;
  const finishedAt = cluster.status.compaction?.run?.finishedAt;
  if (deadRatio === 0 || (finishedAt && observation.nowMs - Date.parse(finishedAt) < MIN_REST_MS)) return false;
  return own.some(({ member }) => {
    const deadBytes = total(member, ({ storage }) => storage.deadBytes);
    const liveBytes = total(member, ({ storage }) => storage.liveBytes);
    return deadBytes >= MIN_DEAD_BYTES && deadBytes >= deadRatio * (deadBytes + liveBytes);
  });
}

function begin(view: View): Step | Wait | undefined {
  const start = (trigger: CompactionRun['trigger'], why: string, request?: string): Step => {
    const run = { trigger, request, startedAt: timestamp(view.observation.nowMs), done: [], reclaimedBytes: 0 };
    return record(view, `Starting a compaction, as ${why}`, { run });
  };
  const { request } = view.cluster.spec.compaction;
  const requested = request !== undefined && request !== view.cluster.status.compaction?.completedRequest;
  const unwell = view.slots.filter((slot) => view.wanted(slot) && !view.healthy(slot));
  if (requested && unwell.length === 0) return start('Request', `"${request}" requests`, request);
  const scheduled = isScheduled(view, 'compaction', view.cluster.status.compaction?.run?.startedAt);
  if (scheduled === true) return start('Schedule', 'the schedule says');
  if (isWasteful(view)) return start('DeadRatio', 'a member has reached deadRatio');
  if (scheduled !== false) return scheduled;
  return requested ? wait('Compacting', `Waiting for ${names(unwell)} before the requested compaction`) : undefined;
}

/** A member that is down is passed over, so that the others' disks do not fill. A request then stays open. */
function advance(view: View, run: CompactionRun): Step | Wait {
  const left = view.slots.filter((slot) => view.wanted(slot) && !run.done.includes(slot.name));
  const busy = view.own.filter(isCompacting);
  const slot = left
    .filter((candidate) => view.own.includes(candidate))
    .sort((a, b) => view.shardsLedBy(a).length - view.shardsLedBy(b).length)
    .at(0);
  if (!slot?.member) {
    const finished = { ...run, finishedAt: timestamp(view.observation.nowMs) };
    const echo = left.length === 0 && run.request !== undefined && { completedRequest: run.request };
    const passed = left.length > 0 ? `, and passed over ${names(left)}` : '';
    return record(view, `The compaction reclaimed ${run.reclaimedBytes} bytes${passed}`, { run: finished, ...echo });
  }
  if (busy.length > 0) return wait('Compacting', `Waiting for ${names(busy)} to finish compacting`);
  const current = {
    pod: slot.name,
    id: slot.member.id,
    percent: 0,
    runsBefore: slot.member.shards.map(({ compaction }) => compaction.completedRuns),
    reclaimedBytesBefore: reclaimedBytes(slot.member),
  };
  return record(view, `Compacting ${slot.name}`, { run: { ...run, current } }, slot);
}

function follow(view: View, run: CompactionRun, current: NonNullable<CompactionRun['current']>): Step | Wait {
  const slot = view.slots.find(({ name }) => name === current.pod);
  if (slot && (slot.member ? isCompacting(slot) : !view.down(slot)))
    return wait('Compacting', `Compacting ${slot.name}`);
  const member = slot?.member?.id === current.id ? slot.member : undefined;
  if (!member?.shards.every(({ compaction }, index) => compaction.completedRuns > (current.runsBefore[index] ?? 0))) {
    return record(view, `The compaction of ${current.pod} was cut short`, { run: { ...run, current: undefined } });
  }
  const bytes = Math.max(0, reclaimedBytes(member) - current.reclaimedBytesBefore);
  const next = {
    ...run,
    current: undefined,
    done: [...run.done, current.pod],
    reclaimedBytes: run.reclaimedBytes + bytes,
  };
  return record(view, `${current.pod} reclaimed ${bytes} bytes`, { run: next });
}

/** A run takes the members in turn, the leader last. Its place is kept in the status, so it outlives the operator. */
export const compact: Rule = (view) => {
  if (!view.confirmed) return undefined;
  const run = view.cluster.status.compaction?.run;
  if (!run || run.finishedAt !== undefined) return begin(view);
  return run.current ? follow(view, run, run.current) : advance(view, run);
};

/** The status's record of compaction, with the progress of the member that is at it. */
export function withProgress({ cluster, own }: View): Compaction | undefined {
  const { compaction } = cluster.status;
  const current = compaction?.run?.current;
  const member = own.find((slot) => slot.member?.id === current?.id)?.member;
  if (!compaction?.run || !current || !member) return compaction;
  const shares = member.shards.map(({ compaction: { state, progress, completedRuns } }, index) =>
    state === 'running' ? progress : Number(completedRuns > (current.runsBefore[index] ?? 0)),
  );
  const percent = Math.floor((100 * shares.reduce((sum, share) => sum + share, 0)) / Math.max(1, shares.length));
  return { ...compaction, run: { ...compaction.run, current: { ...current, percent } } };
}
