import { FlowProducer, type Job, type JobsOptions, Queue, Worker } from 'bullmq';
import { afterEach, expect, onTestFinished, test } from 'vitest';
import { cleanUp } from '../../support/clean-up.ts';
import { eventually } from '../../support/eventually.ts';
import { startCluster } from '../../support/firkin-cluster.ts';
import { startFirkin } from '../../support/firkin-member.ts';
import { JOBS, lostInFailovers } from './failovers.ts';

/** It has no hash tag, so its keys lie on every shard. */
const QUEUE = 'orders';
const DELAY_MS = 200;
const PRODUCERS = 8;

const through = (port: number) => ({ connection: { host: '127.0.0.1', port, retryStrategy: () => 100 } });

/** Errors are expected while a member is down, and what they cost is checked by the jobs. */
function opened<Client extends Queue | Worker | FlowProducer>(client: Client): Client {
  (client as Queue).on('error', () => {});
  onTestFinished(() => void client.close(true).catch(() => {}));
  return client;
}

afterEach(cleanUp);

/** Of every ten jobs, the last three are a flow: two children and their parent. */
function add(queue: Queue, flows: FlowProducer, number: number): Promise<unknown> | undefined {
  const job = (name: string, n: number, options: JobsOptions = {}) => ({
    name,
    data: n,
    queueName: QUEUE,
    // With an ID of its own, a job that is added again after an error is still one job.
    // BullMQ counts an error in recording a job's result as a failed attempt.
    opts: { jobId: `job-${n}`, attempts: 10, ...options },
  });
  const single = (name: string, options: JobsOptions) => queue.add(name, number, job(name, number, options).opts);
  switch (number % 10) {
    case 0:
      return single('delayed', { delay: DELAY_MS });
    case 1:
      return single('flaky', { backoff: 20 });
    case 2:
    case 3:
      return single('urgent', { priority: 1 + (number % 7) });
    case 7:
    case 8:
      return undefined;
    case 9:
      return flows.add({ ...job('parent', number), children: [job('child', number - 2), job('child', number - 1)] });
    default:
      return single('plain', {});
  }
}

test('BullMQ loses no acknowledged job while the leader is killed twice', async () => {
  const cluster = await startCluster();
  const [survivor] = await cluster.followers();
  const done = new Set<number>();
  const violations: string[] = [];

  async function work(job: Job<number>): Promise<number> {
    if (job.name === 'flaky' && job.attemptsMade === 0) throw new Error('the first attempt always fails');
    if (job.name === 'delayed' && Date.now() < job.timestamp + DELAY_MS) violations.push(`${job.id} ran early`);
    if (job.name === 'parent') {
      const results = Object.values(await eventually(() => job.getChildrenValues<number>())).sort((a, b) => a - b);
      if (results.join() !== [job.data - 2, job.data - 1].join()) violations.push(`${job.id} got [${results}]`);
    }
    done.add(job.data);
    return job.data;
  }
  // Two of the three workers lose their own member, and the jobs that they held have to be found stalled.
  for (const port of cluster.ports) {
    const recovery = { lockDuration: 3000, stalledInterval: 1000, maxStalledCount: 100, runRetryDelay: 100 };
    opened(new Worker(QUEUE, work, { ...through(port), ...recovery, concurrency: 4 }));
  }

  const lost = await lostInFailovers(cluster, survivor, {
    async produce(port, first, end) {
      const [queue, flows] = [opened(new Queue(QUEUE, through(port))), opened(new FlowProducer(through(port)))];
      let next = first;
      const producer = async (): Promise<void> => {
        for (let number = next++; number < end; number = next++) await eventually(() => add(queue, flows, number));
      };
      await Promise.all(Array.from({ length: PRODUCERS }, producer));
    },
    done: () => done,
  });

  const queue = opened(new Queue(QUEUE, through(survivor.port)));
  const fateOf = async (id: string) => ({ id, state: await queue.getJobState(id), job: await queue.getJob(id) });
  expect(lost, JSON.stringify(await Promise.all(lost.slice(0, 3).map((n) => fateOf(`job-${n}`))))).toEqual([]);
  expect(violations).toEqual([]);
  await eventually(async () => {
    const counts = Object.entries(await queue.getJobCounts()).filter(([, count]) => count > 0);
    expect(counts).toEqual([['completed', JOBS]]);
  });
});

test('BullMQ runs jobs in the order of their priorities', async () => {
  const { port } = await startFirkin();
  const priorities = [5, 2_000_000, 1, 5, 300];
  await opened(new Queue(QUEUE, through(port))).addBulk(
    priorities.map((priority, data) => ({ name: 'urgent', data, opts: { priority } })),
  );
  const order: number[] = [];
  opened(new Worker<number>(QUEUE, async (job) => order.push(job.data), through(port)));
  await eventually(() => order.length === priorities.length);
  expect(order).toEqual([2, 0, 3, 4, 1]);
});
