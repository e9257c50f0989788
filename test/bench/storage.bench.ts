import assert from 'node:assert/strict';
import { join } from 'node:path';
import { formatBytes } from '../../server/cli/table.ts';
import { bulkLoad, keyAt } from '../support/bulk-load.ts';
import { cleanUp } from '../support/clean-up.ts';
import { eventually } from '../support/eventually.ts';
import { type FirkinMember, startFirkin } from '../support/firkin-member.ts';
import { outputOf } from '../support/program.ts';
import { callOnce } from '../support/raw-client.ts';
import { type RedisServer, startRedis } from '../support/redis-server.ts';
import type { Bench } from './harness.ts';
import { elapsedMs, median, redisBenchmark, residentBytes } from './measure.ts';

const PATIENCE = { timeoutMs: 300_000, intervalMs: 10 };
const RESTARTS = 3;

export default async function (bench: Bench): Promise<void> {
  for (const part of [keys, values, overwrites, compaction, slowDisk]) {
    await bench.part(part.name, () => part(bench));
    cleanUp();
  }
}

async function keys(bench: Bench): Promise<void> {
  const count = bench.scaled(10_000_000);
  const redis = await loadedRedis(count, 16);
  const redisPerKey = residentBytes(redis.program.pid) / count;
  await redis.program.end('SIGKILL');

  const member = await startFirkin({ nodeFlags: ['--require', join(import.meta.dirname, 'loop-pauses.cjs')] });
  const emptyBytes = residentBytes(member.pid);
  await longestPauseMs(member);
  const loadMs = await elapsedMs(() => bulkLoad(member.port, { to: count, valueBytes: 16 }));
  bench.report(`Longest event-loop pause while growing to ${count} keys`, await longestPauseMs(member), {
    unit: 'ms',
    target: { atMost: 50 },
    detail: `${Math.round(count / loadMs)} keys a ms`,
  });
  const reportMemory = (what: string, keyCount: number) =>
    bench.report(what, (residentBytes(member.pid) - emptyBytes) / keyCount, {
      unit: 'bytes',
      target: { atMost: 80 },
      detail: `${formatBytes(residentBytes(member.pid))} less ${formatBytes(emptyBytes)} when empty; Redis ${Math.round(redisPerKey)} with its values`,
    });
  reportMemory(`Memory per key at ${count} keys`, count);

  await bulkLoad(member.port, { from: count, to: 2 * count, valueBytes: 16 });
  reportMemory(`Memory per key at ${2 * count} keys`, 2 * count);
  const restartMs = await restartFirkin(member, 'stop');
  assert.equal(await callOnce(member.port, 'DBSIZE'), 2 * count);
  for (let tenth = 1; tenth <= 10; tenth++) {
    assert.equal(await callOnce(member.port, 'STRLEN', keyAt(Math.floor((tenth * count) / 5) - 1)), 16);
  }
  bench.report(`Restart to first reply with ${2 * count} keys`, restartMs, { unit: 'ms' });
  reportMemory('Memory per key after that restart', 2 * count);
}

async function values(bench: Bench): Promise<void> {
  const count = bench.scaled(2_000_000);
  const readAtRandom = (port: number) =>
    redisBenchmark(port, ['-t', 'get', '-P', 16, '-r', count, '-n', bench.scaled(500_000)]);

  let redis = await loadedRedis(count, 1024);
  await readAtRandom(redis.port);
  const redisBytes = residentBytes(redis.program.pid);
  // A log that has just been rewritten is the quickest for Redis to load.
  await callOnce(redis.port, 'BGREWRITEAOF');
  await rewritten(redis);
  const redisMs: number[] = [];
  for (let round = 0; round < RESTARTS; round++) {
    await redis.program.end('SIGTERM');
    redisMs.push(await elapsedMs(async () => (redis = await startRedis({ appendonly: 'yes', dir: redis.dir }))));
  }
  assert.equal(await callOnce(redis.port, 'DBSIZE'), count);
  cleanUp();

  const member = await startFirkin();
  await bulkLoad(member.port, { to: count, valueBytes: 1024 });
  await readAtRandom(member.port);
  bench.report(`Resident memory for ${count} values of 1 KiB, to Redis's`, residentBytes(member.pid) / redisBytes, {
    target: { atMost: 1 / 6 },
    detail: `${formatBytes(residentBytes(member.pid))} with a full cache, against ${formatBytes(redisBytes)}`,
  });
  const reportRestart = (after: string, firkinMs: number) =>
    bench.report(`Restart to first reply after ${after}, to Redis's`, firkinMs / median(redisMs), {
      target: { atMost: 1 },
      detail: `${Math.round(firkinMs)} ms against ${Math.round(median(redisMs))} ms`,
    });
  reportRestart('kill -9', await restartFirkin(member, 'kill'));
  const firkinMs: number[] = [];
  for (let round = 0; round < RESTARTS; round++) firkinMs.push(await restartFirkin(member, 'stop'));
  assert.equal(await callOnce(member.port, 'DBSIZE'), count);
  reportRestart('SIGTERM', median(firkinMs));
}

