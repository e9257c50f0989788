import type { GroupMember } from '../../server/admin/status.ts';
import type { Observation, Slot } from '../observe/observation.ts';
import { wantedPods, type FirkinCluster } from '../resource/cluster.ts';
import type { Role } from '../resource/status.ts';
import { groupsOf, majorityOf, votersIn, type Group } from './groups.ts';

/** A pod that has been ready for this long gets leadership back, and lets the next pod restart. */
export const STEADY_MS = 10_000;

/** An observation, and what follows from it. The rules share these terms. */
export class View {
  readonly observation: Observation;
  readonly cluster: FirkinCluster;
  readonly slots: readonly Slot[];
  /** Unknown until the cluster is formed, and while members disagree before the status has recorded it. */
  readonly clusterId: string | undefined;
  /** The slots whose members answer and hold this cluster's data. */
  readonly own: readonly Slot[];
  /** Empty unless every shard has a leader. */
  readonly groups: readonly Group[];
  /** Whether every group is confirmed. Nothing is added, removed, moved or retired otherwise. */
  readonly confirmed: boolean;

  constructor(observation: Observation) {
    this.observation = observation;
    this.cluster = observation.cluster;
    this.slots = observation.slots;
    // A pod on its way out may be left of an earlier resource of this name.
    const staying = this.slots.filter(({ pod }) => !pod?.terminating);
    const ids = [...new Set(staying.flatMap(({ member }) => member?.clusterId ?? []))];
    this.clusterId = this.cluster.status.clusterId ?? (ids.length === 1 ? ids[0] : undefined);
    this.own = this.slots.filter(({ member }) => member && member.clusterId === this.clusterId);
    this.groups = groupsOf(this.own);
    this.confirmed = this.groups.length > 0 && this.groups.every(({ confirmed }) => confirmed);
  }

  wanted(slot: Slot): boolean {
    return slot.ordinal < wantedPods(this.cluster, slot.pool);
  }

  /** What the groups list at the slot's address, once for each group. It may be a member whose volume is gone. */
  entriesAt(slot: Slot): GroupMember[] {
    return this.groups.flatMap(({ members }) => members.filter(({ address }) => address === slot.address));
  }

  role(slot: Slot): Role {
    const { member } = slot;
    if (!member) return 'Unknown';
    if (member.clusterId === null) return 'Blank';
    if (member.clusterId !== this.clusterId) return this.clusterId === undefined ? 'Unknown' : 'Foreign';
    if (member.state === 'removed') return 'Removed';
    if (this.groups.length === 0) return 'Unknown';
    const entries = this.groups.map(({ members }) => members.find(({ id }) => id === member.id));
    // It sits on another pod's volume.
    if (entries.some((entry) => entry && entry.address !== slot.address)) return 'Foreign';
    // A member that was removed while it was away still lists itself. One that has yet to be added does not.
    const listsItself = (shard: number): boolean =>
      member.shards.some((status) => status.shard === shard && status.members.some(({ id }) => id === member.id));
    if (this.groups.some(({ shard }, index) => !entries[index] && listsItself(shard))) return 'Removed';
    if (entries.includes(undefined)) return 'Joining';
    if (entries.every((entry) => entry?.role === 'voter')) return 'Voter';
    return entries.some((entry) => entry?.role === 'promotable') ? 'Learner' : 'ReadReplica';
  }

  /** A full member that it, its leaders and its kubelet all find well. */
  healthy(slot: Slot): boolean {
    const { member, pod } = slot;
    if (member?.state !== 'serving' || !member.ready || pod?.readySinceMs === undefined || pod.terminating)
      return false;
    const fits = this.role(slot) === (slot.pool === 'voters' ? 'Voter' : 'ReadReplica');
    return fits && this.entriesAt(slot).every(({ live }) => live !== false);
  }

  steady(slot: Slot): boolean {
    return this.healthy(slot) && this.observation.nowMs - (slot.pod?.readySinceMs ?? Infinity) >= STEADY_MS;
  }

  /** Whether nobody hears from it. That the operator does not is not enough. */
  down(slot: Slot): boolean {
    if (slot.member || slot.pod?.readySinceMs !== undefined) return false;
    // Where no leader can say, a process that runs may be about to vote.
    return this.groups.length === 0
      ? slot.pod?.runningSinceMs === undefined
      : !this.entriesAt(slot).some(({ live }) => live);
  }

  /** Whether it is to leave the groups. */
  leaving(slot: Slot): boolean {
    return !this.wanted(slot) || slot.volume?.terminating === true || this.role(slot) === 'Removed';
  }

  shardsLedBy(slot: Slot): number[] {
    return this.groups.filter(({ leader }) => leader === slot).map(({ shard }) => shard);
  }

  /** Whether, by what this member knows of the groups, enough voters answer to elect leaders without `absent`. */
  couldElect({ member }: Slot, absent?: Slot): boolean {
    const answering = this.own.filter((slot) => slot !== absent).map((slot) => slot.member?.id);
    return (member?.shards ?? []).every(({ members }) => {
      const voters = votersIn(members);
      return voters.filter(({ id }) => answering.includes(id)).length >= majorityOf(voters.length);
    });
  }

  /** Whether every group keeps a majority of healthy voters if the member `id` stops, or is removed. */
  keepsQuorum(id: string | undefined, change: 'stopped' | 'removed'): boolean {
    const healthyIds = this.slots.filter((slot) => this.healthy(slot)).map(({ member }) => member?.id);
    return this.groups.every(({ members }) => {
      const voters = votersIn(members);
      const others = voters.filter((voter) => voter.id !== id);
      if (others.length === voters.length) return true;
      const needed = majorityOf(change === 'removed' ? others.length : voters.length);
      return others.filter((voter) => healthyIds.includes(voter.id)).length >= needed;
    });
  }
}
