/** INFO. It answers from this member alone, so that it works without a quorum. What Firkin does not know is left out. */
import { release, type } from 'node:os';
import { defineCommands } from '../../commands/command.ts';
import { DATABASES } from '../../host/limits.ts';
import type { MemoryUsage } from '../../host/memory.ts';
import { parseAddress } from '../../host/network.ts';
import { databaseCounts } from '../../keyspace/databases.ts';
import type { Reply } from '../../resp/reply.ts';
import type { RunSession } from '../served-command.ts';
import type { Services } from '../services.ts';
import type { Session } from '../session.ts';
import { REDIS_VERSION } from './handshake.ts';

type Fields = Record<string, string | number>;

const SECONDS_A_DAY = 86_400;
const UNITS = ['K', 'M', 'G', 'T'];

export function formatFields(fields: Fields): string {
  return Object.entries(fields)
    .map(([name, value]) => `${name}:${value}\r\n`)
    .join('');
}

/** The sum of the shards' applied indexes, which grows with every write as Redis's offset does. */
export function replicationOffset({ member }: Services): number {
  return member.routing.shards.reduce((sum, shard) => sum + shard.appliedIndex, 0);
}

/** When all that had been acknowledged was last known to be on disk, in seconds since 1970. */
export function lastSaveSeconds({ host: { clock }, options, statistics }: Services): number {
  const unsureMs = { batch: 0, periodic: options.syncIntervalMs, lazy: Infinity }[options.sync];
  return Math.floor((clock.wallMs() - Math.min(unsureMs, clock.monotonicMs() - statistics.startedMs)) / 1000);
}

/** The heap, and the typed arrays and buffers that hold keys and cached values. */
export function usedMemoryBytes({ heapBytes, bufferBytes }: MemoryUsage): number {
  return heapBytes + bufferBytes;
}

function size(name: string, sizeBytes: number): Fields {
  const power = UNITS.findLastIndex((_, i) => sizeBytes >= 1024 ** (i + 1));
  const human = power < 0 ? `${sizeBytes}B` : (sizeBytes / 1024 ** (power + 1)).toFixed(2) + UNITS[power];
  return { [name]: sizeBytes, [`${name}_human`]: human };
}

function server({ host: { clock }, options, member, statistics }: Services, session: Session): Fields {
  const uptimeSeconds = Math.floor((clock.monotonicMs() - statistics.startedMs) / 1000);
  return {
    redis_version: REDIS_VERSION,
    firkin_version: options.version,
    redis_mode: options.clusterAware ? 'cluster' : 'standalone',
    os: `${type()} ${release()} ${process.arch}`,
    arch_bits: process.arch.includes('64') ? 64 : 32,
    process_id: process.pid,
    run_id: member.incarnation.padStart(40, '0'),
    tcp_port: parseAddress(session.localAddress)?.port ?? options.port,
    server_time_usec: clock.wallMs() * 1000,
    uptime_in_seconds: uptimeSeconds,
    uptime_in_days: Math.floor(uptimeSeconds / SECONDS_A_DAY),
  };
}

function clients({ sessions, options }: Services): Fields {
  let blocked = 0;
  for (const { wait } of sessions.values()) if (wait !== undefined) blocked++;
  return {
    connected_clients: sessions.size,
    maxclients: options.maxClients,
    blocked_clients: blocked,
    tracking_clients: 0,
  };
}

function memory({ host, options, member: { keyRoom }, clientBudget, limits }: Services): Fields {
  const usage = host.memory.usage();
  return {
    ...size('used_memory', usedMemoryBytes(usage)),
    ...size('used_memory_rss', usage.residentBytes),
    // Only the peak of the resident size is known, and it bounds the other.
    ...size('used_memory_peak', process.resourceUsage().maxRSS * 1024),
    ...size('used_memory_keys', keyRoom.usedBytes),
    mem_clients_normal: clientBudget.usedBytes,
    ...size('maxmemory', options.maxMemoryBytes),
    ...size('maxmemory_keys', keyRoom.limitBytes),
    ...size('maxmemory_clients', limits.clientBytes),
    maxmemory_policy: 'noeviction',
  };
}

