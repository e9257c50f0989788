import type { GroupMember, ShardStatus } from '../../server/admin/status.ts';
import type { Slot } from '../observe/observation.ts';

/** One shard's Raft group, as its leader describes it. */
export interface Group {
  readonly shard: number;
  readonly leader: Slot;
  readonly members: readonly GroupMember[];
  /**
   * Whether a majority of the voters report the leader's term and configuration. Without that, the leader may be deposed
   * or its configuration uncommitted, and a member that it does not list may yet be needed.
   */
  readonly confirmed: boolean;
}

export function majorityOf(count: number): number {
  return Math.floor(count / 2) + 1;
}

export function votersIn(members: readonly GroupMember[]): GroupMember[] {
  return members.filter(({ role }) => role === 'voter');
}

function fingerprint({ term, members }: ShardStatus): string {
  return [term, ...members.map(({ id, role }) => `${id} ${role}`).sort()].join();
}

/** Every shard's group, from the answers of the cluster's own members; none unless every shard has a leader. */
export function groupsOf(own: readonly Slot[]): Group[] {
  const reports = own.flatMap(
    (slot) => slot.member?.shards.map((status) => ({ slot, id: slot.member?.id, status })) ?? [],
  );
  const groups: Group[] = [];
  for (const shard of [...new Set(reports.map(({ status }) => status.shard))].sort((a, b) => a - b)) {
    const ofShard = reports
      .filter(({ status }) => status.shard === shard)
      .sort((a, b) => b.status.term - a.status.term);
    const leader = ofShard.find(({ id, status }) => status.leader === id);
    if (!leader) return [];
    const { members } = leader.status;
    const agreeing = ofShard.filter(({ status }) => fingerprint(status) === fingerprint(leader.status));
    const voters = votersIn(members);
    const confirmed =
      voters.filter((voter) => agreeing.some(({ id }) => id === voter.id)).length >= majorityOf(voters.length);
    groups.push({ shard, leader: leader.slot, members, confirmed });
  }
  return groups;
}
