import { fileURLToPath } from 'node:url';
import { afterEach, expect, test } from 'vitest';
import { cleanUp } from '../../support/clean-up.ts';
import { startCluster } from '../../support/firkin-cluster.ts';
import type { MemberOptions } from '../../support/firkin-member.ts';
import { plant } from '../../support/plant.ts';
import { outputOf, Program } from '../../support/program.ts';
import { JOBS, lostInFailovers, printedBy } from './failovers.ts';

const APP = fileURLToPath(new URL('sidekiq-app.rb', import.meta.url));
const through = (port: number) => ({ env: { REDIS_URL: `redis://127.0.0.1:${port}` } });
const produce = (port: number, ...args: number[]) => outputOf('ruby', [APP, ...args.map(String)], through(port));

afterEach(cleanUp);

async function startSidekiq(options?: MemberOptions) {
  const cluster = await startCluster(options);
  const [survivor] = await cluster.followers();
  const worker = new Program('sidekiq', ['-r', APP, '-q', 'critical', '-q', 'default'], through(survivor.port));
  return { cluster, survivor, worker };
}

test('Sidekiq loses no acknowledged job while the leader is killed twice', async () => {
  const { cluster, survivor, worker } = await startSidekiq();
  expect(await lostInFailovers(cluster, survivor, { produce, done: () => printedBy(worker) })).toEqual([]);

  const delaySeconds = 1;
  await produce(survivor.port, JOBS, JOBS + 10, delaySeconds);
  await worker.until(() => printedBy(worker).size === JOBS + 10);
});

test('a job that a planted bug acknowledges and does not store is found to be lost', async () => {
  const sound = 'push(end, item) {';
  const dist = plant({ file: 'keyspace/list.js', sound, broken: `${sound} if (item.includes('"args":[7]')) return;` });
  const { cluster, survivor, worker } = await startSidekiq({ dist });
  const application = { produce, done: () => printedBy(worker) };
  expect(await lostInFailovers(cluster, survivor, application, { jobs: 40, rounds: 1, stallMs: 1000 })).toContain(7);
});
