/**
 * The metrics of a member, but for those of its process. docs/monitoring.md is generated from here. The values of a label
 * come from a fixed list, from the command table or from the shards' numbers, and never from a client.
 */
import { statfsSync } from 'node:fs';
import type { MemberStatus, ShardStatus } from '../admin/status.ts';
import { LATENCY_SAMPLING } from '../connection/latency.ts';
import type { Services } from '../connection/services.ts';
import { databaseCounts } from '../keyspace/databases.ts';
import type { Shard } from '../shard/shard.ts';
import { asHistogram, by, inBytes, inSeconds, labelled, type Metric, single, type Value } from './metric.ts';
import type { TlsEndpoint, TlsEndpoints } from './tls-endpoints.ts';

/** Those that are in use, each with its value of the label `listener`. */
export type Listeners = readonly (readonly [string, TlsEndpoint])[];

export function listenersOf({ client, peer }: Pick<TlsEndpoints, 'client' | 'peer'>): Listeners {
  return Object.entries({ client, peer }).flatMap(([name, endpoint]) => (endpoint ? [[name, endpoint] as const] : []));
}

function ofListener(name: string, help: string, read: (endpoint: TlsEndpoint) => Value): Metric<Listeners> {
  return labelled(name, ['listener'], help, (all) => all.map(([listener, endpoint]) => [[listener], read(endpoint)]));
}

export const TLS_METRICS: readonly Metric<Listeners>[] = [
  labelled(
    'certificate_expiry_timestamp_seconds',
    ['listener', 'certificate'],
    "When the client or the peer port's certificate (own) expires, and the last of the CAs that it trusts (ca).",
    (listeners) =>
      listeners.flatMap(([listener, { status }]) => {
        const authoritiesMs = status.authorities.map(({ expiresMs }) => expiresMs);
        return [
          [[listener, 'own'], status.expiresMs / 1000],
          [[listener, 'ca'], authoritiesMs.length > 0 ? Math.max(...authoritiesMs) / 1000 : undefined],
        ] as const;
      }),
  ),
  ofListener('certificate_reload_failures_total', 'Changes to its files that were refused.', (l) => l.reloadFailures),
  ofListener('tls_handshake_failures_total', 'Incoming handshakes that did not complete.', (l) => l.handshakeFailures),
];

const CLIENTS: readonly Metric<Services>[] = [
  single('connected_clients', 'Open client connections.', (s) => s.sessions.size),
  single('max_clients', 'The most client connections that may be open.', (s) => s.options.maxClients),
  single('blocked_clients', 'Clients that wait in a blocking command.', (s) => {
    return [...s.sessions.values()].filter(({ wait }) => wait !== undefined).length;
  }),
  single('connections_total', 'Client connections made, the refused ones included.', (s) => s.counters.connections),
  single('rejected_connections_total', 'Client connections refused.', (s) => s.counters.rejectedConnections),
  single('client_received_bytes_total', 'Bytes read from clients.', (s) => s.counters.receivedBytes),
  single('client_sent_bytes_total', 'Bytes written to clients.', (s) => s.counters.sentBytes),
];

const COMMANDS: readonly Metric<Services>[] = [
  by('command', 'commands_total', "Commands from this member's clients. Each appears with its first use.", (s) => {
    const commands = s.table.commands.flatMap((command) => [command, ...command.subcommands]);
    return Object.fromEntries(commands.filter(({ calls }) => calls > 0).map(({ name, calls }) => [name, calls]));
  }),
  asHistogram(
    by(
      'kind',
      'command_duration_seconds',
      `How long a client waited for a read or a write, forwarding and commit included. One in ${LATENCY_SAMPLING} is timed.`,
      ({ latencies }) => ({ read: inSeconds(latencies.readsMs), write: inSeconds(latencies.writesMs) }),
    ),
  ),
  by('code', 'error_replies_total', 'Errors, counted on the member that made the reply.', (s) => s.errors.byCode()),
  single('forwarded_commands_total', 'Commands sent on to a leader.', (s) => s.counters.forwardedCommands),
  single('cross_shard_attempts_total', 'Cross-shard transactions begun. Several commands may share one.', (s) => {
    return s.member.executor.counters.transactions;
  }),
  by('outcome', 'cross_shard_commits_total', 'Their commits: committed, aborted or unknown.', (s) => {
    const { committed, lost, unknown } = s.member.executor.outcomes;
    return { committed, aborted: lost, unknown };
  }),
  single('keyspace_hits_total', 'Reads that found their key.', (s) => s.keyspace.counters.hits),
  single('keyspace_misses_total', 'Reads that did not find their key.', (s) => s.keyspace.counters.misses),
  single('expired_keys_total', 'Keys deleted at their deadline.', (s) => s.keyspace.counters.expiredKeys),
];

