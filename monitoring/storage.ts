import { dashboard, graph } from './panels.ts';
import { DISK_FREE_SHARE, lastTenMinutes, members, quantile, rate, sum } from './queries.ts';

const LIVE_BYTES = sum(members('firkin_shard_live_bytes'), 'instance');
const DEAD_BYTES = sum(members('firkin_shard_dead_bytes'), 'instance');
const CACHE_HITS = rate(members('firkin_shard_cache_hits_total'), 'instance');
const CACHE_MISSES = rate(members('firkin_shard_cache_misses_total'), 'instance');

const LOG = [
  graph({
    title: 'Sync time',
    description: 'How long a sync of the write-ahead log takes. A write waits for one on a majority.',
    unit: 's',
    queries: {
      '{{instance}} p99': quantile(0.99, members('firkin_wal_sync_duration_seconds_bucket'), 'instance'),
      '{{instance}} p50': quantile(0.5, members('firkin_wal_sync_duration_seconds_bucket'), 'instance'),
    },
  }),
  graph({
    title: 'Syncs',
    description: "Compare it with the volume's limit of operations a second.",
    unit: 'ops',
    queries: { '{{instance}}': rate(members('firkin_wal_sync_duration_seconds_count'), 'instance') },
  }),
  graph({
    title: 'Batch size',
    description: 'What one sync makes durable. It grows with load, and with a slower disk.',
    unit: 'bytes',
    queries: {
      p99: quantile(0.99, members('firkin_wal_batch_bytes_bucket')),
      p50: quantile(0.5, members('firkin_wal_batch_bytes_bucket')),
    },
  }),
  graph({
    title: 'Written to the log',
    description: 'The same records are written once more, to the segments.',
    unit: 'binBps',
    queries: { '{{instance}}': rate(members('firkin_wal_written_bytes_total'), 'instance') },
  }),
];

const DATA = [
  graph({
    title: 'Keys',
    description: 'In all databases. One shard far above the others means a much-used hash tag.',
    unit: 'short',
    queries: { 'shard {{shard}}': `max by (shard) (${members('firkin_shard_keys')})` },
    stacked: true,
  }),
  graph({
    title: 'Disk used',
    description: 'Live records, dead ones that compaction can reclaim, and the log, each on the member with the most.',
    unit: 'bytes',
    queries: {
      live: `max(${LIVE_BYTES})`,
      dead: `max(${DEAD_BYTES})`,
      log: `max(${members('firkin_wal_size_bytes')})`,
    },
    stacked: true,
  }),
  graph({
    title: 'Disk free',
    description: 'Writes that add data are refused shortly before it runs out.',
    unit: 'percentunit',
    queries: { '{{instance}}': DISK_FREE_SHARE },
  }),
  graph({
    title: 'Damage in 10 minutes',
    description: 'Records and stores that failed their checksum. A member with peers repairs itself by a snapshot.',
    unit: 'none',
    queries: { '{{instance}}': lastTenMinutes(members('firkin_corruptions_total'), 'instance') },
  }),
];

const MEMORY = [
  graph({
    title: 'Cache hit rate',
    description: 'The share of values that were read from memory. A member that serves no reads has no line.',
    unit: 'percentunit',
    queries: { '{{instance}}': `${CACHE_HITS} / (${CACHE_HITS} + ${CACHE_MISSES})` },
  }),
  graph({
    title: 'Disk reads',
    description: 'Values that were not in the cache, and of those the ones so slow that a command waited off the loop.',
    unit: 'ops',
    queries: { '{{instance}}': CACHE_MISSES, slow: rate(members('firkin_cold_reads_total')) },
  }),
  graph({
    title: 'Cache size',
    description: 'A full cache is normal. Raise cache-bytes if the hit rate is low too.',
    unit: 'bytes',
    queries: {
      '{{instance}}': members('firkin_cache_size_bytes'),
      capacity: `min(${members('firkin_cache_capacity_bytes')})`,
    },
  }),
  graph({
    title: 'Key directory',
    description: 'The memory that indexes every key and every element of a collection.',
    unit: 'bytes',
    queries: { '{{instance}}': sum(members('firkin_shard_key_directory_bytes'), 'instance') },
  }),
];

const COMPACTION = [
  graph({
    title: 'Dead share',
    description: "The share of a member's segments that compaction can reclaim. A saw-tooth is healthy.",
    unit: 'percentunit',
    queries: { '{{instance}}': `${DEAD_BYTES} / (${DEAD_BYTES} + ${LIVE_BYTES})` },
  }),
  graph({
    title: 'Reclaimed',
    description: 'What compaction frees.',
    unit: 'binBps',
    queries: { '{{instance}}': rate(members('firkin_shard_reclaimed_bytes_total'), 'instance') },
  }),
  graph({
    title: 'Compactions in 10 minutes',
    description: 'A run covers one shard of one member.',
    unit: 'none',
    queries: {
      completed: lastTenMinutes(members('firkin_shard_compactions_total')),
      failed: lastTenMinutes(members('firkin_compaction_failures_total')),
      'running or waiting now': sum(members('firkin_shard_compacting')),
    },
  }),
  graph({
    title: 'Segments',
    description: 'Each is an open file.',
    unit: 'short',
    queries: { '{{instance}}': sum(members('firkin_shard_segments'), 'instance') },
  }),
];

export const STORAGE = dashboard({
  uid: 'firkin-storage',
  title: 'Firkin / Storage',
  description: "The log, the segments and the cache of a cluster's members.",
  clustersFrom: 'up',
  rows: { 'Write-ahead log': LOG, Data: DATA, 'Cache and index': MEMORY, Compaction: COMPACTION },
});
