import { fileURLToPath } from 'node:url';
import { afterEach, expect, test } from 'vitest';
import { cleanUp } from '../../support/clean-up.ts';
import { startCluster } from '../../support/firkin-cluster.ts';
import { outputOf, Program } from '../../support/program.ts';
import { JOBS, lostInFailovers, printedBy } from './failovers.ts';

const APP = fileURLToPath(new URL('sidekiq-app.rb', import.meta.url));
const through = (port: number) => ({ env: { REDIS_URL: `redis://127.0.0.1:${port}` } });

afterEach(cleanUp);

test('Sidekiq loses no acknowledged job while the leader is killed twice', async () => {
  const cluster = await startCluster();
  const [survivor] = await cluster.followers();
  const worker = new Program('sidekiq', ['-r', APP, '-q', 'critical', '-q', 'default'], through(survivor.port));
  const produce = (port: number, ...args: number[]) => outputOf('ruby', [APP, ...args.map(String)], through(port));

  expect(await lostInFailovers(cluster, survivor, { produce, done: () => printedBy(worker) })).toEqual([]);

  const delaySeconds = 1;
  await produce(survivor.port, JOBS, JOBS + 10, delaySeconds);
  await worker.until(() => printedBy(worker).size === JOBS + 10);
});
