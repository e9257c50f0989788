import { setTimeout as sleep } from 'node:timers/promises';
import { cleanUp } from '../support/clean-up.ts';
import { startCluster } from '../support/firkin-cluster.ts';
import { startFirkin } from '../support/firkin-member.ts';
import type { Settings } from '../support/program.ts';
import { callOnce } from '../support/raw-client.ts';
import { startRedis } from '../support/redis-server.ts';
import type { Bench } from './harness.ts';
import { cpuMs, interleaved, median, redisBenchmark, type Throughput } from './measure.ts';

const ROUNDS = 5;
const ROUND_MS = 1200;
const IDLE_MS = 20_000;

interface Load {
  readonly name: string;
  /** One of redis-benchmark's own tests. */
  readonly test: string;
  readonly pipeline?: number;
  readonly valueBytes?: number;
  readonly keys?: number;
  readonly clients?: number;
}

/** A port to load, and the processes that serve it. */
interface Target {
  readonly port: number;
  readonly pids: readonly number[];
}

interface Sample extends Throughput {
  readonly cpuUs: number;
}

const SET = { name: 'SET', test: 'set' };
const SET_16 = { name: 'SET, pipeline 16', test: 'set', pipeline: 16 };
const SET_KIB = { name: 'SET, 1 KiB', test: 'set', valueBytes: 1024 };
const GET = { name: 'GET', test: 'get' };
const GET_16 = { name: 'GET, pipeline 16', test: 'get', pipeline: 16 };
const GET_KIB = { name: 'GET, 1 KiB', test: 'get', valueBytes: 1024 };

/** With the least ratio to Redis of one member, and of three at the leader. */
const MAIN_LOADS: readonly (readonly [Load, number, number])[] = [
  [SET, 0.7, 0.38],
  [SET_16, 0.8, 0.35],
  [SET_KIB, 0.9, 0.45],
  [GET, 0.9, 0.9],
  [GET_16, 0.6, 0.45],
];

async function run({ port, pids }: Target, load: Load, requests: number): Promise<Sample> {
  const { test, pipeline = 1, valueBytes = 128, keys = 100_000, clients = 50 } = load;
  const spentMs = (): number => pids.reduce((sum, pid) => sum + cpuMs(pid), 0);
  const beforeMs = spentMs();
  const flags = ['-t', test, '-c', clients, '-P', pipeline, '-d', valueBytes, '-r', keys, '-n', requests];
  const throughput = await redisBenchmark(port, flags);
  return { ...throughput, cpuUs: (1000 * (spentMs() - beforeMs)) / requests };
}

/** Leaves the target with just the keys that the load uses, warms it up, and returns what measures one round. */
async function prepare(bench: Bench, target: Target, load: Load): Promise<() => Promise<Sample>> {
  const keys = load.keys ?? 100_000;
  await callOnce(target.port, 'FLUSHALL');
  if (load.test === 'get' || load.test === 'set') {
    // Keys are drawn at random, so four draws a key leave 2% unset.
    await run(target, { ...load, test: 'set', pipeline: 64, clients: 8 }, bench.scaled(4 * keys));
  }
  const warmUp = load.test === 'get' ? { ...load, pipeline: 64, clients: 8 } : load;
  await run(target, warmUp, bench.scaled(load.test === 'get' ? 4 * keys : 30_000));
  const { perSecond } = await run(target, load, bench.scaled(30_000));
  const requests = bench.scaled((perSecond * ROUND_MS) / 1000);
  return () => run(target, load, requests);
}

/** The rounds of each case, taken in turn. */
async function measure(bench: Bench, cases: readonly (readonly [Target, Load])[]): Promise<Sample[][]> {
  const measures = [];
  for (const [target, load] of cases) measures.push(await prepare(bench, target, load));
  return interleaved(measures, ROUNDS);
}

function describe(samples: readonly Sample[]): string {
  const of = (field: keyof Sample): number => median(samples.map((sample) => sample[field]));
  const latency = `p50 ${of('p50Ms').toFixed(2)} p99 ${of('p99Ms').toFixed(2)} ms`;
  return `${Math.round(of('perSecond'))}/s, ${latency}, CPU ${of('cpuUs').toFixed(1)} µs`;
}