function persistence(services: Services): Fields {
  return {
    loading: 0,
    async_loading: 0,
    rdb_bgsave_in_progress: 0,
    rdb_last_save_time: lastSaveSeconds(services),
    aof_enabled: 1,
    aof_rewrite_in_progress: Number(
      services.member.status().shards.some(({ compaction }) => compaction.state === 'running'),
    ),
    aof_last_write_status: services.member.set.full ? 'err' : 'ok',
  };
}

function stats({ statistics, broker: { topics } }: Services): Fields {
  return {
    ...statistics.totals(),
    instantaneous_ops_per_sec: statistics.commandsPerSecond,
    evicted_keys: 0,
    pubsub_channels: topics.count('channel'),
    pubsub_patterns: topics.count('pattern'),
    pubsubshard_channels: topics.count('shard'),
  };
}

/** Every member takes writes, which is what clients mean by a master. The section `Firkin` tells of Raft. */
function replication(services: Services): Fields {
  return { role: 'master', connected_slaves: 0, master_repl_offset: replicationOffset(services) };
}

function cpu(): Fields {
  const { system, user } = process.cpuUsage();
  return { used_cpu_sys: (system / 1e6).toFixed(6), used_cpu_user: (user / 1e6).toFixed(6) };
}

function commandStats({ statistics }: Services): Fields {
  return Object.fromEntries(
    statistics.commands().map(({ name, calls, runs, spentMs }) => {
      const spentUs = Math.round(spentMs * 1000);
      return [`cmdstat_${name}`, `calls=${calls},usec=${spentUs},usec_per_call=${(spentUs / (runs || 1)).toFixed(2)}`];
    }),
  );
}

function firkin({ member, options }: Services): Fields {
  const { id, clusterId, state, ready, shards } = member.status();
  const perShard = shards.map(({ shard, leader, term, appliedIndex, members }): [string, string] => [
    `shard${shard}`,
    `leader=${leader ?? 'none'},term=${term},applied_index=${appliedIndex},members=${members.length}`,
  ]);
  return {
    member_id: id,
    member_state: state,
    member_ready: Number(ready),
    cluster_id: clusterId ?? 'none',
    sync: options.sync,
    ...Object.fromEntries(perShard),
  };
}

/** Redis estimates `avg_ttl`, and says 0 while it has no estimate. */
function keyspace({ member }: Services): Fields {
  const shards = member.routing.shards.filter(({ readable }) => readable).map(({ store }) => databaseCounts(store));
  const fields: Fields = {};
  for (let db = 0; db < DATABASES; db++) {
    const keys = shards.reduce((sum, counts) => sum + counts[db].keys, 0);
    const expiring = shards.reduce((sum, counts) => sum + counts[db].expiring, 0);
    if (keys > 0) fields[`db${db}`] = `keys=${keys},expires=${expiring},avg_ttl=0`;
  }
  return fields;
}

const SECTIONS: Record<string, (services: Services, session: Session) => Fields> = {
  Server: server,
  Clients: clients,
  Memory: memory,
  Persistence: persistence,
  Stats: stats,
  Replication: replication,
  CPU: cpu,
  Modules: () => ({}),
  Commandstats: commandStats,
  Cluster: ({ options }) => ({ cluster_enabled: Number(options.clusterAware) }),
  Firkin: firkin,
  Keyspace: keyspace,
};

function info(session: Session, args: readonly Buffer[], reply: Reply): void {
  const asked = new Set(
    args.length === 1 ? ['default'] : args.slice(1).map((arg) => arg.toString('latin1').toLowerCase()),
  );
  const wantsAll = asked.has('all') || asked.has('everything');
  const isWanted = (title: string): boolean =>
    wantsAll || asked.has(title.toLowerCase()) || (asked.has('default') && title !== 'Commandstats');
  const sections = Object.entries(SECTIONS)
    .filter(([title]) => isWanted(title))
    .map(([title, fieldsOf]) => `# ${title}\r\n${formatFields(fieldsOf(session.services, session))}`);
  reply.verbatim('txt', sections.join('\r\n'));
}

export const INFO_COMMANDS = defineCommands<RunSession>('server', [
  {
    name: 'info',
    arity: -1,
    flags: ['loading', 'stale'],
    categories: ['dangerous'],
    summary: 'Describes this member.',
    differs:
      "Fields that have no meaning here are left out. Every member is a `master`. Keys are counted in this member's " +
      'replicas, which may be a moment behind.',
    run: info,
  },
]);
