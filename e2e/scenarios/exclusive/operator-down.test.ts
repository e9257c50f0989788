import { expect, test } from 'vitest';
import { startCluster } from '../../support/cluster.ts';
import { installOperator, stopOperator } from '../../support/operator.ts';
import { eventually } from '../../support/waiting.ts';

test('a failover needs no operator', async ({ onTestFinished }) => {
  onTestFinished(() => installOperator());
  const { cluster, namespace, writer } = await startCluster('operator-down', {
    leadership: { preferredMember: 'db-1' },
  });
  await cluster.reaches({ leader: 'db-1' });
  await stopOperator();

  await cluster.takeDown('db-1');
  await writer.expectNoLoss();
  expect(await cluster.shardLeaders()).not.toContain('db-1');

  await namespace.limitPods(undefined);
  await installOperator();
  await eventually(async () => expect(await cluster.shardLeaders()).toEqual(Array(4).fill('db-1')));
  await writer.expectNoLoss();
});
