import { expect, test } from 'vitest';
import { Cluster, startCluster, voters } from '../../support/cluster.ts';
import { controlPlane, onNode } from '../../support/commands.ts';
import { operatorRestarts } from '../../support/operator.ts';
import { eventually } from '../../support/waiting.ts';

test('a scale-up outlives a restart of the API server, and the watches recover', async () => {
  const { cluster, namespace, writer } = await startCluster('api-restart', { members: 1 });
  const { name } = await controlPlane();
  await cluster.scale(3);
  await onNode(name, 'crictl stop --timeout 0 $(crictl ps --quiet --name kube-apiserver)');
  await writer.progress();

  await cluster.reaches({ readyMembers: 3 });
  await cluster.expectGroups(voters(3));
  // Only a watch can tell the operator of a new resource.
  const later = new Cluster(namespace, 'later');
  await eventually(() => later.apply({ paused: true }));
  await later.reports('Progressing', { reason: 'Paused' });
  expect(await operatorRestarts()).toEqual([0]);
  await writer.expectUndisturbed();
});
