import type { GroupMember, ShardStatus } from '../admin/status.ts';
import type { Shard } from '../shard/shard.ts';
import type { Peer } from '../wal/entry.ts';
import type { Member } from './member.ts';

export function shardStatus(member: Member, shard: Shard): ShardStatus {
  const snapshot = member.snapshotReceiver.progressOf(shard.number);
  return {
    shard: shard.number,
    leader: shard.leader ?? null,
    term: shard.term,
    commitIndex: shard.raft.commitIndex,
    appliedIndex: shard.appliedIndex,
    members: shard.members.map((peer) => groupMember(member, shard, peer)),
    storage: shard.store.stats(),
    compaction: member.set.stores.compaction.status(shard.number),
    ...(snapshot && { snapshot }),
  };
}

function groupMember(member: Member, shard: Shard, { id, role, address }: Peer): GroupMember {
  if (!shard.leading) return { id, role, address };
  const { matchIndex, live } = shard.raft.follower(id) ?? { matchIndex: shard.raft.log.syncedIndex, live: true };
  const sending = member.snapshotSender.current;
  if (sending?.shard !== shard.number || sending.to !== id) return { id, role, address, matchIndex, live };
  const { sentBytes, totalBytes } = sending;
  return { id, role, address, matchIndex, live, snapshot: { sentBytes, totalBytes } };
}
