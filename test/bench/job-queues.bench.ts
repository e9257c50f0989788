import { setTimeout as sleep } from 'node:timers/promises';
import { Queue, Worker } from 'bullmq';
import { startCluster } from '../support/firkin-cluster.ts';
import { startFirkin } from '../support/firkin-member.ts';
import { callOnce } from '../support/raw-client.ts';
import { startRedis } from '../support/redis-server.ts';
import type { Bench } from './harness.ts';
import { interleaved, median, redisBenchmark } from './measure.ts';

const ROUNDS = 3;
/** How many jobs are being added at once, and how many worked on. */
const CONCURRENCY = 50;
const MAX_BACKLOG = 500;
const PAYLOAD = { text: 'x'.repeat(100) };

/** Jobs a second that are added one by one, run by a worker that does nothing, and removed. */
async function jobsPerSecond(bench: Bench, port: number, prefix: string): Promise<number> {
  const options = { connection: { host: '127.0.0.1', port }, prefix };
  const queue = new Queue('bench', options);
  const worker = new Worker('bench', async () => {}, { ...options, concurrency: CONCURRENCY });
  let [added, completed, running] = [0, 0, true];
  worker.on('completed', () => completed++);
  const producers = Array.from({ length: CONCURRENCY }, async () => {
    while (running) {
      if (added - completed >= MAX_BACKLOG) {
        await sleep(5);
        continue;
      }
      added++;
      await queue.add('job', PAYLOAD, { removeOnComplete: true });
    }
  });

  await sleep(bench.scaled(1500));
  const [before, startMs] = [completed, performance.now()];
  await sleep(bench.scaled(3000));
  const rate = (1000 * (completed - before)) / (performance.now() - startMs);
  running = false;
  await Promise.all(producers);
  await Promise.all([worker.close(), queue.close()]);
  await callOnce(port, 'FLUSHALL');
  return rate;
}

async function medians(measures: readonly (() => Promise<number>)[]): Promise<number[]> {
  return (await interleaved(measures, ROUNDS)).map(median);
}

export default async function (bench: Bench): Promise<void> {
  const one = await startFirkin();
  const cluster = await startCluster();
  const [leader, [follower]] = [await cluster.leader(), await cluster.followers()];

  await bench.part('bullmq', async () => {
    const redis = await startRedis({ appendonly: 'yes', appendfsync: 'always' });
    const cases = [
      { what: 'one member, hash tag', port: one.port, prefix: '{bull}', target: { atLeast: 0.5 } },
      { what: 'three members, hash tag', port: leader.port, prefix: '{bull}', target: { atLeast: 0.25 } },
      { what: 'three members, hash tag, through a follower', port: follower.port, prefix: '{bull}' },
      { what: 'one member, no hash tag', port: one.port, prefix: 'bull' },
      { what: 'three members, no hash tag', port: leader.port, prefix: 'bull' },
    ];
    const measures = [{ port: redis.port, prefix: 'bull' }, ...cases].map(
      ({ port, prefix }) =>
        () =>
          jobsPerSecond(bench, port, prefix),
    );
    // A new server compiles for its first seconds under load, and so does this process.
    await interleaved(measures, 1);
    const [peer, ...rates] = await medians(measures);
    for (const [i, { what, target }] of cases.entries()) {
      const detail = `${Math.round(rates[i])} and ${Math.round(peer)} jobs/s`;
      bench.report(`BullMQ / redis-server: ${what}`, rates[i] / peer, { unit: 'x', target, detail });
    }
  });

  await bench.part('mset', async () => {
    for (const [what, port] of Object.entries({ 'one member': one.port, 'three members': leader.port })) {
      for (const [clients, requests] of [
        [1, 600],
        [50, 15_000],
      ]) {
        // The tags {a} and {b} lie on different shards.
        const rate = (secondTag: string) => async () => {
          const mset = ['MSET', '{a}1:__rand_int__', 'value', `${secondTag}2:__rand_int__`, 'value'];
          const flags = ['-c', clients, '-n', bench.scaled(requests), '-r', 100_000];
          return (await redisBenchmark(port, [...flags, ...mset])).perSecond;
        };
        const [narrow, wide] = await medians([rate('{a}'), rate('{b}')]);
        bench.report(`cost of MSET, two shards / one: ${what}, ${clients} at a time`, narrow / wide, {
          unit: 'x',
          target: { atMost: 3 },
          detail: `${Math.round(wide)} and ${Math.round(narrow)} a second`,
        });
      }
    }
  });
}