/** Reports the median of the rounds' ratios. */
function compare(bench: Bench, what: string, samples: Sample[], peer: Sample[], atLeast: number): void {
  const ratio = median(samples.map(({ perSecond }, round) => perSecond / peer[round].perSecond));
  bench.report(what, ratio, { unit: 'x', target: { atLeast }, detail: `${describe(samples)}; ${describe(peer)}` });
}

async function redis(appendfsync: string): Promise<Target> {
  const { port, program } = await startRedis({ appendonly: 'yes', appendfsync });
  return { port, pids: [program.pid] };
}

async function oneMember(settings: Settings = {}): Promise<Target> {
  const { port, pid } = await startFirkin({ settings });
  return { port, pids: [pid] };
}

export default async function (bench: Bench): Promise<void> {
  const part = (name: string, body: () => Promise<void>) => bench.part(name, () => body().finally(cleanUp));
  const beside = (peer: Target, own: Target, load: Load) =>
    measure(bench, [
      [peer, load],
      [own, load],
    ]);

  await part('one-member', async () => {
    const [peer, one] = [await redis('always'), await oneMember()];
    for (const [load, atLeast] of MAIN_LOADS) {
      const [theirs, ours] = await beside(peer, one, load);
      compare(bench, `${load.name}: one member / Redis`, ours, theirs, atLeast);
    }
  });

  await part('three-members', async () => {
    const [peer, cluster] = [await redis('always'), await startCluster()];
    const pids = cluster.members.map(({ pid }) => pid);
    const [leader, [follower]] = [await cluster.leader(), await cluster.followers()];
    for (const [load, , atLeast] of MAIN_LOADS) {
      const [theirs, atLeader, relayed] = await measure(bench, [
        [peer, load],
        [{ port: leader.port, pids }, load],
        [{ port: follower.port, pids }, load],
      ]);
      compare(bench, `${load.name}: three members / Redis`, atLeader, theirs, atLeast);
      compare(bench, `${load.name}: follower / leader`, relayed, atLeader, 0.5);
    }
  });

  await part('types', async () => {
    for (const test of ['incr', 'hset', 'lpush', 'sadd', 'zadd']) {
      const load = { name: `${test.toUpperCase()}, pipeline 16`, test, pipeline: 16 };
      const [theirs, ours] = await beside(await redis('always'), await oneMember(), load);
      compare(bench, `${load.name}: one member / Redis`, ours, theirs, 0.5);
      cleanUp();
    }
  });

  await part('periodic', async () => {
    const [peer, one] = [await redis('everysec'), await oneMember({ sync: 'periodic' })];
    for (const load of [SET_KIB, GET_KIB]) {
      const [theirs, ours] = await beside(peer, one, load);
      compare(bench, `${load.name}: periodic / Redis with everysec`, ours, theirs, 0.8);
    }
  });

  await part('scale', async () => {
    const [small, large] = [await oneMember(), await oneMember()];
    for (const load of [SET, GET]) {
      const [usual, crowded, manyKeys] = await measure(bench, [
        [small, load],
        [small, { ...load, clients: 1000 }],
        [large, { ...load, keys: 1_000_000 }],
      ]);
      compare(bench, `${load.name}: 1,000 clients / 50`, crowded, usual, 0.7);
      compare(bench, `${load.name}: 1,000,000 keys / 100,000`, manyKeys, usual, 0.7);
    }
  });

  await part('idle', async () => {
    for (const shards of [4, 64]) {
      const { members } = await startCluster({ settings: { shards } });
      // A new process compiles for a while.
      await sleep(bench.scaled(IDLE_MS));
      const beforeMs = members.map(({ pid }) => cpuMs(pid));
      await sleep(bench.scaled(IDLE_MS));
      const shares = members.map(({ pid }, at) => (100 * (cpuMs(pid) - beforeMs[at])) / bench.scaled(IDLE_MS));
      bench.report(`idle CPU of the busiest of three members, ${shards} shards`, Math.max(...shares), {
        unit: '% of a core',
        target: { atMost: 2 },
        detail: shares.map((share) => share.toFixed(2)).join(', '),
      });
      cleanUp();
    }
  });
}
