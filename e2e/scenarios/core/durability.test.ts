import { expect, test } from 'vitest';
import { startCluster, voters } from '../../support/cluster.ts';

test('no acknowledged write is lost when the leader is force-deleted or killed, or when every pod restarts', async () => {
  const { cluster, namespace, writer } = await startCluster('durability', { members: 3 });
  await cluster.expectGroups(voters(3));
  expect(await cluster.redisCli('SET', 'greeting', 'hello')).toBe('OK');
  const { clusterId } = await cluster.status();
  const ids = await cluster.memberIds();

  await namespace.kubectl('delete', 'pod', await cluster.leader(), '--force', '--grace-period=0');
  await cluster.reports('Ready', { status: 'False' });
  await cluster.ready();
  await writer.expectNoLoss();

  await cluster.kill(await cluster.leader());
  await writer.expectNoLoss();

  const addresses = (await cluster.pods()).map(({ status }) => status.podIP);
  await namespace.limitPods(0);
  await namespace.kubectl('delete', 'pods', '--all', '--grace-period=1');
  await cluster.reports('Available', { status: 'False', reason: 'AllMembersDown' });
  await namespace.limitPods(undefined);
  await cluster.ready();
  expect((await cluster.pods()).filter(({ status }) => addresses.includes(status.podIP))).toEqual([]);

  await writer.expectNoLoss();
  expect(await cluster.redisCli('GET', 'greeting')).toBe('hello');
  expect(await cluster.status()).toMatchObject({ clusterId });
  expect(await cluster.memberIds()).toEqual(ids);
});
