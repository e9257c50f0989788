import { expect, test } from 'vitest';
import { startCluster } from '../../support/cluster.ts';

test('a roll that starts while a pod is sick takes that pod first', async () => {
  const { cluster, namespace, writer } = await startCluster('sick-pod', { leadership: { preferredMember: 'db-0' } });
  await cluster.reaches({ leader: 'db-0' });
  // Left to itself, a roll would start with db-2.
  await namespace.kubectl('set', 'image', 'pod/db-1', 'firkin=localhost/firkin:absent');
  await cluster.reports('Stalled', { status: 'True', reason: 'PodCannotStart' });

  await cluster.patch({ pod: { annotations: { restart: 'now' } } });
  await cluster.ready();
  expect((await cluster.events(/^Restarting/)).map((step) => step.split(' ')[1])).toEqual(['db-1', 'db-2', 'db-0']);
  await cluster.reaches({ leader: 'db-0' });
  await writer.expectUndisturbed();
});
