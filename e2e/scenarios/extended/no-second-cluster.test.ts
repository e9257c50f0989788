import { expect, test } from 'vitest';
import { startCluster, voters } from '../../support/cluster.ts';
import { consistently } from '../../support/waiting.ts';

test('an empty pod 0 starts no second cluster while its peers are away, even for a resource that is applied anew', async () => {
  const { cluster, namespace, writer } = await startCluster('second-cluster');
  const { clusterId } = await cluster.status();
  const { port } = await cluster.endpoint();
  const staysBlank = async () => {
    await cluster.reaches({ pods: expect.arrayContaining([expect.objectContaining({ name: 'db-0', role: 'Blank' })]) });
    await consistently(12, async () => expect((await cluster.status()).pods[0].role).toBe('Blank'));
  };

  await namespace.limitPods(0);
  await namespace.kubectl('delete', 'pods', '--all');
  await namespace.kubectl('delete', 'pvc', 'data-db-0');
  await namespace.limitPods(1);
  await staysBlank();
  const { message } = await cluster.reports('Stalled', { status: 'True', reason: 'QuorumLost' });
  expect(message).toContain('bring back db-1, db-2');

  // The new resource knows no cluster ID, and does not even want the peers.
  await cluster.delete();
  // The quota counts the pod until its controller has seen it go.
  await namespace.kubectl('wait', 'resourcequota/pods', '--for=jsonpath={.status.used.pods}=0', '--timeout=5m');
  await cluster.apply({ members: 1 });
  await staysBlank();
  await cluster.reports('Ready', { status: 'False', reason: 'Forming' });
  await cluster.useNodePort(port);

  await cluster.scale(3);
  await namespace.limitPods(undefined);
  await cluster.ready();
  await cluster.expectGroups(voters(3));
  expect(await cluster.status()).toMatchObject({ clusterId });
  await writer.expectNoLoss();
});
