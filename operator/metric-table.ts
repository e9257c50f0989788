export interface MetricDefinition {
  readonly type: 'counter' | 'gauge' | 'histogram';
  readonly labels: readonly string[];
  readonly help: string;
}

export const METRIC_PREFIX = 'firkin_operator_';

/** Not `cluster`, which Thanos and Mimir commonly set to the name of the Kubernetes cluster. */
const CLUSTER = ['namespace', 'firkin_cluster'] as const;

function ofCluster(help: string, ...labels: string[]): MetricDefinition {
  return { type: 'gauge', labels: [...CLUSTER, ...labels], help };
}

/** Every label but a cluster's name takes its values from a fixed list. A cluster's series go when it does. */
export const OPERATOR_METRICS = {
  leader: { type: 'gauge', labels: [], help: '1 if this operator holds the lease, and so does the work.' },
  reconciles_total: {
    type: 'counter',
    labels: [...CLUSTER, 'result'],
    help: 'Passes over a cluster, by result: success or error.',
  },
  reconcile_duration_seconds: { type: 'histogram', labels: [], help: 'How long each pass took.' },
  steps_total: {
    type: 'counter',
    labels: [...CLUSTER, 'step', 'result'],
    help: 'Changes that the operator made or tried, by kind and by result: success or error.',
  },
  cluster_members: ofCluster('The voters that the spec asks for.'),
  cluster_ready_members: ofCluster('The voters that are healthy.'),
  cluster_condition: ofCluster('1 if the condition is true.', 'condition'),
  certificate_expiry_timestamp_seconds: ofCluster("When the members' certificates from the operator expire."),
  backup_scheduled: ofCluster('1 if the cluster has a schedule of backups.'),
  backup_due_timestamp_seconds: ofCluster(
    "With a schedule, its first time after the last backup that succeeded, or else after the cluster's creation.",
  ),
  backup_interval_seconds: ofCluster('With a schedule, the time from the backup that is due to the one after it.'),
  backup_last_success_timestamp_seconds: ofCluster('The instant that the last backup that succeeded shows.'),
  backup_last_failure_timestamp_seconds: ofCluster('When a backup last failed.'),
} as const satisfies Record<string, MetricDefinition>;

export type MetricName = keyof typeof OPERATOR_METRICS;