async function overwrites(bench: Bench): Promise<void> {
  const count = bench.scaled(1_000_000);
  const member = await startFirkin();
  const walBytes: number[] = [];
  for (let pass = 0; pass <= 10; pass++) {
    await bulkLoad(member.port, { to: count, valueBytes: 128 });
    walBytes.push(await diskBytes(join(member.dataDir, 'raft')));
  }
  await callOnce(member.port, 'FIRKIN', 'COMPACT');
  await eventually(async () => !(await isCompacting(member)), PATIENCE);
  const liveBytes = (await member.status()).shards.reduce((sum, { storage }) => sum + storage.liveBytes, 0);
  const usedBytes = await diskBytes(join(member.dataDir, 'data'));
  bench.report('Disk after ten overwrites and a compaction, to the live records', usedBytes / liveBytes, {
    target: { atMost: 1.3 },
    detail: `${formatBytes(usedBytes)} for ${formatBytes(liveBytes)}: ${count} values of 128 bytes`,
  });
  bench.report('Largest WAL after any of those passes', Math.max(...walBytes) / 2 ** 20, {
    unit: 'MiB',
    detail: `${formatBytes(11 * liveBytes)} went through it`,
  });
}

async function compaction(bench: Bench): Promise<void> {
  const count = bench.scaled(2_000_000);
  const member = await startFirkin({ settings: { 'compaction-dead-ratio': 0 } });
  await bulkLoad(member.port, { to: count, valueBytes: 512 });
  await bulkLoad(member.port, { to: count, step: 2, valueBytes: 512 });
  const p99Ms = async () =>
    (await redisBenchmark(member.port, ['-t', 'get', '-r', count, '-n', bench.scaled(200_000)])).p99Ms;
  await p99Ms();
  const without = [await p99Ms(), await p99Ms(), await p99Ms()];
  await callOnce(member.port, 'FIRKIN', 'COMPACT');
  const during = [await p99Ms()];
  // A round that outlasts the compaction is left out.
  for (let round = await p99Ms(); await isCompacting(member); round = await p99Ms()) during.push(round);
  bench.report('GET p99 during a compaction, to that without', Math.max(...during) / median(without), {
    target: { atMost: 3 },
    detail: `${Math.max(...during)} ms in the worst of ${during.length} rounds, against ${median(without)} ms`,
  });
}

async function slowDisk(bench: Bench): Promise<void> {
  const count = bench.scaled(500_000);
  const member = await startFirkin({ nodeFlags: ['--require', join(import.meta.dirname, '../support/slow-disk.cjs')] });
  await bulkLoad(member.port, { to: count, valueBytes: 128 });
  await callOnce(member.port, 'SET', 'hot', 'value');
  const readHot = () => redisBenchmark(member.port, ['-c', 5, '-n', bench.scaled(200_000), 'GET', 'hot']);
  await readHot();
  const alone = await readHot();
  const [beside, cold] = await Promise.all([
    readHot(),
    redisBenchmark(member.port, ['-t', 'get', '-r', count, '-n', bench.scaled(8000)]),
  ]);
  bench.report('p99 of a cached GET beside 50 clients whose reads take 20 ms', beside.p99Ms, {
    unit: 'ms',
    detail: `at most ${beside.maxMs} ms; p99 ${alone.p99Ms} ms alone; ${Math.round(cold.perSecond)} cold reads a second`,
  });
}

async function loadedRedis(count: number, valueBytes: number): Promise<RedisServer> {
  const redis = await startRedis({ appendonly: 'yes' });
  await bulkLoad(redis.port, { to: count, valueBytes });
  await rewritten(redis);
  return redis;
}

async function rewritten({ port }: RedisServer): Promise<void> {
  const isRewriting = async () => /aof_rewrite_(in_progress|scheduled):1/.test(String(await callOnce(port, 'INFO')));
  await eventually(async () => !(await isRewriting()), PATIENCE);
}

async function restartFirkin(member: FirkinMember, ending: 'stop' | 'kill'): Promise<number> {
  await member[ending]();
  return elapsedMs(() => {
    member.launch();
    return eventually(async () => (await callOnce(member.port, 'GET', keyAt(0))) !== null, PATIENCE);
  });
}

async function longestPauseMs({ program }: FirkinMember): Promise<number> {
  const printed = program.stderr.length;
  program.signal('SIGUSR2');
  return Number((await program.until(() => /longest pause (\S+) ms/.exec(program.stderr.slice(printed)) ?? false))[1]);
}

async function isCompacting(member: FirkinMember): Promise<boolean> {
  return (await member.status()).shards.some((shard) => shard.compaction.state === 'running');
}

/** A file may be removed under `du`, which then fails. */
function diskBytes(path: string): Promise<number> {
  return eventually(async () => 1024 * parseInt(await outputOf('du', ['-sk', path])));
}
