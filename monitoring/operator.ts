import { dashboard, graph, stat } from './panels.ts';
import { clusters, lastTenMinutes, quantile, rate, sum } from './queries.ts';

const EACH = 'namespace, firkin_cluster';
const NAME = '{{namespace}}/{{firkin_cluster}}';

function own(name: string): string {
  return `${name}{job="firkin-operator"}`;
}

function condition(type: string): string {
  return clusters('firkin_operator_cluster_condition', `condition="${type}"`);
}

const VERDICT = [
  stat({
    title: 'At work',
    description: 'Whether an operator holds the lease. Clusters serve and fail over without one.',
    unit: 'none',
    query: `max(${own('firkin_operator_leader')}) or vector(0)`,
    colours: ['red', [1, 'green']],
    words: { 0: 'No', 1: 'Yes' },
  }),
  stat({
    title: 'Clusters',
    description: 'The chosen resources.',
    unit: 'none',
    query: `count(${clusters('firkin_operator_cluster_members')})`,
  }),
  stat({
    title: 'Not ready',
    description: 'Clusters that are not yet as their spec asks.',
    unit: 'none',
    query: sum(`1 - ${condition('Ready')}`),
    colours: ['green', [1, 'orange']],
  }),
  stat({
    title: 'Stalled',
    description: 'Clusters that need a person. `kubectl get firkin -A -o wide` says why.',
    unit: 'none',
    query: sum(condition('Stalled')),
    colours: ['green', [1, 'red']],
  }),
  stat({
    title: 'Backup overdue by',
    description: 'The longest that a scheduled backup has been due without succeeding.',
    unit: 's',
    query: `clamp_min(time() - min(${clusters('firkin_operator_backup_due_timestamp_seconds')}), 0)`,
    colours: ['green', [3600, 'orange'], [7200, 'red']],
    words: { 0: 'On time' },
    absent: 'no schedule',
  }),
  stat({
    title: 'Certificates expire in',
    description: 'The first to expire of those that the operator issues. It renews them with months to spare.',
    unit: 's',
    query: `min(${clusters('firkin_operator_certificate_expiry_timestamp_seconds')}) - time()`,
    colours: ['red', [14 * 86_400, 'orange'], [60 * 86_400, 'green']],
  }),
];

const WORK = [
  graph({
    title: 'Reconciles',
    description: 'A pass observes a cluster and takes one step at most. A cluster at rest gets one every 10 seconds.',
    unit: 'ops',
    queries: { '{{result}}': rate(clusters('firkin_operator_reconciles_total'), 'result') },
  }),
  graph({
    title: 'Errors in 10 minutes',
    description: "Passes that failed. The operator's log has the causes.",
    unit: 'none',
    queries: { [NAME]: lastTenMinutes(clusters('firkin_operator_reconciles_total', 'result="error"'), EACH) },
  }),
  graph({
    title: 'Steps',
    description: 'The changes that this operator has made or tried since it took the lease. Each success is an Event.',
    unit: 'none',
    queries: { '{{step}}: {{result}}': `${sum(clusters('firkin_operator_steps_total'), 'step, result')} > 0` },
  }),
  graph({
    title: 'Reconcile time',
    description: 'Over all clusters. A member that does not answer adds 3 seconds.',
    unit: 's',
    queries: {
      p99: quantile(0.99, own('firkin_operator_reconcile_duration_seconds_bucket')),
      p50: quantile(0.5, own('firkin_operator_reconcile_duration_seconds_bucket')),
    },
  }),
];

const CLUSTERS = [
  graph({
    title: 'Voters missing',
    description: 'Those that the spec asks for, less those that are healthy.',
    unit: 'none',
    queries: {
      [NAME]: `${clusters('firkin_operator_cluster_members')} - ${clusters('firkin_operator_cluster_ready_members')}`,
    },
  }),
  graph({
    title: 'Age of the last backup',
    description: 'The writes that a restore would lose.',
    unit: 's',
    queries: { [NAME]: `time() - ${clusters('firkin_operator_backup_last_success_timestamp_seconds')}` },
  }),
  graph({
    title: "Operator's CPU",
    description: 'As a share of one core.',
    unit: 'percentunit',
    queries: { '{{instance}}': rate(own('process_cpu_seconds_total'), 'instance') },
  }),
  graph({
    title: "Operator's memory",
    description: "Compare it with the limit in the chart's value resources.",
    unit: 'bytes',
    queries: { '{{instance}}': own('process_resident_memory_bytes') },
  }),
];

export const OPERATOR = dashboard({
  uid: 'firkin-operator',
  title: 'Firkin / Operator',
  description: 'What the operator does, and how its clusters stand.',
  clustersFrom: 'firkin_operator_cluster_members',
  manyClusters: true,
  rows: { 'Does anything need a person?': VERDICT, Work: WORK, 'Clusters and resources': CLUSTERS },
});
