import type { GroupMember } from '../../server/admin/status.ts';
import type { Slot } from '../observe/observation.ts';
import { claimName } from '../resource/names.ts';
import { names, stall, step, wait, type Rule, type Step } from './step.ts';
import type { View } from './view.ts';

function removal(view: View, id: string, reason: string, message: string): Step | undefined {
  const via = view.slots.find((slot) => slot.pool === 'voters' && slot.member?.id !== id && view.healthy(slot));
  if (!via || !view.keepsQuorum(id, 'removed')) return undefined;
  return step(reason, message, { kind: 'remove-member', id, via });
}

/** Why an entry of a group is of no more use, as a reason and a message. Silence alone never makes it so. */
function obituary(view: View, { id, address }: GroupMember): [string, string] | undefined {
  const slot = view.slots.find((candidate) => candidate.address === address);
  // A volume that has moved to another pod. The leaders will learn its new address.
  if (view.own.some((other) => other !== slot && other.member?.id === id)) return undefined;
  if (!slot) return ['RemovingMember', `Removing ${id} at ${address}, which is none of the pods`];
  if (view.role(slot) === 'Foreign') return undefined;
  if (slot.member && slot.member.id !== id) {
    return ['ReplacingMember', `Removing ${id}, whose volume is gone from ${slot.name}`];
  }
  if (view.leaving(slot) && !view.healthy(slot)) return ['RemovingMember', `Removing ${slot.name} from every group`];
  return undefined;
}

/** These go before anyone is added: each raises the majority that is needed, and does not count towards it. */
export const removeDeadMembers: Rule = (view) => {
  if (!view.confirmed) return undefined;
  for (const entry of view.groups.flatMap(({ members }) => members)) {
    const cause = obituary(view, entry);
    const found = cause && removal(view, entry.id, ...cause);
    if (found) return found;
  }
  return undefined;
};

function canJoin(view: View, slot: Slot): boolean {
  const role = view.role(slot);
  if ((role !== 'Blank' && role !== 'Joining') || view.leaving(slot) || slot.pod?.terminating) return false;
  return view.entriesAt(slot).every(({ id }) => id === slot.member?.id);
}

/** One at a time, since each is sent a copy of all the data. The leaders promote a learner when it has caught up. */
export const addMembers: Rule = (view) => {
  if (!view.confirmed) return undefined;
  const joiners = view.slots.filter((slot) => canJoin(view, slot));
  const halfJoined = joiners.find((slot) => view.role(slot) === 'Joining');
  const slot = halfJoined ?? joiners.at(0);
  const behind = view.slots.find((other) => {
    const role = view.role(other);
    // A read replica never holds up a voter.
    return role === 'Learner' || (role === 'ReadReplica' && !other.member?.ready && slot?.pool === 'readers');
  });
  if (behind && !halfJoined) return wait('AddingMember', `Waiting for ${behind.name} to catch up`);
  if (!slot) return undefined;
  const [role, title] =
    slot.pool === 'voters' ? (['voter', 'learner'] as const) : (['non_voter', 'read replica'] as const);
  return step('AddingMember', `Adding ${slot.name} as a ${title}`, {
    kind: 'add-member',
    slot,
    role,
    via: view.groups[0].leader,
  });
};

/** A healthy voter leaves only while all that are wanted are healthy too, so there is one change at a time. */
export const removeHealthyMembers: Rule = (view) => {
  if (!view.confirmed) return undefined;
  const slot = view.slots.findLast((candidate) => view.leaving(candidate) && view.healthy(candidate));
  if (!slot?.member) return undefined;
  const unwell = view.slots.filter((other) => other.pool === 'voters' && view.wanted(other) && !view.healthy(other));
  if (slot.pool === 'voters' && unwell.length > 0) {
    return wait('RemovingMember', `Waiting for ${names(unwell)} to be healthy before ${slot.name} is removed`);
  }
  if (!view.wanted(slot))
    return removal(view, slot.member.id, 'RemovingMember', `Removing ${slot.name} from every group`);
  const cause = `${claimName(slot.name)} is being deleted`;
  return (
    removal(view, slot.member.id, 'ReplacingMember', `Removing ${slot.name} from every group, as ${cause}`) ??
    stall('LastVolumeDeleted', `${cause}, and holds the only copy. Raise spec.members before ${slot.name} stops`)
  );
};
