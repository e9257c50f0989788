import { dashboard, graph } from './panels.ts';
import { lastTenMinutes, members, rate, SPARE_VOTERS, sum } from './queries.ts';

const LEADERSHIP = [
  graph({
    title: 'Shards led',
    description: 'By default one member leads them all. A dip in the total is a shard without a leader.',
    unit: 'none',
    queries: { '{{instance}}': sum(members('firkin_shard_is_leader'), 'instance') },
    stacked: true,
  }),
  graph({
    title: 'Term',
    description: 'It rises with each election, a planned transfer included.',
    unit: 'none',
    queries: { 'shard {{shard}}': `max by (shard) (${members('firkin_shard_term')})` },
  }),
  graph({
    title: 'Elections in 10 minutes',
    description: 'Over all shards. More elections than new leaders means that some ended without a winner.',
    unit: 'none',
    queries: {
      elections: lastTenMinutes(members('firkin_shard_elections_total')),
      'new leaders': `max(${lastTenMinutes(members('firkin_shard_leader_changes_total'), 'instance')})`,
    },
  }),
];

const MEMBERSHIP = [
  graph({
    title: 'Spare voters',
    description: 'How many more voters each shard can lose. A gap is a time without a leader.',
    unit: 'none',
    queries: { 'shard {{shard}}': `min by (shard) (${SPARE_VOTERS})` },
  }),
  graph({
    title: 'Roles',
    description: 'Members by their role in shard 0. A promotable one is catching up, and then becomes a voter.',
    unit: 'none',
    queries: { '{{role}}': sum(members('firkin_shard_role', 'shard="0"'), 'role') },
    stacked: true,
  }),
  graph({
    title: 'Links',
    description: 'The other members that each can reach. A partition shows as members that are up with too few.',
    unit: 'none',
    queries: { '{{instance}}': members('firkin_linked_peers') },
  }),
];

const REPLICATION = [
  graph({
    title: 'Entries committed',
    description:
      'An entry holds all that a shard wrote in one turn of the event loop, so it is many commands under load.',
    unit: 'cps',
    queries: { 'shard {{shard}}': `max by (shard) (deriv(${members('firkin_shard_commit_index')}[$__rate_interval]))` },
  }),
  graph({
    title: 'Lag',
    description: 'Entries that a member knows to be committed and has not applied, in its worst shard.',
    unit: 'short',
    queries: { '{{instance}}': `max by (instance) (${members('firkin_shard_lag_entries')})` },
  }),
  graph({
    title: 'Shards behind',
    description: 'Shards in which a member has not been level with a leader for 5 seconds. It is then not ready.',
    unit: 'none',
    queries: { '{{instance}}': sum(`1 - ${members('firkin_shard_caught_up')}`, 'instance') },
  }),
];

const REPAIR = [
  graph({
    title: 'Snapshots in 10 minutes',
    description: 'A member gets one when it is too far behind for the log, or has found damage.',
    unit: 'none',
    queries: {
      sent: lastTenMinutes(members('firkin_snapshots_sent_total')),
      failed: lastTenMinutes(members('firkin_snapshots_failed_total')),
      installed: lastTenMinutes(members('firkin_snapshots_installed_total')),
      'wanted now': sum(members('firkin_shard_wants_snapshot')),
    },
  }),
  graph({
    title: 'Snapshot traffic',
    description: 'What each member sends. The setting snapshot-bytes-per-second limits it.',
    unit: 'binBps',
    queries: { '{{instance}}': rate(members('firkin_snapshot_sent_bytes_total'), 'instance') },
  }),
  graph({
    title: 'Digests in 10 minutes',
    description: 'Each hour a leader has the replicas compared at one index. They must never differ.',
    unit: 'none',
    queries: {
      compared: lastTenMinutes(members('firkin_digest_checks_total')),
      differed: lastTenMinutes(members('firkin_digest_mismatches_total')),
    },
  }),
];

export const RAFT = dashboard({
  uid: 'firkin-raft',
  title: 'Firkin / Raft',
  description: "Who leads a cluster's shards, and how well the others follow.",
  clustersFrom: 'up',
  rows: { Leadership: LEADERSHIP, Membership: MEMBERSHIP, Replication: REPLICATION, Repair: REPAIR },
});
