/** `promtool test rules` on the chart's rules, with their real waits. Each case is a healthy cluster with one change. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { alerts, CHART_FILES } from '../../monitoring/chart-files.ts';
import { cleanUp } from '../../support/clean-up.ts';
import { run } from '../../support/program.ts';
import { tempFolder } from '../../support/temp-folder.ts';

afterAll(cleanUp);

/** Series have a sample a minute. A change comes after this many. */
const CHANGE_MINUTE = 10;
const GB = 1e9;
const DAY_SECONDS = 86_400;

/** A value, or a value and its growth a minute. */
type Course = number | readonly [number, number];
const CLUSTER = { namespace: 'shop', firkin_cluster: 'db' };

/** The leader is db-0. */
function member(ordinal: number): [string, Course][] {
  return Object.entries<Course>({
    up: 1,
    process_start_time_seconds: -DAY_SECONDS,
    process_resident_memory_bytes: 0.5 * GB,
    'firkin_shard_has_leader shard="0"': 1,
    'firkin_shard_has_leader shard="1"': 1,
    'firkin_shard_is_leader shard="0"': Number(ordinal === 0),
    'firkin_shard_voters shard="0"': 3,
    ...(ordinal === 0 && { 'firkin_shard_live_voters shard="0"': 3 }),
    'firkin_shard_caught_up shard="0"': 1,
    'firkin_shard_live_bytes shard="0"': GB,
    'firkin_shard_dead_bytes shard="0"': GB,
    'firkin_wal_sync_duration_seconds_bucket le="0.004"': [0, 1000],
    'firkin_wal_sync_duration_seconds_bucket le="0.256"': [0, 1000],
    'firkin_wal_sync_duration_seconds_bucket le="+Inf"': [0, 1000],
    firkin_disk_size_bytes: 100 * GB,
    firkin_disk_free_bytes: 30 * GB,
    firkin_disk_full: 0,
    firkin_corruptions_total: 0,
    firkin_digest_mismatches_total: 0,
    firkin_compaction_failures_total: 0,
    firkin_memory_limit_bytes: GB,
    firkin_memory_full: 0,
    firkin_key_memory_bytes: 0.4 * GB,
    firkin_key_memory_limit_bytes: 0.5 * GB,
    'firkin_certificate_expiry_timestamp_seconds listener="peer"': 20 * DAY_SECONDS,
  }).map(([series, course]) => [`db-${ordinal} ${series}`, course]);
}

/** By instance, name and further label. */
const HEALTHY: [string, Course][] = [
  ...[0, 1, 2].flatMap(member),
  ['operator firkin_operator_leader', 1],
  ['operator firkin_operator_cluster_members', 3],
  ['operator firkin_operator_cluster_condition condition="Stalled"', 0],
  ['operator firkin_operator_cluster_condition condition="Ready"', 1],
  ['operator firkin_operator_reconciles_total result="success"', [0, 6]],
  ['operator firkin_operator_reconciles_total result="error"', [0, 1]],
  ['operator firkin_operator_backup_due_timestamp_seconds', DAY_SECONDS],
];

/** From `CHANGE_MINUTE` on, by a pattern for the series. The first that matches holds. A list is a new growth a minute. */
type Changes = Record<string, number | readonly [number] | 'gone'>;

interface Case {
  /** The values, by a pattern for the series, that differ from the healthy ones from the start. */
  readonly given?: Record<string, number>;
  readonly changes: Changes;
  /** Minutes after the change. No alert fires a minute earlier. */
  readonly after: number;
  readonly alert?: string;
  readonly labels?: object;
  readonly says?: string;
}

const down = (pods: string): Changes => ({ [`db-[${pods}] up`]: 0, [`db-[${pods}]`]: 'gone' });
const ON_DB_1 = { ...CLUSTER, instance: 'db-1' };
const NO_LEADER = { alert: 'FirkinNoLeader', after: 2, says: 'Commands to shop/db fail.' };
const DAMAGED = {
  alert: 'FirkinCorruption',
  after: 0,
  labels: ON_DB_1,
  says: 'Data of shop/db-1 failed its checksum.',
};
const BEHIND = {
  alert: 'FirkinCompactionBehind',
  labels: ON_DB_1,
  says: 'shop/db-1 does not reclaim its dead records.',
};

