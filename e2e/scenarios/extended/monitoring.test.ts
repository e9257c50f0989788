import { expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { alerts, dashboards } from '../../../test/monitoring/chart-files.ts';
import { startCluster } from '../../support/cluster.ts';
import { kubectl, kubectlJson, run } from '../../support/commands.ts';
import { CHART, OPERATOR_NAMESPACE, RELEASE } from '../../support/operator.ts';

const WITH_PROMETHEUS = ['PodMonitor', 'PrometheusRule'].map(
  (kind) => `--api-versions=monitoring.coreos.com/v1/${kind}`,
);
const set = (...values: string[]): string[] => values.map((value) => `--set=${value}`);

/** The chart's objects for monitoring, by kind. */
async function render(...flags: string[]) {
  const text = await run('helm', ['template', RELEASE, CHART, '-n', OPERATOR_NAMESPACE, ...flags]);
  const objects = parseAllDocuments(text).map((document) => document.toJS());
  const [monitors, rules, configMaps] = ['PodMonitor', 'PrometheusRule', 'ConfigMap'].map((kind) =>
    objects.filter((object) => object?.kind === kind),
  );
  return { monitors, rules, configMaps, counts: [monitors.length, rules.length, configMaps.length] };
}

const alertsIn = (rule) => rule.spec.groups.flatMap(({ rules }) => rules);

test('monitors and rules come where their kinds are defined, and each part can be switched', async () => {
  const all = (value: boolean) =>
    set(...['podMonitors', 'alerts', 'dashboards'].map((part) => `monitoring.${part}.enabled=${value}`));
  expect((await render()).counts).toEqual([0, 0, 4]);
  expect((await render(...all(true))).counts).toEqual([2, 1, 4]);
  expect((await render(...WITH_PROMETHEUS, ...all(false))).counts).toEqual([0, 0, 0]);

  const { monitors, rules, configMaps } = await render(...WITH_PROMETHEUS);
  expect(monitors[0].spec.namespaceSelector).toEqual({ any: true });
  expect(alertsIn(rules[0])).toEqual(alerts());
  expect(configMaps.map(({ data }) => JSON.parse(Object.values<string>(data)[0]))).toEqual(dashboards());
  for (const { metadata } of configMaps) expect(metadata.labels.grafana_dashboard).toBe('1');
});

test('the values set labels, the namespace, runbook links and the alerts to leave out', async () => {
  const { monitors, rules } = await render(
    ...WITH_PROMETHEUS,
    ...set('watchNamespace=shop', 'monitoring.labels.release=stack', 'monitoring.alerts.disabled={FirkinSlowSync}'),
    ...set('monitoring.alerts.runbookUrl=https://wiki.example/runbooks'),
  );
  for (const { metadata } of [...monitors, ...rules]) expect(metadata.labels.release).toBe('stack');
  expect(monitors[0].spec.namespaceSelector).toEqual({ matchNames: ['shop'] });
  const kept = alertsIn(rules[0]);
  expect(kept.map(({ alert }) => alert)).toEqual(
    alerts().flatMap(({ alert }) => (alert === 'FirkinSlowSync' ? [] : alert)),
  );
  expect(kept[0].annotations.runbook_url).toBe('https://wiki.example/runbooks#firkinnoleader');
  await expect(render(...WITH_PROMETHEUS, ...set('monitoring.alerts.disabled={Slow}'))).rejects.toThrow(
    'no alert Slow',
  );
});

/** What each pod that the monitor selects in the namespace serves at the monitor's port. */
async function scrape({ spec: { selector, podMetricsEndpoints } }, namespace: string): Promise<string[]> {
  const terms = [
    ...Object.entries(selector.matchLabels).map((pair) => pair.join('=')),
    ...(selector.matchExpressions ?? []).map(({ key }) => key),
  ];
  const { items } = await kubectlJson('get', 'pods', '-n', namespace, '-l', terms.join());
  return Promise.all(
    items.map(({ metadata, spec }) => {
      const { containerPort } = spec.containers[0].ports.find(({ name }) => name === podMetricsEndpoints[0].port);
      return kubectl(
        'get',
        '--raw',
        `/api/v1/namespaces/${namespace}/pods/${metadata.name}:${containerPort}/proxy/metrics`,
      );
    }),
  );
}

test("the PodMonitors find a cluster's members and the operator, which serve their metrics", async () => {
  const { cluster, namespace } = await startCluster('monitoring', { members: 1 });
  const [members, operator] = (await render(...WITH_PROMETHEUS)).monitors;
  expect(await scrape(members, namespace.name)).toEqual([expect.stringContaining('\nfirkin_ready 1\n')]);
  expect(await scrape(members, OPERATOR_NAMESPACE)).toEqual([]);
  const [text] = await scrape(operator, OPERATOR_NAMESPACE);
  const labels = `namespace="${namespace.name}",firkin_cluster="${cluster.name}"`;
  expect(text).toContain(`firkin_operator_cluster_members{${labels}} 1\n`);
  expect(text).toContain(`firkin_operator_steps_total{${labels},step="init",result="success"}`);
});