const ACCESS: readonly Metric<Services>[] = [
  single('auth_failures_total', 'Logins refused.', (s) => s.counters.accessDenials.auth),
  by('reason', 'acl_denials_total', 'Commands refused to a user, for the command, a key or a channel.', (s) => {
    const { command, key, channel } = s.counters.accessDenials;
    return { command, key, channel };
  }),
];

const MEMORY: readonly Metric<Services>[] = [
  single('memory_limit_bytes', 'What the process may use: max-memory-bytes.', (s) => s.options.maxMemoryBytes),
  single('key_memory_bytes', 'What the keys and the elements of collections take.', (s) => s.member.keyRoom.usedBytes),
  single('key_memory_limit_bytes', 'The room for them on the voter with least.', (s) => s.member.keyRoom.limitBytes),
  single('memory_full', '1 while new keys are refused for lack of memory.', ({ member }) => {
    return member.keyRoom.full || member.meter.collector.exhausted;
  }),
  single('client_buffer_bytes', "What clients' requests and replies take.", (s) => s.clientBudget.usedBytes),
  single('client_buffer_limit_bytes', 'The most that they may take.', (s) => s.clientBudget.limits.clientBytes),
  single('evicted_clients_total', 'Clients closed to keep within that.', (s) => s.clientBudget.evictions),
];

const REPLICATION: readonly Metric<Services>[] = [
  single('linked_peers', 'Other members that there is a link to.', (s) => s.member.peers.linked().length),
  single('snapshots_sent_total', 'Snapshots delivered.', (s) => s.member.snapshotSender.counters.sent),
  single('snapshots_failed_total', 'Snapshots not delivered.', (s) => s.member.snapshotSender.counters.failed),
  single('snapshot_sent_bytes_total', 'Bytes of snapshots sent.', (s) => s.member.snapshotSender.counters.sentBytes),
  single('snapshots_installed_total', 'Snapshots installed.', (s) => s.member.snapshotReceiver.counters.installed),
  single('digest_checks_total', "Comparisons of a shard's replicas.", (s) => s.member.digests.counters.comparisons),
  single('digest_mismatches_total', 'Those in which they differed.', (s) => s.member.digests.counters.mismatches),
];

const STORAGE: readonly Metric<Services>[] = [
  asHistogram(
    single('wal_sync_duration_seconds', 'How long each sync of the write-ahead log took.', (s) => {
      return inSeconds(s.member.set.wal?.counters.syncMs);
    }),
  ),
  asHistogram(
    single('wal_batch_bytes', 'What each sync made durable.', (s) => inBytes(s.member.set.wal?.counters.batchBytes)),
  ),
  single('wal_durable', '1 if a write is synced before it is acknowledged.', (s) => s.options.sync === 'batch'),
  single('wal_entries_total', 'Entries written to the log.', (s) => s.member.set.wal?.counters.entries),
  single('wal_written_bytes_total', 'Bytes written to the log.', (s) => s.member.set.wal?.counters.writtenBytes),
  single('wal_size_bytes', 'The size of the log on disk.', (s) => s.member.set.wal?.sizeBytes),
  single('cache_size_bytes', 'Memory that holds recently used values.', (s) => s.member.set.stores.cache.sizeBytes),
  single('cache_capacity_bytes', 'The most that it may be.', (s) => s.member.set.stores.cache.capacityBytes),
  single('cold_reads_total', 'Waits of a command for a slow read.', (s) => s.member.executor.counters.coldReads),
  single('compaction_failures_total', 'Compactions that failed.', (s) => s.member.set.stores.compaction.failures),
  single('corruptions_total', 'Damaged records and stores found.', (s) => s.member.set.stores.damageCount),
  single('disk_size_bytes', "The size of the data directory's file system.", (s) => diskSizeBytes(s.options.dataDir)),
  single('disk_free_bytes', 'The room left on it.', (s) => s.member.set.stores.budget.freeBytes),
  single('disk_full', '1 while writes are refused for lack of room.', (s) => s.member.set.full),
];