const CASES: Record<string, Case> = {
  'nothing fires in a healthy cluster': { changes: {}, after: 135 },
  'nothing fires for a cluster that was deleted': {
    changes: { 'operator firkin_operator_leader': 1, '': 'gone' },
    after: 30,
  },
  'a single member has no quorum to risk': { changes: { 'db-[12]': 'gone', voters: 1 }, after: 30 },
  'damage of long ago is forgotten': { changes: { 'db-1.*corruptions': 1 }, after: 125 },
  'one shard has no leader': { changes: { 'has_leader shard="1"': 0 }, ...NO_LEADER },
  'two members are dead': { changes: { ...down('01'), has_leader: 0, caught_up: 0 }, ...NO_LEADER },
  'all members are dead, and so is the operator': { changes: { ...down('012'), operator: 'gone' }, ...NO_LEADER },
  'all pods are gone, so that only the operator knows of the cluster': { changes: { 'db-': 'gone' }, ...NO_LEADER },
  'one of three pods is gone': {
    changes: { 'db-2': 'gone', live_voters: 2 },
    after: 10,
    alert: 'FirkinQuorumAtRisk',
    says: 'shop/db has no voter to spare.',
  },
  'one of five pods is gone': {
    changes: { live_voters: 4, voters: 5 },
    after: 15,
    alert: 'FirkinMemberDown',
    says: 'A member of shop/db is down.',
  },
  'a member that does not vote is dead': {
    changes: { ...down('2'), voters: 2 },
    after: 15,
    alert: 'FirkinMemberDown',
    says: 'A member of shop/db is down.',
  },
  'a follower stays behind': {
    changes: { 'db-1.*caught_up': 0 },
    after: 15,
    alert: 'FirkinReplicaLagging',
    labels: ON_DB_1,
    says: 'shop/db-1 is behind in 1 of its shards.',
  },
  'syncs turn slow': {
    changes: { 'db-1.*le="0': [0] },
    after: 10,
    alert: 'FirkinSlowSync',
    labels: ON_DB_1,
    says: 'The p99 of shop/db-1 is 256ms.',
  },
  'a disk is nearly full': {
    changes: { 'db-1.*disk_size': 600 * GB },
    after: 30,
    alert: 'FirkinDiskFilling',
    labels: ON_DB_1,
    says: 'shop/db-1 has 5% free.',
  },
  'a disk fills fast': {
    changes: { 'db-1.*disk_free': [-0.5 * GB] },
    after: 30,
    alert: 'FirkinDiskFilling',
    labels: ON_DB_1,
    says: 'shop/db-1 has 14.5% free.',
  },
  'a disk is full': {
    changes: { 'db-1.*disk_full': 1 },
    after: 0,
    alert: 'FirkinDiskFull',
    labels: ON_DB_1,
    says: 'The disk of shop/db-1 is full.',
  },
  'a member finds damage': { changes: { 'db-1.*corruptions': 1 }, ...DAMAGED },
  'a member restarts and finds damage again, so that its count stays the same': {
    given: { 'db-1.*corruptions': 1 },
    changes: { 'db-1.*start_time': CHANGE_MINUTE * 60 },
    ...DAMAGED,
  },
  'replicas differ': {
    changes: { 'db-0.*mismatches': 1 },
    after: 0,
    alert: 'FirkinDigestMismatch',
    says: 'Members of shop/db hold different data.',
  },
  'dead records pile up': { changes: { 'db-1.*dead_bytes': 4 * GB }, after: 60, ...BEHIND },
  'compaction keeps failing': { changes: { 'db-1.*compaction_failures': [6] }, after: 60, ...BEHIND },
  'keys near their limit': {
    changes: { 'db-1.*key_memory_bytes': 0.45 * GB },
    after: 15,
    alert: 'FirkinMemoryNearLimit',
    labels: ON_DB_1,
    says: 'shop/db-1 is at 90%.',
  },
  'a process nears its limit': {
    changes: { 'db-1.*resident': 0.95 * GB },
    after: 15,
    alert: 'FirkinMemoryNearLimit',
    labels: ON_DB_1,
    says: 'shop/db-1 is at 95%.',
  },
  'memory is full': {
    changes: { 'db-1.*memory_full': 1 },
    after: 0,
    alert: 'FirkinMemoryFull',
    labels: ON_DB_1,
    says: 'The memory of shop/db-1 is full.',
  },
  'one member serves an old certificate': {
    changes: { 'db-1.*certificate': 10 * DAY_SECONDS },
    after: 15,
    alert: 'FirkinCertificateExpiring',
    labels: { ...CLUSTER, listener: 'peer' },
    says: 'Renew the peer certificate of shop/db.',
  },
  'the operator is gone': {
    changes: { operator: 'gone' },
    after: 10,
    alert: 'FirkinOperatorDown',
    labels: {},
    says: 'Clusters go on serving and failing over, but are not changed, repaired or backed up.',
  },
  'every pass fails': {
    changes: { 'result="success"': [0], 'result="error"': [60] },
    after: 15,
    alert: 'FirkinOperatorFailing',
    says: 'The operator makes no progress with shop/db.',
  },
  'a cluster is stalled': {
    changes: { Stalled: 1 },
    after: 15,
    alert: 'FirkinClusterStalled',
    says: 'The status of shop/db says why.',
  },
  'backups fail': {
    changes: { backup_due: CHANGE_MINUTE * 60 },
    after: 126,
    alert: 'FirkinBackupTooOld',
    says: 'shop/db was due for one 2h 6m 0s ago.',
  },
};

