import type { Slot } from '../observe/observation.ts';
import { names, stall, wait, type Rule, type Wait } from './step.ts';
import type { View } from './view.ts';

/** Past this, members that answer and have no leader are taken to be cut off from a majority. */
const ELECTION_GRACE_MS = 30_000;

function isElectionOverdue({ cluster, observation, own }: View): boolean {
  const lost = cluster.status.conditions?.find(({ type, status }) => type === 'Available' && status === 'False');
  if (!lost) return false;
  const starts = own.map(({ pod }) => pod?.runningSinceMs ?? observation.nowMs);
  return observation.nowMs - Math.max(Date.parse(lost.lastTransitionTime), ...starts) > ELECTION_GRACE_MS;
}

/** Why a cluster that was formed does not serve every shard. It is reported, and never forced. */
export function outage(view: View): Wait | undefined {
  if (view.clusterId === undefined || view.groups.length > 0) return undefined;
  const voters = view.slots.filter(({ pool }) => pool === 'voters');
  const emptied = voters.filter((slot) => view.role(slot) === 'Blank');
  const silent = voters.filter(({ member }) => !member);
  if (silent.length === voters.length) return stall('AllMembersDown', `No member answers. ${ailments(view, silent)}`);
  if (emptied.length === voters.length) {
    return stall(
      'DataLost',
      'Every volume is empty. Restore the volumes, or delete and apply this resource for an empty cluster',
    );
  }
  // Without a leader each member's configuration may be stale, so it is enough that one of them could elect.
  if (!isElectionOverdue(view) && view.own.some((slot) => view.couldElect(slot)))
    return wait('Electing', 'Waiting for every shard to elect a leader');
  const ways = [
    ...(silent.length > 0 ? [`bring back ${names(silent)}`] : []),
    ...(emptied.length > 0 ? [`restore the volumes of ${names(emptied)}`] : []),
  ];
  const wayOut = `${ways.join(', or ') || 'let the members reach each other'}; if that cannot be done, see "Lost quorum" in docs/runbooks.md`;
  return stall('QuorumLost', `No majority can elect a leader, and nothing is forced. To recover, ${wayOut}`);
}

function ailment(view: View, slot: Slot): string {
  const { pod, member, silence } = slot;
  if (!pod) return 'has no pod';
  if (pod.terminating) return 'is stopping';
  if (slot.volume?.terminating && !member)
    return 'is not restarted, as its claim is being deleted; delete the pod to give up its data';
  if (pod.problem !== undefined) return `cannot start: ${pod.problem}`;
  if (!member) return silence === undefined ? 'is starting' : `does not answer (${silence})`;
  if (view.role(slot) === 'Foreign') return 'has a volume that is not its own; delete its claim and pod to replace it';
  return view.role(slot) === 'Blank' ? 'has yet to join' : 'is not ready';
}

function ailments(view: View, slots: readonly Slot[]): string {
  return slots.map((slot) => `${slot.name} ${ailment(view, slot)}`).join('; ');
}

export const reportMembers: Rule = (view) => {
  const foreign = view.slots.filter((slot) => view.role(slot) === 'Foreign');
  if (foreign.length > 0) return stall('ForeignVolume', ailments(view, foreign));
  const broken = view.slots.filter(({ pod }) => pod?.problem !== undefined);
  if (broken.length > 0) return stall('PodCannotStart', ailments(view, broken));
  const unwell = view.slots.filter((slot) => view.wanted(slot) && !view.healthy(slot));
  if (unwell.length > 0) return wait('MemberNotReady', ailments(view, unwell));
  return view.confirmed ? undefined : wait('Electing', 'Waiting for a majority to confirm each leader');
};
