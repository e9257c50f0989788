import { expect, onTestFinished, test } from 'vitest';
import { serveHttp } from '../../operator/http-endpoints.ts';
import { METRIC_PREFIX, OPERATOR_METRICS } from '../../operator/metric-table.ts';
import { OperatorMetrics } from '../../operator/metrics.ts';
import { clusterSchema } from '../../operator/resource/cluster.ts';

const FRIDAY = '2027-01-01T00:00:00Z';
const metadata = { namespace: 'shop', name: 'db', uid: 'u', generation: 1, creationTimestamp: FRIDAY };
const LABELS = 'namespace="shop",firkin_cluster="db"';

function cluster(schedule: string | undefined, status = {}) {
  const backup = { destination: { volume: { claimName: 'backups' } }, schedule };
  return clusterSchema.parse({ metadata, spec: { backup }, status });
}

async function samples(metrics: OperatorMetrics): Promise<Record<string, number>> {
  const lines = (await metrics.render()).split('\n').filter((line) => line.startsWith(METRIC_PREFIX));
  const pairs = lines.map((line) => line.slice(METRIC_PREFIX.length).replace(LABELS, '').split(' '));
  return Object.fromEntries(pairs.map(([name, value]) => [name.replace('{,', '{').replace('{}', ''), Number(value)]));
}

test('each metric of the table has a value, over HTTP', async () => {
  const metrics = new OperatorMetrics();
  metrics.setLeading(true);
  const ready = { type: 'Ready', status: 'False', reason: '', message: '', observedGeneration: 1 };
  metrics.setCluster(
    cluster('0 3 * * 1-5', {
      readyMembers: 2,
      conditions: [{ ...ready, lastTransitionTime: FRIDAY }],
      tls: { certificateExpiresAt: FRIDAY, authorityExpiresAt: FRIDAY, renewed: {} },
      backup: {
        lastSuccess: { id: 'b', time: '2027-01-01T03:00:02Z', pod: 'db-1', sizeBytes: 1, uploadedBytes: 1 },
        lastFailure: { time: FRIDAY, message: '' },
        failures: 0,
        lastJob: { uid: 'j', createdAt: FRIDAY, generation: 1 },
      },
    }),
  );
  metrics.countReconcile(metadata, 'error', 250);
  metrics.countStep(metadata, 'init', 'success');

  expect(await samples(metrics)).toMatchObject({
    leader: 1,
    'reconciles_total{result="success"}': 0,
    'reconciles_total{result="error"}': 1,
    reconcile_duration_seconds_sum: 0.25,
    'steps_total{step="init",result="success"}': 1,
    cluster_members: 3,
    cluster_ready_members: 2,
    'cluster_condition{condition="Ready"}': 0,
    backup_due_timestamp_seconds: Date.parse('2027-01-04T03:00:00Z') / 1000,
    backup_interval_seconds: 86_400,
  });
  const server = await serveHttp(metrics, 0, '127.0.0.1');
  onTestFinished(() => void server.close());
  const text = await (await fetch(`http://127.0.0.1:${server.address().port}/metrics`)).text();
  for (const name of Object.keys(OPERATOR_METRICS)) expect(text).toContain(`\n${METRIC_PREFIX}${name}`);
});

test.each([
  ['a backup that never succeeded is due from the creation', '@hourly', Date.parse(FRIDAY) / 1000 + 3600],
  ['none is due without a schedule', undefined, undefined],
  ['a bad schedule does not fail the scrape', '0 99 * * *', undefined],
])('%s', async (_, schedule, due) => {
  const metrics = new OperatorMetrics();
  metrics.setCluster(cluster(schedule));
  expect((await samples(metrics)).backup_due_timestamp_seconds).toBe(due);
});

test("a cluster's series go with it, and with the lease", async () => {
  const metrics = new OperatorMetrics();
  for (const end of [() => metrics.forget(metadata), () => metrics.setLeading(false)]) {
    metrics.setCluster(cluster('@daily'));
    metrics.countStep(metadata, 'scale', 'error');
    expect(await metrics.render()).toContain(LABELS);
    end();
    expect(await metrics.render()).not.toContain(LABELS);
  }
});
