import { collectDefaultMetrics, Counter, exponentialBuckets, Gauge, Histogram, Registry } from 'prom-client';
import { METRIC_PREFIX, OPERATOR_METRICS, type MetricName } from './metric-table.ts';
import type { Action } from './plan/step.ts';
import type { FirkinCluster } from './resource/cluster.ts';
import type { ClusterName } from './resource/names.ts';
import { nextTurnMs } from './resource/schedule.ts';

/** Gauges of prom-client's whose names claim to be counters, which `promtool check metrics` rejects. */
const MISNAMED = ['handles', 'requests', 'resources'].map((kind) => `nodejs_active_${kind}_total`);
const DURATION = 'reconcile_duration_seconds';

export type Result = 'success' | 'error';
type Labels = Record<string, string>;
type Sample = readonly [name: Exclude<MetricName, typeof DURATION>, value: number | undefined, labels?: Labels];

interface Tally {
  readonly labels: Labels;
  readonly reconciles: Record<Result, number>;
  readonly steps: Map<Action['kind'], Record<Result, number>>;
  state: readonly Sample[];
}

function seconds(time: string | number | undefined): number | undefined {
  return time === undefined ? undefined : new Date(time).getTime() / 1000;
}

function stateOf({ metadata, spec, status }: FirkinCluster): Sample[] {
  const { lastSuccess, lastFailure } = status.backup ?? {};
  const schedule = spec.backup?.schedule;
  const turnAfter = (timeMs: number | undefined): number | undefined => {
    const turn = schedule === undefined || timeMs === undefined ? undefined : nextTurnMs(schedule, timeMs);
    return typeof turn === 'number' ? turn : undefined;
  };
  const dueMs = turnAfter(Date.parse(lastSuccess?.time ?? metadata.creationTimestamp));
  const thenMs = turnAfter(dueMs);
  return [
    ['cluster_members', spec.members],
    ['cluster_ready_members', status.readyMembers],
    ...(status.conditions ?? []).map(({ type, status: holds }): Sample => [
      'cluster_condition',
      Number(holds === 'True'),
      { condition: type },
    ]),
    ['certificate_expiry_timestamp_seconds', seconds(status.tls?.certificateExpiresAt)],
    ['backup_scheduled', Number(schedule !== undefined)],
    ['backup_due_timestamp_seconds', seconds(dueMs)],
    ['backup_interval_seconds', dueMs && thenMs && seconds(thenMs - dueMs)],
    ['backup_last_success_timestamp_seconds', seconds(lastSuccess?.time)],
    ['backup_last_failure_timestamp_seconds', seconds(lastFailure?.time)],
  ];
}

function byResult(name: Sample[0], counts: Record<Result, number>, labels: Labels = {}): Sample[] {
  return Object.entries(counts).map(([result, count]) => [name, count, { ...labels, result }]);
}

/** The operator's only user of prom-client. It counts in plain numbers, which are copied in at each scrape. */
export class OperatorMetrics {
  readonly #registry = new Registry();
  readonly #filled = new Map<string, Counter | Gauge>();
  readonly #clusters = new Map<string, Tally>();
  readonly #duration = new Histogram({
    name: METRIC_PREFIX + DURATION,
    help: OPERATOR_METRICS[DURATION].help,
    buckets: exponentialBuckets(0.01, 2, 12),
    registers: [this.#registry],
  });
  #leading = false;

  constructor() {
    for (const [name, { type, labels, help }] of Object.entries(OPERATOR_METRICS)) {
      const definition = { name: METRIC_PREFIX + name, help, labelNames: labels, registers: [this.#registry] };
      if (type === 'counter') this.#filled.set(name, new Counter<string>(definition));
      if (type === 'gauge') this.#filled.set(name, new Gauge<string>(definition));
    }
    collectDefaultMetrics({ register: this.#registry });
    for (const name of MISNAMED) this.#registry.removeSingleMetric(name);
  }

  get contentType(): string {
    return this.#registry.contentType;
  }

  /** An operator that does not lead says nothing of any cluster, since what it knew would go stale. */
  setLeading(leading: boolean): void {
    this.#leading = leading;
    this.#clusters.clear();
  }

  setCluster(cluster: FirkinCluster): void {
    this.#tallyOf(cluster.metadata).state = stateOf(cluster);
  }

  forget(cluster: ClusterName): void {
    this.#clusters.delete(keyOf(cluster));
  }

  countReconcile(cluster: ClusterName, result: Result, durationMs: number): void {
    this.#tallyOf(cluster).reconciles[result]++;
    this.#duration.observe(durationMs / 1000);
  }

  countStep(cluster: ClusterName, step: Action['kind'], result: Result): void {
    const { steps } = this.#tallyOf(cluster);
    const counts = steps.get(step) ?? { success: 0, error: 0 };
    counts[result]++;
    steps.set(step, counts);
  }

  render(): Promise<string> {
    for (const metric of this.#filled.values()) metric.reset();
    this.#fill({}, [['leader', Number(this.#leading)]]);
    for (const { labels, reconciles, steps, state } of this.#clusters.values()) {
      this.#fill(labels, state);
      this.#fill(labels, byResult('reconciles_total', reconciles));
      for (const [step, counts] of steps) this.#fill(labels, byResult('steps_total', counts, { step }));
    }
    return this.#registry.metrics();
  }

  #fill(common: Labels, samples: readonly Sample[]): void {
    for (const [name, value, labels] of samples) {
      // From the zero that `reset` leaves, since a counter cannot be set.
      if (value !== undefined) this.#filled.get(name)?.inc({ ...common, ...labels }, value);
    }
  }

  #tallyOf(cluster: ClusterName): Tally {
    const tally = this.#clusters.get(keyOf(cluster)) ?? {
      labels: { namespace: cluster.namespace, firkin_cluster: cluster.name },
      reconciles: { success: 0, error: 0 },
      steps: new Map(),
      state: [],
    };
    this.#clusters.set(keyOf(cluster), tally);
    return tally;
  }
}

function keyOf({ namespace, name }: ClusterName): string {
  return `${namespace}/${name}`;
}
