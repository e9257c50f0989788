import type { ShardDigest } from '../admin/digest.ts';
import type { GroupMember, MemberRole, MemberStatus, ShardStatus } from '../admin/status.ts';
import { formatBytes, formatPercent, formatTable } from './table.ts';

/** One member as all the groups know it. */
export interface ClusterMember {
  readonly id: string;
  readonly address: string;
  /** The shards in which it has each role. */
  readonly roles: Partial<Record<MemberRole, number[]>>;
  readonly leads: number[];
  /** Null unless the member that was asked leads one of its shards. */
  readonly live: boolean | null;
  /** The committed entries that it lacks, in the shard where it lacks most. Null as `live` is. */
  readonly lag: number | null;
}

export interface Seat {
  readonly group: ShardStatus;
  readonly member: GroupMember;
}

/** Each place that a member has in a group. */
export function seatsOf(groups: readonly ShardStatus[]): Seat[] {
  return groups.flatMap((group) => group.members.map((member) => ({ group, member })));
}

export function listMembers(groups: readonly ShardStatus[]): ClusterMember[] {
  const all = seatsOf(groups);
  return [...new Set(all.map(({ member }) => member.id))].map((id) => {
    const seats = all.filter(({ member }) => member.id === id);
    const roles: ClusterMember['roles'] = {};
    for (const { group, member } of seats) (roles[member.role] ??= []).push(group.shard);
    const lives = seats.flatMap(({ member }) => member.live ?? []);
    const lags = seats.flatMap(({ group, member: { matchIndex } }) =>
      matchIndex === undefined ? [] : Math.max(0, group.commitIndex - matchIndex),
    );
    return {
      id,
      address: seats[0].member.address,
      roles,
      leads: groups.filter(({ leader }) => leader === id).map(({ shard }) => shard),
      live: lives.length > 0 ? lives.every(Boolean) : null,
      lag: lags.length > 0 ? Math.max(...lags) : null,
    };
  });
}

export function formatMembers(groups: readonly ShardStatus[]): string {
  const rows = listMembers(groups).map(({ id, address, roles, leads, live, lag }) => [
    id,
    address || '-',
    Object.entries(roles)
      .map(([role, shards]) => (shards.length === groups.length ? role : `${role} (${shards.join(',')})`))
      .join(', '),
    leads.join(',') || '-',
    live === null ? '?' : live ? 'yes' : 'no',
    lag ?? '?',
  ]);
  return formatTable(['MEMBER', 'ADDRESS', 'ROLE', 'LEADS', 'LIVE', 'LAG'], rows);
}

export function formatStatus({ id, clusterId, state, ready, version, shards }: MemberStatus): string {
  const member = `Member   ${id} (${state}, ${ready ? 'ready' : 'not ready'}, version ${version})`;
  if (clusterId === null) return `${member}\nCluster  none; run "firkin admin init" here, or add it to a cluster`;
  const rows = shards.map((group) => [
    group.shard,
    group.leader ?? 'none',
    group.term,
    group.commitIndex,
    group.appliedIndex,
    group.storage.records,
    formatBytes(group.storage.liveBytes),
    formatBytes(group.storage.deadBytes),
    activityOf(group),
  ]);
  const heading = ['SHARD', 'LEADER', 'TERM', 'COMMIT', 'APPLIED', 'RECORDS', 'LIVE', 'DEAD', 'ACTIVITY'];
  return `${member}\nCluster  ${clusterId}\n\n${formatTable(heading, rows)}\n\n${formatMembers(shards)}`;
}

function activityOf({ snapshot, compaction }: ShardStatus): string {
  if (snapshot !== undefined) {
    return `receiving ${formatBytes(snapshot.receivedBytes)} of ${formatBytes(snapshot.totalBytes)}`;
  }
  return compaction.state === 'running' ? `compacting ${formatPercent(compaction.progress)}` : '-';
}

export function formatDigests(digests: readonly ShardDigest[]): string {
  const rows = digests.flatMap(({ shard, index, members, match }) =>
    members.map(({ id, digest }) => [
      shard,
      index,
      id,
      digest ?? 'no answer',
      digest === null ? '?' : match ? 'yes' : 'NO',
    ]),
  );
  return formatTable(['SHARD', 'INDEX', 'MEMBER', 'DIGEST', 'MATCH'], rows);
}
