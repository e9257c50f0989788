/** Prometheus scrapes three members and the operator's endpoint. The tests are one story, and run in order. */
import { readdirSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { METRICS } from '../../../monitoring/reference.ts';
import { createAuthority, issueCertificate } from '../../../operator/certificates.ts';
import { serveHttp } from '../../../operator/http-endpoints.ts';
import { labelsOf } from '../../../operator/manifests/metadata.ts';
import { OperatorMetrics } from '../../../operator/metrics.ts';
import { clusterSchema } from '../../../operator/resource/cluster.ts';
import { alerts, dashboards, panelsOf, podMonitors, selectorsIn } from '../../monitoring/chart-files.ts';
import { cleanUp, onCleanUp } from '../../support/clean-up.ts';
import { eventually } from '../../support/eventually.ts';
import { FirkinCluster } from '../../support/firkin-cluster.ts';
import { FirkinMember } from '../../support/firkin-member.ts';
import { freePort } from '../../support/ports.ts';
import { run } from '../../support/program.ts';
import { tempFolder } from '../../support/temp-folder.ts';
import { Prometheus, scrapeJob } from './prometheus.ts';

const YEAR_MS = 365 * 86_400_000;
const NOW = new Date().toISOString();
const RESOURCE = clusterSchema.parse({
  metadata: { namespace: 'shop', name: 'db', uid: 'u', generation: 1, creationTimestamp: NOW },
  spec: { backup: { destination: { volume: { claimName: 'backups' } }, schedule: '@daily' } },
  status: {
    readyMembers: 3,
    conditions: Object.entries({ Ready: 'True', Stalled: 'False' }).map(([type, status]) => {
      return { type, status, reason: '', message: '', observedGeneration: 1, lastTransitionTime: NOW };
    }),
    tls: { certificateExpiresAt: NOW, authorityExpiresAt: NOW, renewed: {} },
    backup: {
      lastSuccess: { id: 'b', time: NOW, pod: 'db-1', sizeBytes: 1, uploadedBytes: 1 },
      lastFailure: { time: NOW, message: '' },
      failures: 0,
      lastJob: { uid: 'j', createdAt: NOW, generation: 1 },
    },
  },
});

/** These tell of the machine that runs the test. */
const CIRCUMSTANTIAL = ['FirkinSlowSync', 'FirkinDiskFilling'];
/** Grafana's own variable, and the user's choices. */
const VARIABLES = { __rate_interval: '1m', namespace: 'shop', cluster: 'db' };

let cluster: FirkinCluster;
let prometheus: Prometheus;
let operatorPort: number;

async function tlsSettings() {
  const validity = { nowMs: Date.now(), lifetimeMs: YEAR_MS };
  const authority = await createAuthority('test', validity);
  const leaf = await issueCertificate(authority, {
    ...validity,
    names: ['firkin-peer.db'],
    usages: ['server', 'client'],
  });
  const folder = tempFolder();
  const files = { cert: leaf.certificate, key: leaf.key, ca: authority.certificate };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return Object.fromEntries(Object.keys(files).map((name) => [`peer-${name}-file`, join(folder, name)]));
}

/** The operator's own metrics and endpoint. Its passes need Kubernetes, so they are only counted here. */
async function startOperator(): Promise<void> {
  const metrics = new OperatorMetrics();
  metrics.setLeading(true);
  metrics.setCluster(RESOURCE);
  metrics.countStep(RESOURCE.metadata, 'init', 'success');
  const passes = setInterval(() => metrics.countReconcile(RESOURCE.metadata, 'success', 20), 100);
  const server = await serveHttp(metrics, operatorPort, '127.0.0.1');
  onCleanUp(() => {
    clearInterval(passes);
    server.close().closeAllConnections();
  });
}

/** Reads, writes within a shard and across two, and a mistake. It outlasts the member's restarts. */
function startLoad(member: FirkinMember): void {
  let running = true;
  onCleanUp(() => (running = false));
  const keys = Array.from({ length: 20 }, (_, at) => `key:${at}`);
  const round = keys.flatMap((key) => [
    ['SET', key, 'x'.repeat(100)],
    ['GET', key],
    ['MSET', key, 1, 'other', 2],
    ['NO'],
  ]);
  const load = async (): Promise<boolean> => {
    if (!running) return true;
    const client = await member.connect();
    await client.pipeline(round).finally(() => client.close());
    return false;
  };
  void eventually(load, { timeoutMs: Infinity, intervalMs: 100 });
}

beforeAll(async () => {
  const options = { peer: true, settings: await tlsSettings() };
  const members = await Promise.all([0, 1, 2].map(() => FirkinMember.prepare(options)));
  operatorPort = await freePort();
  const pods = members.map(({ port, httpPort }, ordinal) => {
    const labels = labelsOf(RESOURCE, 'voters');
    return { namespace: 'shop', name: `db-${ordinal}`, labels, ports: { redis: port, http: httpPort } };
  });
  const operator = { namespace: 'firkin-system', name: 'operator-0', labels: {}, ports: { http: operatorPort } };
  prometheus = await Prometheus.start([
    scrapeJob('members', podMonitors().members, [...pods, operator]),
    scrapeJob('operator', podMonitors().operator, [operator]),
  ]);
  await startOperator();
  cluster = await FirkinCluster.form(await Promise.all(members.map((member) => member.start())));
  members.forEach(startLoad);
  await prometheus.program.until(async () => (await prometheus.now('count_over_time(up[1m]) > 2')).length === 4);
});
afterAll(cleanUp);

function filledIn(query: string): string {
  return query.replace(/\$(\w+)/g, (_, name) => VARIABLES[name] ?? expect.unreachable(`no variable ${name}`));
}

async function lacksData(query: string): Promise<boolean> {
  return !(await prometheus.sinceStart(query)).some(({ values }) => values.some(Number.isFinite));
}

/** Each selector must have data too, or a mistake could hide behind an `or`. */
async function faultsOf({ expr, legendFormat = '' }: { expr: string; legendFormat?: string }): Promise<string[]> {
  const query = filledIn(expr);
  const faults = [];
  for (const part of [query, ...selectorsIn(query)]) if (await lacksData(part)) faults.push(`no data: ${part}`);
  const series = await prometheus.sinceStart(query);
  const legends = series.map(({ labels }) => legendFormat.replace(/\{\{(\w+)\}\}/g, (_, label) => labels[label]));
  if (legends.join().includes('undefined') || new Set(legends).size < legends.length) {
    faults.push(`the legend "${legendFormat}" does not name the series of ${query}`);
  }
  return faults;
}

async function expectTopRow(expected: Record<string, unknown>): Promise<void> {
  const overview = dashboards().find(({ uid }) => uid === 'firkin-overview');
  const panels = panelsOf(overview).filter(({ gridPos }) => gridPos.y === 1);
  await eventually(async () => {
    const shown = {};
    for (const { title, targets } of panels) {
      shown[title] = (await prometheus.now(filledIn(targets[0].expr)))[0]?.values[0];
    }
    expect(shown).toMatchObject(expected);
  });
}

async function expectAlerts(expected: Record<string, string>): Promise<void> {
  await eventually(async () => {
    const firing = (await prometheus.firing()).filter(({ labels }) => !CIRCUMSTANTIAL.includes(labels.alertname));
    const shown = firing.map(({ labels, annotations }) => [labels.alertname, annotations.description]);
    expect(Object.fromEntries(shown)).toEqual(expected);
  });
}

test('a healthy cluster looks it', async () => {
  const isBrief = expect.toSatisfy((seconds) => seconds > 0 && seconds < 20);
  await expectAlerts({});
  await expectTopRow({
    Serving: 1,
    'Spare voters': 1,
    Durable: 1,
    Damage: 0,
    'Write p99': isBrief,
    'Read p99': isBrief,
  });
});

test('promtool accepts the metrics of a member and of the operator, and each of the reference is there', async () => {
  const ports = [(await cluster.leader()).httpPort, operatorPort];
  const texts = await Promise.all(ports.map(async (port) => (await fetch(`http://127.0.0.1:${port}/metrics`)).text()));
  for (const input of texts) {
    expect(await run('promtool', ['check', 'metrics'], { input })).toMatchObject({ code: 0, stdout: '', stderr: '' });
  }
  const documented = Object.values(METRICS).flatMap((metrics) => metrics.map(({ name, type }) => `${name} ${type}`));
  // The operator has prom-client's metrics of the process too.
  const served = [...texts[0].match(/(?<=^# TYPE ).*/gm), ...texts[1].match(/(?<=^# TYPE )firkin_.*/gm)];
  expect(served.sort()).toEqual(documented.sort());
});

const DAMAGED = { FirkinCorruption: 'Data of shop/db-2 failed its checksum.' };

test('a voter that dies puts the quorum at risk, and damage that it finds as it starts is reported', async () => {
  const [first, , last] = cluster.members;
  const id = await first.id();
  await eventually(() => first.admin((client) => client.transfer(id)));
  await last.stop();
  await expectAlerts({
    FirkinQuorumAtRisk: 'shop/db has no voter to spare.',
    FirkinMemberDown: 'A member of shop/db is down.',
  });
  await expectTopRow({ Serving: 1, 'Spare voters': 0 });

  const store = join(last.dataDir, 'data/shard_1');
  for (const name of readdirSync(store)) if (name.endsWith('.seg')) truncateSync(join(store, name), 5);
  await first.admin((client) => client.compact());
  await last.start();
  await expectAlerts(DAMAGED);
  await expectTopRow({ Serving: 1, 'Spare voters': 1, Damage: 1 });
});

test("each dashboard's variables offer the cluster", async () => {
  for (const { templating } of dashboards()) {
    for (const { name, query } of templating.list.filter(({ type }) => type === 'query')) {
      const [, selector, label] = /^label_values\((.*), (\w+)\)$/.exec(filledIn(query));
      expect(await prometheus.labelValues(selector, label)).toEqual([VARIABLES[name]]);
    }
  }
});

test("every panel's query returns data, and so does every selector of an alert", async () => {
  const targets = dashboards().flatMap((dashboard) => panelsOf(dashboard).flatMap((panel) => panel.targets));
  const faults = [];
  for (const target of targets) faults.push(...(await faultsOf(target)));
  for (const selector of alerts().flatMap(({ expr }) => selectorsIn(expr))) {
    if (await lacksData(selector)) faults.push(`no data: ${selector}`);
  }
  expect(targets.length).toBeGreaterThan(50);
  expect(faults).toEqual([]);
});

test.each([
  ['a misspelt metric', 'sum(firkin_redy)', 'no data: firkin_redy'],
  ['a label that the PodMonitor does not give', 'sum(firkin_ready{cluster="$cluster"})', 'no data: firkin_ready{'],
  ['a mistake behind a fallback', 'sum(firkin_redy) or vector(0)', 'no data: firkin_redy'],
  ['operands that do not match', 'sum(firkin_ready / firkin_shard_term)', 'no data: sum('],
  ['a quantile without its buckets', 'histogram_quantile(0.5, sum(firkin_wal_batch_bytes_bucket))', 'no data: hist'],
  ['lines that look alike', 'firkin_ready', 'the legend'],
])('that check finds %s', async (_, expr, fault) => {
  expect((await faultsOf({ expr })).join('\n')).toContain(fault);
});

test('killing two members fires FirkinNoLeader, and it goes on when no member is left to say so', async () => {
  const down = { FirkinNoLeader: 'Commands to shop/db fail.', FirkinMemberDown: 'A member of shop/db is down.' };
  const [first, second, last] = cluster.members;
  await Promise.all([first.kill(), second.kill()]);
  await expectAlerts({ ...down, ...DAMAGED });
  await expectTopRow({ Serving: 0, 'Spare voters': -1 });

  await last.kill();
  await eventually(async () => (await prometheus.now('firkin_shard_has_leader')).length === 0);
  const sinceThen = `timestamp(ALERTS{alertname="FirkinNoLeader", alertstate="firing"}) > ${Date.now() / 1000}`;
  await eventually(async () => expect(await prometheus.now(sinceThen)).toHaveLength(1));
  await expectTopRow({ Serving: 0 });
});
