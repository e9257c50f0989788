import { expect, test } from 'vitest';
import { startCluster } from '../../support/cluster.ts';
import { connect } from '../../support/writer.ts';

test('compaction runs by dead ratio, by request and by schedule, one member at a time and the leader last', async () => {
  const { cluster, writer } = await startCluster('compaction', { settings: { 'segment-bytes': 2 ** 20 } });
  const client = connect(await cluster.endpoint());
  const value = 'v'.repeat(32 * 1024);
  /** With 16 MiB that stay live, the members' own threshold is not reached. */
  const overwrite = async (mebibytes: number) => {
    for (let count = 0; count < mebibytes * 32; count += 32) {
      await Promise.all(Array.from({ length: 32 }, (_, index) => client.set(`churn:${(count + index) % 512}`, value)));
    }
  };
  const finished = async (trigger: string) => {
    const { compaction, leader } = await cluster.reaches({
      compaction: { run: { trigger, finishedAt: expect.any(String) } },
    });
    expect(compaction.run.done).toHaveLength(3);
    expect(compaction.run.done.at(-1)).toBe(leader);
    return compaction;
  };

  await overwrite(34);
  expect((await finished('DeadRatio')).run.reclaimedBytes).toBeGreaterThan(3 * 12 * 2 ** 20);

  await overwrite(4);
  await cluster.patch({ compaction: { request: 'now' } });
  const requested = await finished('Request');
  expect(requested.completedRequest).toBe('now');
  expect(requested.run.reclaimedBytes).toBeGreaterThan(3 * 2 ** 20);
  const steps = (await cluster.events(/^(Compacting|db-\d reclaimed)/)).slice(-6);
  expect(steps).toEqual(
    requested.run.done.flatMap((pod) => [`Compacting ${pod}`, expect.stringContaining(`${pod} reclaimed`)]),
  );

  await cluster.patch({ compaction: { schedule: '* * * * *' } });
  await finished('Schedule');
  expect(await client.get('churn:7')).toBe(value);
  await writer.expectUndisturbed();
});