/** By the headings of the reference. */
export const MEMBER_METRICS: Readonly<Record<string, readonly Metric<Services>[]>> = {
  Clients: CLIENTS,
  Commands: COMMANDS,
  Access: ACCESS,
  Memory: MEMORY,
  Replication: REPLICATION,
  Storage: STORAGE,
};

export interface ShardReadings extends ShardStatus {
  readonly replica: Shard;
}

export function shardReadings({ member }: Services, { shards }: MemberStatus): ShardReadings[] {
  return shards.map((status) => ({ ...status, replica: member.routing.shards[status.shard] }));
}

function ofShard(name: string, help: string, read: (shard: ShardReadings) => Value): Metric<readonly ShardReadings[]> {
  return labelled(`shard_${name}`, ['shard'], help, (shards) => shards.map((s) => [[String(s.shard)], read(s)]));
}

export const SHARD_METRICS: readonly Metric<readonly ShardReadings[]>[] = [
  labelled('shard_role', ['shard', 'role'], "1 for this member's role: voter, promotable or non_voter.", (shards) =>
    shards.flatMap(({ shard, replica }) =>
      ['voter', 'promotable', 'non_voter'].map((role) => [[String(shard), role], replica.role === role] as const),
    ),
  ),
  ofShard('is_leader', '1 if this member leads.', (s) => s.replica.leading),
  ofShard('has_leader', '1 if this member knows a leader.', (s) => s.leader !== null),
  ofShard('term', 'The Raft term.', (s) => s.term),
  ofShard('elections_total', 'Elections that this member stood in.', (s) => s.replica.raft.counters.elections),
  ofShard('leader_changes_total', 'Terms whose leader it came to know.', (s) => s.replica.raft.counters.leaders),
  ofShard('voters', 'The voters in the group.', (s) => s.members.filter(({ role }) => role === 'voter').length),
  ofShard('live_voters', 'The voters that answer. Only the leader gives it.', (s) => {
    return s.replica.leading ? s.members.filter(({ role, live }) => role === 'voter' && live).length : undefined;
  }),
  ofShard('commit_index', 'The last entry known to be committed.', (s) => s.commitIndex),
  ofShard('applied_index', 'The last entry applied to the store.', (s) => s.appliedIndex),
  ofShard('lag_entries', 'Entries that the leader is known to have committed, and that are not applied here.', (s) => {
    return Math.max(0, s.replica.raft.leaderCommitIndex - s.appliedIndex);
  }),
  ofShard('caught_up', '1 if it leads, or was level with its leader in the last 5 s.', (s) => s.replica.caughtUp),
  ofShard('wants_snapshot', '1 while its replica needs to be replaced.', (s) => s.replica.raft.wantsSnapshot),
  ofShard('keys', 'Keys in all databases.', ({ replica }) => {
    return replica.readable ? databaseCounts(replica.store).reduce((sum, { keys }) => sum + keys, 0) : undefined;
  }),
  ofShard('records', 'Live records, the elements of collections included.', (s) => s.storage.records),
  ofShard('key_directory_bytes', 'Memory that indexes them.', (s) => s.replica.store.counters().keyDirectoryBytes),
  ofShard('cache_hits_total', 'Values read from memory.', (s) => s.replica.store.counters().cacheHits),
  ofShard('cache_misses_total', 'Values read from the disk.', (s) => s.replica.store.counters().diskReads),
  ofShard('segments', 'Segment files.', (s) => s.storage.segments),
  ofShard('live_bytes', 'Bytes of live records on disk.', (s) => s.storage.liveBytes),
  ofShard('dead_bytes', 'Bytes that compaction could reclaim.', (s) => s.storage.deadBytes),
  ofShard('compacting', '1 while compaction runs or waits for its turn.', (s) => s.compaction.state === 'running'),
  ofShard('compactions_total', 'Compactions completed.', (s) => s.compaction.completedRuns),
  ofShard('reclaimed_bytes_total', 'Bytes reclaimed by compaction.', (s) => s.compaction.reclaimedBytes),
];

/** A failing disk is when the other metrics are wanted most, so it does not fail the scrape. */
function diskSizeBytes(directory: string): number | undefined {
  try {
    const { blocks, bsize } = statfsSync(directory);
    return blocks * bsize;
  } catch {
    return undefined;
  }
}
