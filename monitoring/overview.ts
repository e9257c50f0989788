import { dashboard, graph, stat } from './panels.ts';
import { DISK_FREE_SHARE, members, quantile, rate, SPARE_VOTERS, sum } from './queries.ts';

const DAY_SECONDS = 86_400;

function latency(fraction: number, kind: 'read' | 'write'): string {
  return quantile(fraction, members('firkin_command_duration_seconds_bucket', `kind="${kind}"`));
}

/** `increase` alone would miss what a member counted as it started, before its first scrape. */
function inLastDay(name: string): string {
  const isYoung = `time() - ${members('process_start_time_seconds')} < ${DAY_SECONDS}`;
  return sum(`(${members(name)} > 0 and ${isYoung}) or ceil(increase(${members(name)}[1d]))`);
}

const VERDICT = [
  stat({
    title: 'Serving',
    description: 'Whether every shard has a leader. Without one, its commands wait and then get -TRYAGAIN.',
    unit: 'none',
    query: `min(max by (shard) (${members('firkin_shard_has_leader')})) or vector(0)`,
    colours: ['red', [1, 'green']],
    words: { 0: 'No', 1: 'Yes' },
  }),
  stat({
    title: 'Spare voters',
    description: 'How many more voters the weakest shard can lose and still serve.',
    unit: 'none',
    query: `min(${SPARE_VOTERS}) or vector(-1)`,
    colours: ['red', [0, 'orange'], [1, 'green']],
    words: { [-1]: 'No quorum' },
  }),
  stat({
    title: 'Durable',
    description: 'Whether every member syncs a write before it acknowledges it, as it does with sync set to batch.',
    unit: 'none',
    query: `min(${members('firkin_wal_durable')})`,
    colours: ['orange', [1, 'green']],
    words: { 0: 'No', 1: 'Yes' },
  }),
  stat({
    title: 'Damage',
    description: 'Damaged records, and comparisons in which replicas differed, in the last day.',
    unit: 'short',
    query: `${inLastDay('firkin_corruptions_total')} + ${inLastDay('firkin_digest_mismatches_total')}`,
    colours: ['green', [1, 'red']],
    words: { 0: 'None' },
  }),
  stat({
    title: 'Disk free',
    description: 'On the fullest member.',
    unit: 'percentunit',
    query: `min(${DISK_FREE_SHARE})`,
    colours: ['red', [0.1, 'orange'], [0.25, 'green']],
  }),
  stat({
    title: 'Write p99',
    description: 'How long clients wait for a write, forwarding and commit included.',
    unit: 's',
    query: latency(0.99, 'write'),
    colours: ['green', [0.05, 'orange'], [0.25, 'red']],
    absent: 'idle',
  }),
  stat({
    title: 'Read p99',
    description: "How long clients wait for a read, forwarding and the leader's confirmation included.",
    unit: 's',
    query: latency(0.99, 'read'),
    colours: ['green', [0.025, 'orange'], [0.25, 'red']],
    absent: 'idle',
  }),
  stat({
    title: 'Not served',
    description: 'Commands that got -TRYAGAIN, -UNCERTAIN or -OOM, which are no fault of the client.',
    unit: 'ops',
    query: rate(members('firkin_error_replies_total', 'code=~"TRYAGAIN|UNCERTAIN|OOM"')),
    colours: ['green', [0.001, 'red']],
  }),
];

const COMMANDS = [
  graph({
    title: 'Commands',
    description: 'What clients send, over all members.',
    unit: 'ops',
    queries: { '{{command}}': `${rate(members('firkin_commands_total'), 'command')} > 0` },
    stacked: true,
  }),
  graph({
    title: 'Latency',
    description: 'From taking a command up until its reply goes to the socket. Commands that block are left out.',
    unit: 's',
    queries: {
      'write p99': latency(0.99, 'write'),
      'write p50': latency(0.5, 'write'),
      'read p99': latency(0.99, 'read'),
      'read p50': latency(0.5, 'read'),
    },
  }),
  graph({
    title: 'Errors',
    description: 'Error replies by their first word. TRYAGAIN and UNCERTAIN come with a change of leader.',
    unit: 'ops',
    queries: { '{{code}}': rate(members('firkin_error_replies_total'), 'code') },
  }),
];

