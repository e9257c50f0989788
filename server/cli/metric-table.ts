import type { ShardStatus } from '../admin/status.ts';
import type { Services } from '../connection/services.ts';

export interface Metric {
  /** Without the prefix `firkin_`. One that ends in `_total` is a counter, and any other a gauge. */
  readonly name: string;
  readonly help: string;
}

interface Reading<Source extends unknown[]> extends Metric {
  readonly read: (...source: Source) => number | boolean;
}

function ofMember(name: string, help: string, read: (services: Services) => number | boolean): Reading<[Services]> {
  return { name, help, read };
}

function ofShard(
  name: string,
  help: string,
  read: (status: ShardStatus, selfId: string) => number | boolean,
): Reading<[ShardStatus, string]> {
  return { name: `shard_${name}`, help, read };
}

export const MEMBER_METRICS = [
  ofMember('connected_clients', 'Open client connections.', (s) => s.sessions.size),
  ofMember('connections_total', 'Client connections made.', (s) => s.counters.connections),
  ofMember('rejected_connections_total', 'Client connections refused.', (s) => s.counters.rejectedConnections),
  ofMember('commands_total', 'Commands from the clients of this member.', (s) => s.counters.commands),
  ofMember('forwarded_commands_total', 'Commands sent on to a leader.', (s) => s.counters.forwardedCommands),
  ofMember('client_received_bytes_total', 'Bytes read from clients.', (s) => s.counters.receivedBytes),
  ofMember('client_sent_bytes_total', 'Bytes written to clients.', (s) => s.counters.sentBytes),
  ofMember('keyspace_hits_total', 'Reads that found their key.', (s) => s.keyspace.counters.hits),
  ofMember('keyspace_misses_total', 'Reads that did not find their key.', (s) => s.keyspace.counters.misses),
  ofMember('expired_keys_total', 'Keys deleted at their deadline.', (s) => s.keyspace.counters.expiredKeys),
  ofMember('cross_shard_attempts_total', 'Cross-shard commits begun.', (s) => s.member.executor.counters.transactions),
  ofMember('cold_reads_total', 'Commands that waited for a slow read.', (s) => s.member.executor.counters.coldReads),

  ofMember('linked_peers', 'Other members that there is a link to.', (s) => s.member.peers.linked().length),
  ofMember('snapshots_sent_total', 'Snapshots delivered.', (s) => s.member.snapshotSender.counters.sent),
  ofMember('snapshots_failed_total', 'Snapshots not delivered.', (s) => s.member.snapshotSender.counters.failed),
  ofMember('snapshot_sent_bytes_total', 'Bytes of snapshots sent.', (s) => s.member.snapshotSender.counters.sentBytes),
  ofMember('snapshots_installed_total', 'Snapshots installed.', (s) => s.member.snapshotReceiver.counters.installed),
  ofMember('digest_mismatches_total', 'Times that replicas differed.', (s) => s.member.digests.counters.mismatches),

  ofMember('wal_entries_total', 'Entries written to the log.', (s) => s.member.set.wal?.counters.entries ?? 0),
  ofMember('wal_written_bytes_total', 'Bytes written to the log.', (s) => s.member.set.wal?.counters.writtenBytes ?? 0),
  ofMember('wal_size_bytes', 'The size of the log on disk.', (s) => s.member.set.wal?.sizeBytes ?? 0),
  ofMember('cache_size_bytes', 'Memory that holds recently used values.', (s) => s.member.set.stores.cache.sizeBytes),
  ofMember('damage_total', 'Damaged records and stores found.', (s) => s.member.set.stores.damageCount),
  ofMember('disk_free_bytes', 'Room left for the data directory.', (s) => s.host.disk.freeBytes(s.options.dataDir)),
  ofMember('disk_full', '1 while writes are refused for lack of room.', (s) => s.member.set.full),
];

export const SHARD_METRICS = [
  ofShard('has_leader', '1 if this member knows a leader.', (s) => s.leader !== null),
  ofShard('is_leader', '1 if this member leads.', (s, selfId) => s.leader === selfId),
  ofShard('term', 'The Raft term, which rises with each election.', (s) => s.term),
  ofShard('voters', 'The voters in the group.', (s) => s.members.filter(({ role }) => role === 'voter').length),
  ofShard('live_voters', 'The voters that answer. Only the leader knows; others give 0.', (s) => {
    return s.members.filter(({ role, live }) => role === 'voter' && live).length;
  }),
  ofShard('commit_index', 'The last entry known to be committed.', (s) => s.commitIndex),
  ofShard('applied_index', 'The last entry applied to the store.', (s) => s.appliedIndex),
  ofShard('records', 'Live records, the elements of collections included.', (s) => s.storage.records),
  ofShard('segments', 'Segment files.', (s) => s.storage.segments),
  ofShard('live_bytes', 'Bytes of live records on disk.', (s) => s.storage.liveBytes),
  ofShard('dead_bytes', 'Bytes that compaction could reclaim.', (s) => s.storage.deadBytes),
  ofShard('compacting', '1 while compaction runs or waits for its turn.', (s) => s.compaction.state === 'running'),
  ofShard('compactions_total', 'Compactions completed.', (s) => s.compaction.completedRuns),
  ofShard('reclaimed_bytes_total', 'Bytes reclaimed by compaction.', (s) => s.compaction.reclaimedBytes),
];
