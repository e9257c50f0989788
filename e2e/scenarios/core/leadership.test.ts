import { expect, test } from 'vitest';
import { startCluster } from '../../support/cluster.ts';
import { consistently, eventually } from '../../support/waiting.ts';

test('leaders go where the spec says, come back after a failover, and then stay', async () => {
  const { cluster, namespace, writer } = await startCluster('leadership');
  const leadersBecome = (pods: string[]) => eventually(async () => expect(await cluster.shardLeaders()).toEqual(pods));

  await cluster.patch({ leadership: { placement: 'Spread' } });
  await eventually(async () =>
    expect(new Set(await cluster.shardLeaders())).toEqual(new Set(['db-0', 'db-1', 'db-2'])),
  );

  const pinned = ['db-1', 'db-1', 'db-0', 'db-1'];
  await cluster.patch({
    leadership: { placement: 'Packed', preferredMember: 'db-1', pins: [{ shard: 2, member: 'db-0' }] },
  });
  await leadersBecome(pinned);
  await writer.expectUndisturbed();

  await cluster.takeDown('db-1');
  await eventually(async () => expect(await cluster.shardLeaders()).not.toContain('db-1'));
  await namespace.limitPods(undefined);
  await leadersBecome(pinned);
  await cluster.reports('Progressing', { status: 'False' });
  const moves = await cluster.events(/^Moving/);
  await consistently(12, async () => expect(await cluster.shardLeaders()).toEqual(pinned));
  expect(await cluster.events(/^Moving/)).toEqual(moves);
  await writer.expectNoLoss();
});
