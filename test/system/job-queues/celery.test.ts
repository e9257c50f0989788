import { fileURLToPath } from 'node:url';
import { afterEach, expect, test } from 'vitest';
import { cleanUp } from '../../support/clean-up.ts';
import { startCluster } from '../../support/firkin-cluster.ts';
import { outputOf, Program } from '../../support/program.ts';
import { lostInFailovers, printedBy } from './failovers.ts';

/** Debian's, which has Debian's Celery whatever else is on the path. */
const PYTHON = '/usr/bin/python3';

const through = (port: number) => ({
  cwd: fileURLToPath(new URL('.', import.meta.url)),
  env: { REDIS_URL: `redis://127.0.0.1:${port}`, PYTHONDONTWRITEBYTECODE: '1' },
});

afterEach(cleanUp);

test('Celery loses no acknowledged task while the leader is killed twice', async () => {
  const cluster = await startCluster();
  const [survivor] = await cluster.followers();
  const worker = new Program(
    PYTHON,
    '-m celery -A celery_app worker --concurrency 2'.split(' '),
    through(survivor.port),
  );

  const lost = await lostInFailovers(cluster, survivor, {
    produce: (port, first, end) => outputOf(PYTHON, ['celery_app.py', String(first), String(end)], through(port)),
    done: () => printedBy(worker),
  });
  expect(lost, worker.stderr).toEqual([]);
});
