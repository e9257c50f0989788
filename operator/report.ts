import { tlsStatus } from './plan/certificates.ts';
import { withProgress } from './plan/compaction.ts';
import { votersIn } from './plan/groups.ts';
import { outage } from './plan/health.ts';
import { authStatus } from './plan/passwords.ts';
import type { Plan } from './plan/plan.ts';
import { restoredBackup } from './plan/restore.ts';
import { names } from './plan/step.ts';
import type { View } from './plan/view.ts';
import { selectorText, type Pool } from './resource/names.ts';
import { timestamp, type Condition, type Status } from './resource/status.ts';

type Verdict = Pick<Condition, 'reason' | 'message'> & { readonly holds: boolean };

function verdict(holds: boolean, { reason, message }: Pick<Condition, 'reason' | 'message'>): Verdict {
  return { holds, reason, message };
}

function ready({ unmet }: Plan): Verdict {
  const cause = unmet.find((finding) => 'stalled' in finding && finding.stalled) ?? unmet.at(0);
  return verdict(!cause, cause ?? { reason: 'Ready', message: 'Every member is healthy and as the spec says' });
}

function available(view: View): Verdict {
  if (view.groups.length > 0) return verdict(true, { reason: 'Serving', message: 'Every shard has a leader' });
  return verdict(false, outage(view) ?? { reason: 'Forming', message: 'No member of the cluster has answered yet' });
}

function progressing(view: View, { step, waits }: Plan, failure: string | undefined): Verdict {
  if (view.cluster.spec.paused) return verdict(false, { reason: 'Paused', message: 'spec.paused is set' });
  if (failure !== undefined) return verdict(true, { reason: 'Retrying', message: failure });
  const work = step ?? waits.find((wait) => !wait.stalled);
  return verdict(work !== undefined, work ?? { reason: 'Idle', message: 'There is nothing that the operator can do' });
}

function stalled({ unmet, waits }: Plan): Verdict {
  const stalls = waits.filter((wait) => wait.stalled);
  const cause = stalls.find((wait) => unmet.includes(wait)) ?? stalls.at(0);
  return verdict(cause !== undefined, cause ?? { reason: 'NotStalled', message: 'Nothing waits for a person' });
}

/** The status after `plan` was acted on. It holds nothing that changes in a cluster at rest, so that it is seldom written. */
export function statusOf(view: View, plan: Plan, failure: string | undefined): Status {
  const { metadata, status } = view.cluster;
  const verdicts = {
    Ready: ready(plan),
    Available: available(view),
    Progressing: progressing(view, plan, failure),
    Stalled: stalled(plan),
  };
  const conditions = Object.entries(verdicts).map(([type, { holds, reason, message }]): Condition => {
    const state = holds ? 'True' : 'False';
    const unchanged = status.conditions?.find((before) => before.type === type && before.status === state);
    const lastTransitionTime = unchanged?.lastTransitionTime ?? timestamp(view.observation.nowMs);
    return { type, status: state, reason, message, observedGeneration: metadata.generation, lastTransitionTime };
  });
  const healthyIn = (pool: Pool): number =>
    view.slots.filter((slot) => slot.pool === pool && view.healthy(slot)).length;
  const action = failure === undefined ? plan.step?.action : undefined;
  return {
    observedGeneration: metadata.generation,
    clusterId: view.clusterId,
    members: view.groups.length > 0 ? votersIn(view.groups[0].members).length : (status.members ?? 0),
    readyMembers: healthyIn('voters'),
    readyReadReplicas: healthyIn('readers'),
    leader: names(view.slots.filter((slot) => view.shardsLedBy(slot).length > 0)),
    selector: selectorText(metadata, 'voters'),
    pods: view.slots.map((slot) => ({
      name: slot.name,
      id: slot.member?.id,
      role: view.role(slot),
      healthy: view.healthy(slot),
      leads: view.shardsLedBy(slot),
      version: slot.member?.version,
    })),
    compaction: action?.kind === 'compact' ? action.record : withProgress(view),
    backup: action?.kind === 'record-backup' ? action.record : status.backup,
    restoredBackup: restoredBackup(view),
    auth: authStatus(view),
    tls: tlsStatus(view),
    conditions,
  };
}
