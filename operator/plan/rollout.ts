import type { Slot } from '../observe/observation.ts';
import { votersIn } from './groups.ts';
import { handOver } from './leadership.ts';
import { names, step, wait, type Rule, type Step } from './step.ts';
import type { View } from './view.ts';

/** The slots that a StatefulSet runs, or none while a deleted pod might come back from a template that is out of date. */
function rollable({ observation: { sets, drifts }, slots }: View): Slot[] {
  const inFlux =
    drifts.some(({ manifest }) => manifest.kind === 'StatefulSet') || Object.values(sets).some((set) => !set.settled);
  return inFlux ? [] : slots.filter(({ pool, ordinal }) => ordinal < (sets[pool]?.replicas ?? 0));
}

function isDue({ pod }: Slot): boolean {
  return pod?.outdated === true && !pod.terminating;
}

/** With one or two voters every restart is an outage, and the only other choice is never to update. */
function canStop(view: View, slot: Slot): boolean {
  const configurations = view.groups.length > 0 ? view.groups : view.own.flatMap(({ member }) => member?.shards ?? []);
  const tiny = view.cluster.spec.members <= 2 && configurations.every(({ members }) => votersIn(members).length <= 2);
  if (view.groups.length === 0) return tiny || view.own.every((witness) => view.couldElect(witness, slot));
  return view.confirmed && (tiny || view.keepsQuorum(slot.member?.id ?? view.entriesAt(slot).at(0)?.id, 'stopped'));
}

function restart(slot: Slot, why: string): Step {
  return step('Updating', `Restarting ${slot.name} with the new spec: ${why}`, { kind: 'delete-pod', slot });
}

/**
 * Sick pods go first, and need no quorum, since the new spec may be their cure. None goes until each pod that already
 * has the new spec answers, so a bad one stops at the first.
 */
export const restartSickPods: Rule = (view) => {
  const slots = rollable(view);
  const restarted = slots.filter((slot) => !isDue(slot));
  if (restarted.some(({ member, pod }) => !member || pod?.terminating)) return undefined;
  // A volume that is being deleted lasts only as long as its pod.
  const sick = slots.filter((slot) => isDue(slot) && !view.healthy(slot) && !slot.volume?.terminating);

  const idle = sick.find((slot) => view.down(slot) || view.role(slot) === 'Blank');
  if (idle) return restart(idle, 'it is not serving');

  // The rest may still count towards a quorum. Without leaders, a kubelet's verdict tells an outage from an election.
  const calm =
    view.groups.length === 0
      ? slots.every(({ member, pod }) => member && pod?.readySinceMs === undefined)
      : restarted.every((slot) => view.healthy(slot) || view.role(slot) === 'Blank');
  const spared = calm && sick.find((slot) => canStop(view, slot));
  return spared ? restart(spared, 'it is not healthy') : undefined;
};

/** Read replicas, then followers, then leaders; one at a time, and only in a cluster that is otherwise well. */
export const restartHealthyPods: Rule = (view) => {
  const slots = rollable(view);
  const order = (slot: Slot): number => (slot.pool === 'readers' ? -1 : view.shardsLedBy(slot).length);
  const slot = slots
    .filter(isDue)
    .sort((a, b) => order(b) - order(a))
    .at(-1);
  if (!slot) return undefined;
  const unsettled = view.slots.filter(
    (other) => view.leaving(other) || !(isDue(other) ? view.healthy(other) : view.steady(other)),
  );
  if (unsettled.length > 0) return wait('Updating', `Waiting for ${names(unsettled)} before the next pod restarts`);
  if (!canStop(view, slot)) return wait('Updating', `Waiting until every shard can spare ${slot.name}`);
  return handOver(view, slot, `${slot.name} restarts next`) ?? restart(slot, 'it is its turn');
};
