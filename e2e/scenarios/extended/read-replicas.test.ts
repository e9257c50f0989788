import { expect, test } from 'vitest';
import { startCluster, voters } from '../../support/cluster.ts';
import { eventually } from '../../support/waiting.ts';
import { connect } from '../../support/writer.ts';

test('read replicas are non-voters behind their own Service, and leave nothing behind', async () => {
  const { cluster, namespace, writer } = await startCluster('read-replicas', { members: 1 });
  await cluster.patch({ readReplicas: 2 });
  await cluster.ready();
  await cluster.expectGroups({ ...voters(1), 'db-read-0': 'non_voter', 'db-read-1': 'non_voter' });
  const behind = async (service: string) => {
    const { items } = await namespace.get('endpointslices', '-l', `kubernetes.io/service-name=${service}`);
    return items.flatMap(({ endpoints }) => endpoints.map(({ targetRef }) => targetRef.name)).sort();
  };
  expect(await behind('db')).toEqual(['db-0']);
  expect(await behind('db-read')).toEqual(['db-read-0', 'db-read-1']);

  const reader = connect(await cluster.endpoint('db-read'));
  await reader.readonly();
  const key = writer.acknowledged.at(-1);
  await eventually(async () => expect(await reader.get(key)).toBe(`value of ${key}`));

  await cluster.patch({ readReplicas: 0 });
  await cluster.ready();
  await cluster.expectGroups(voters(1));
  expect(await namespace.kubectl('get', 'statefulset,service,pod,pvc', '-o', 'name')).not.toContain('db-read');
  await writer.expectUndisturbed();
});
