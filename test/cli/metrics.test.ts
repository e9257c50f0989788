import { readdirSync, readFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { asHistogram, by, exposition, inSeconds, single } from '../../server/cli/metric.ts';
import { LATENCY_SAMPLING } from '../../server/connection/latency.ts';
import { Histogram } from '../../server/host/histogram.ts';
import { cleanUp } from '../support/clean-up.ts';
import { eventually } from '../support/eventually.ts';
import { startCluster } from '../support/firkin-cluster.ts';
import type { FirkinMember } from '../support/firkin-member.ts';

/** Every commit takes at least this long, while a handler takes microseconds. */
const SYNC_WINDOW_MS = 20;

let leader: FirkinMember;
let follower: FirkinMember;

beforeAll(async () => {
  const cluster = await startCluster({ settings: { shards: 2, 'sync-window-ms': SYNC_WINDOW_MS } }, 2);
  leader = await cluster.leader();
  [follower] = await cluster.followers();
});
afterAll(cleanUp);

/** The value of each series, by its name and labels without the prefix. */
async function scrape(member: FirkinMember): Promise<Record<string, number>> {
  const text = await (await member.http('/metrics')).text();
  return Object.fromEntries([...text.matchAll(/^firkin_(.*) (.*)$/gm)].map(([, series, value]) => [series, +value]));
}

async function growthDuring(member: FirkinMember, work: () => Promise<unknown>): Promise<Record<string, number>> {
  const before = await scrape(member);
  await work();
  const after = Object.entries(await scrape(member));
  return Object.fromEntries(after.map(([series, value]) => [series, value - (before[series] ?? 0)]));
}

test('a histogram is written cumulatively and in seconds, and a bound belongs to its bucket', () => {
  const histogram = new Histogram([1, 250]);
  for (const valueMs of [1, 2, 250, 4000]) histogram.add(valueMs);
  expect(exposition(asHistogram(single('wait_seconds', 'Waits.', inSeconds)), histogram).split('\n')).toEqual([
    '# HELP firkin_wait_seconds Waits.',
    '# TYPE firkin_wait_seconds histogram',
    'firkin_wait_seconds_bucket{le="0.001"} 1',
    'firkin_wait_seconds_bucket{le="0.25"} 3',
    'firkin_wait_seconds_bucket{le="+Inf"} 4',
    'firkin_wait_seconds_sum 4.253',
    'firkin_wait_seconds_count 4',
    '',
  ]);
});

test("a label's value stays text, and a series without a value is left out", () => {
  const metric = by('name', 'things_total', 'Things.', () => ({ 'a"} 1\nb\\': 2, absent: undefined }));
  expect(exposition(metric, undefined)).toMatch(/counter\nfirkin_things_total\{name="a\\"\} 1\\nb\\\\"\} 2\n$/);
});

test.runIf(process.platform === 'linux')(
  "the process's own metrics agree with what the kernel says of it",
  async () => {
    const text = await (await leader.http('/metrics')).text();
    const value = (name: string) => Number(new RegExp(`^process_${name} (.*)$`, 'm').exec(text)[1]);
    const proc = `/proc/${leader.pid}`;
    const residentBytes = 1024 * Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`${proc}/status`, 'utf8'))[1]);
    expect(Math.abs(Math.log2(value('resident_memory_bytes') / residentBytes))).toBeLessThan(1);
    expect(Math.abs(value('open_fds') - readdirSync(`${proc}/fd`).length)).toBeLessThan(8);
    expect(value('max_fds')).toBeGreaterThan(value('open_fds'));
    const ageSeconds = Date.now() / 1000 - value('start_time_seconds');
    expect(ageSeconds).toSatisfy((age) => age > 0 && age < process.uptime() + 1);
    expect(value('cpu_seconds_total')).toSatisfy((cpu) => cpu > 0.01 && cpu < (ageSeconds + 1) * cpus().length);
  },
);

test.each(['leader', 'follower'])("a write's latency on the %s includes its commit", async (role) => {
  const member = role === 'leader' ? leader : follower;
  const client = await member.connect();
  const grown = await growthDuring(member, async () => {
    for (let sent = 0; sent < LATENCY_SAMPLING; sent++) await client.call('SET', 'key', sent);
  });
  expect(grown).toMatchObject({
    'commands_total{command="set"}': LATENCY_SAMPLING,
    forwarded_commands_total: role === 'leader' ? 0 : LATENCY_SAMPLING,
    'command_duration_seconds_count{kind="read"}': 0,
    'command_duration_seconds_count{kind="write"}': 1,
    'command_duration_seconds_bucket{kind="write",le="0.016"}': 0,
  });
  expect(grown.wal_batch_bytes_count).toBeGreaterThanOrEqual(LATENCY_SAMPLING - 1);
});

test('the wait of a command that blocks is not latency', async () => {
  const client = await leader.connect();
  const grown = await growthDuring(leader, () =>
    client.pipeline(Array.from({ length: LATENCY_SAMPLING }, () => ['BLPOP', 'nothing', 0.001])),
  );
  expect(grown['commands_total{command="blpop"}']).toBe(LATENCY_SAMPLING);
  expect(grown['command_duration_seconds_count{kind="write"}']).toBe(0);
});

test('errors are counted by code, forwarded ones too, and nothing that a client makes up becomes a label', async () => {
  const [near, far] = [await leader.connect(), await follower.connect()];
  const grown = await growthDuring(leader, async () => {
    await near.pipeline([['MADEUP'], ['SET', 'text', 'a'], ['EVAL', 'return {err = "ERRMADEUP so"}', 0]]);
    await far.bytes('LPUSH', 'text', 'a');
  });
  expect(grown).toMatchObject({
    'error_replies_total{code="ERR"}': 1,
    'error_replies_total{code="WRONGTYPE"}': 1,
    'error_replies_total{code="other"}': 1,
  });
  expect(Object.keys(grown).join()).not.toMatch(/madeup/i);
});

test('a write to two shards is one cross-shard commit, and a key in each', async () => {
  const client = await leader.connect();
  const grown = await growthDuring(leader, async () => {
    await client.call('MSET', 'a', 1, 'b', 2);
    // The reply leaves before the second shard has applied its part.
    await client.call('MGET', 'a', 'b');
  });
  expect(grown).toMatchObject({ 'shard_keys{shard="0"}': 1, 'shard_keys{shard="1"}': 1 });
  expect(grown['cross_shard_commits_total{outcome="committed"}']).toBeGreaterThanOrEqual(1);
  expect(grown['cross_shard_commits_total{outcome="aborted"}']).toBe(0);
});

test('a transfer is one election and one new leader, and only the leader counts live voters', async () => {
  const id = await follower.id();
  const grown = await growthDuring(follower, async () => {
    await leader.admin((client) => client.transfer(id));
    await eventually(async () => (await scrape(follower))['shard_live_voters{shard="1"}'] === 2);
  });
  expect(grown).toMatchObject({
    'shard_elections_total{shard="1"}': 1,
    'shard_leader_changes_total{shard="1"}': 1,
    'shard_term{shard="1"}': 1,
    'shard_is_leader{shard="1"}': 1,
  });
  expect(Object.keys(await scrape(leader))).not.toContain('shard_live_voters{shard="1"}');
});