const ROUTING = [
  graph({
    title: 'Forwarded commands',
    description: 'Commands that a member relayed to a leader. Each pipeline of them costs one more hop.',
    unit: 'ops',
    queries: { '{{instance}}': rate(members('firkin_forwarded_commands_total'), 'instance') },
  }),
  graph({
    title: 'Cross-shard commits',
    description: 'Two-phase commits by how they ended. Keys with a common {hash tag} need none.',
    unit: 'ops',
    queries: { '{{outcome}}': rate(members('firkin_cross_shard_commits_total'), 'outcome') },
  }),
  graph({
    title: 'Keyspace',
    description: 'Reads that found their key and that did not, and keys that reached their deadline.',
    unit: 'ops',
    queries: {
      hits: rate(members('firkin_keyspace_hits_total')),
      misses: rate(members('firkin_keyspace_misses_total')),
      expired: rate(members('firkin_expired_keys_total')),
    },
  }),
];

const CLIENTS = [
  graph({
    title: 'Clients',
    description: 'Open connections to each member, and how many in all wait in a blocking command.',
    unit: 'short',
    queries: { '{{instance}}': members('firkin_connected_clients'), blocked: sum(members('firkin_blocked_clients')) },
  }),
  graph({
    title: 'New connections',
    description: 'A steady rate means clients without a pool. Refusals come from max-clients or protected mode.',
    unit: 'cps',
    queries: {
      made: rate(members('firkin_connections_total')),
      refused: rate(members('firkin_rejected_connections_total')),
    },
  }),
  graph({
    title: 'Client traffic',
    description: 'Bytes from and to clients, over all members.',
    unit: 'binBps',
    queries: {
      received: rate(members('firkin_client_received_bytes_total')),
      sent: rate(members('firkin_client_sent_bytes_total')),
    },
  }),
];

const SECURITY = [
  graph({
    title: 'Refusals',
    description: 'Wrong passwords, commands that a user may not run, and TLS handshakes that did not complete.',
    unit: 'cps',
    queries: {
      login: rate(members('firkin_auth_failures_total')),
      'ACL: {{reason}}': rate(members('firkin_acl_denials_total'), 'reason'),
      'TLS: {{listener}}': rate(members('firkin_tls_handshake_failures_total'), 'listener'),
    },
  }),
  graph({
    title: 'Certificates expire in',
    description: 'The first to expire of the certificates and CAs in use. Without TLS there is no line.',
    unit: 's',
    queries: {
      '{{listener}}': `min by (listener) (${members('firkin_certificate_expiry_timestamp_seconds')}) - time()`,
    },
  }),
];

const PROCESSES = [
  graph({
    title: 'Main thread busy',
    description: 'One thread runs all commands of a member. Near 100% it is the limit, however many cores there are.',
    unit: 'percentunit',
    queries: { '{{instance}}': rate(members('firkin_event_loop_busy_seconds_total'), 'instance') },
  }),
  graph({
    title: 'Event-loop delay p99',
    description: 'How long work waits for that thread: behind a slow command, a garbage collection or a CPU limit.',
    unit: 's',
    queries: { '{{instance}}': quantile(0.99, members('firkin_event_loop_delay_seconds_bucket'), 'instance') },
  }),
  graph({
    title: 'Memory',
    description: 'What each process holds, against max-memory-bytes.',
    unit: 'bytes',
    queries: {
      '{{instance}}': members('process_resident_memory_bytes'),
      limit: `min(${members('firkin_memory_limit_bytes')})`,
    },
  }),
  graph({
    title: 'Memory for keys',
    description: 'The share of it that is in use. At 100% new keys are refused; nothing is evicted.',
    unit: 'percentunit',
    queries: { '{{instance}}': `${members('firkin_key_memory_bytes')} / ${members('firkin_key_memory_limit_bytes')}` },
  }),
];

export const OVERVIEW = dashboard({
  uid: 'firkin-overview',
  title: 'Firkin / Overview',
  description: 'Whether a cluster is safe and fast, and what its clients do.',
  clustersFrom: 'up',
  rows: {
    'Is the data safe, and the cluster fast?': VERDICT,
    Commands: COMMANDS,
    Routing: ROUTING,
    Clients: CLIENTS,
    Processes: PROCESSES,
    Security: SECURITY,
  },
});