function inputSeries({ given = {}, changes, after: minutes }: Case) {
  return HEALTHY.map(([key, healthy]) => {
    const matchIn = <T>(all: Record<string, T>) =>
      Object.entries(all).find(([text]) => new RegExp(text).test(key))?.[1];
    const course = matchIn(given) ?? healthy;
    const [instance, name, ...labels] = key.split(' ');
    const job = instance === 'operator' ? 'firkin-operator' : 'firkin';
    const all = Object.entries({ ...CLUSTER, job, instance }).map(([label, value]) => `${label}="${value}"`);
    const [first, growth] = typeof course === 'number' ? [course, 0] : course;
    const change = matchIn(changes) ?? [growth];
    const values = Array.from({ length: CHANGE_MINUTE + minutes + 1 }, (_, minute) => {
      if (minute < CHANGE_MINUTE) return first + growth * minute;
      if (change === 'gone') return minute === CHANGE_MINUTE ? 'stale' : '_';
      if (typeof change === 'number') return change;
      return first + growth * (CHANGE_MINUTE - 1) + change[0] * (minute - CHANGE_MINUTE + 1);
    });
    return { series: `${name}{${[...all, ...labels].join(',')}}`, values: values.join(' ') };
  });
}

function promtoolTest(name: string, testCase: Case) {
  const { after, alert, labels = CLUSTER, says } = testCase;
  const firingAt = (minutes: number, names: string[]) => ({
    expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
    eval_time: `${CHANGE_MINUTE + minutes}m`,
    exp_samples: names.map((alertname) => ({ labels: `{alertname="${alertname}"}`, value: 1 })),
  });
  const rule = alerts().find((rule) => rule.alert === alert);
  const expected = rule && {
    exp_labels: { ...labels, ...rule.labels },
    exp_annotations: { ...rule.annotations, description: says },
  };
  return {
    name,
    interval: '1m',
    input_series: inputSeries(testCase),
    promql_expr_test: [firingAt(after - 1, []), firingAt(after, alert === undefined ? [] : [alert])],
    alert_rule_test: rule ? [{ alertname: alert, eval_time: `${CHANGE_MINUTE + after}m`, exp_alerts: [expected] }] : [],
  };
}

async function promtool(cases: Record<string, Case>): Promise<string> {
  const path = join(tempFolder(), 'tests.yaml');
  const tests = Object.entries(cases).map(([name, testCase]) => promtoolTest(name, testCase));
  writeFileSync(path, stringify({ rule_files: [`${CHART_FILES}/alerts.yaml`], evaluation_interval: '1m', tests }));
  const { code, stdout, stderr } = await run('promtool', ['test', 'rules', path]);
  return code === 0 ? 'passed' : stdout + stderr;
}

test('each alert fires for its cause, alone and no sooner than it should', async () => {
  const covered = new Set(Object.values(CASES).flatMap(({ alert }) => alert ?? []));
  expect([...covered]).toEqual(alerts().map(({ alert }) => alert));
  expect(await promtool(CASES)).toBe('passed');
});

test('a case fails if its alert stays silent, or if another fires', async () => {
  const report = await promtool({
    silent: { changes: {}, ...NO_LEADER },
    unexpected: { changes: { disk_full: 1 }, after: 0 },
  });
  expect(report).toMatch(/alertname: FirkinNoLeader[^]*got:\s*\[\]/);
  expect(report).toMatch(/got: .*FirkinDiskFull/);
});
