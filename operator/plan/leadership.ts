import type { Slot } from '../observe/observation.ts';
import { step, wait, type Rule, type Step, type Wait } from './step.ts';
import type { View } from './view.ts';

/** The members that may be given leadership. */
function candidates(view: View): Slot[] {
  return view.slots.filter(
    (slot) => slot.pool === 'voters' && view.healthy(slot) && !view.leaving(slot) && !slot.pod?.cordoned,
  );
}

function transfer(to: Slot, shards: readonly number[], why: string): Step {
  const what = `${shards.length === 1 ? 'shard' : 'shards'} ${shards.join(', ')}`;
  return step('MovingLeader', `Moving the lead of ${what} to ${to.name}: ${why}`, { kind: 'transfer', to, shards });
}

function transferIfSteady(view: View, to: Slot, shards: readonly number[], why: string): Step | Wait {
  return view.steady(to)
    ? transfer(to, shards, why)
    : wait('MovingLeader', `Waiting for ${to.name} to stay healthy before it leads`);
}

/** Moves all that `from` leads to the member that is least likely to have to give it up again. */
export function handOver(view: View, from: Slot, why: string): Step | undefined {
  const shards = view.shardsLedBy(from);
  const { preferredMember, placement } = view.cluster.spec.leadership;
  const cost = (slot: Slot): number[] => [
    Number(slot.pod?.outdated),
    Number(!view.steady(slot)),
    Number(slot.name !== preferredMember),
    view.shardsLedBy(slot).length * (placement === 'Packed' ? -1 : 1),
  ];
  const to = candidates(view)
    .filter((slot) => slot !== from)
    .sort(
      (a, b) =>
        cost(a)
          .map((part, index) => part - cost(b)[index])
          .find((difference) => difference !== 0) ?? 0,
    )
    .at(0);
  return to && shards.length > 0 ? transfer(to, shards, why) : undefined;
}

function reasonToGo(view: View, slot: Slot): string | undefined {
  if (slot.pod?.terminating) return `${slot.name} is stopping`;
  if (slot.pod?.cordoned) return `the node of ${slot.name} is cordoned`;
  return view.leaving(slot) ? `${slot.name} is leaving` : undefined;
}

export const evacuateLeaders: Rule = (view) => {
  if (!view.confirmed) return undefined;
  for (const slot of view.slots) {
    const why = reasonToGo(view, slot);
    const found = why === undefined ? undefined : handOver(view, slot, why);
    if (found) return found;
  }
  return undefined;
};

/** The pod that the spec names for a shard. */
function namedLeader(view: View, shard: number): string | undefined {
  const { pins, preferredMember, placement } = view.cluster.spec.leadership;
  const pin = pins.find((candidate) => candidate.shard === shard);
  return pin?.member ?? (placement === 'Packed' || shard === 0 ? preferredMember : undefined);
}

/** The free shards join the first of them, as they do by themselves after an election. */
function pack(view: View, free: readonly number[]): Step | undefined {
  const groups = view.groups.filter(({ shard }) => free.includes(shard));
  const to = groups.find(({ leader }) => candidates(view).includes(leader))?.leader;
  const strays = groups.filter(({ leader }) => leader !== to).map(({ shard }) => shard);
  return to && strays.length > 0 ? transfer(to, strays, 'leaders are packed') : undefined;
}

/** Each move narrows a gap of two or more, so the moves come to an end. */
function spread(view: View, free: readonly number[]): Step | Wait | undefined {
  const load = (slot: Slot): number => view.shardsLedBy(slot).length;
  const to = candidates(view)
    .sort((a, b) => load(a) - load(b))
    .at(0);
  const movable = view.groups.filter(({ shard }) => free.includes(shard));
  const group = movable.sort((a, b) => load(a.leader) - load(b.leader)).at(-1);
  if (!to || !group || load(group.leader) <= load(to) + 1) return undefined;
  return transferIfSteady(view, to, [group.shard], 'leaders are spread');
}

/** Leadership goes back only to a steady member, and not during a roll, so that it does not flap. */
export const placeLeaders: Rule = (view) => {
  if (!view.confirmed || view.slots.some(({ pool, pod }) => pool === 'voters' && pod?.outdated)) return undefined;
  const shards = view.groups.map(({ shard }) => shard);
  const available = candidates(view);
  for (const to of available) {
    const due = shards.filter((shard) => namedLeader(view, shard) === to.name && !view.shardsLedBy(to).includes(shard));
    if (due.length > 0) return transferIfSteady(view, to, due, 'the spec names it');
  }
  const free = shards.filter((shard) => !available.some(({ name }) => name === namedLeader(view, shard)));
  return view.cluster.spec.leadership.placement === 'Packed' ? pack(view, free) : spread(view, free);
};
