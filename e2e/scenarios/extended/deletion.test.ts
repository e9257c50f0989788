import { expect, test } from 'vitest';
import { startCluster } from '../../support/cluster.ts';
import { eventually } from '../../support/waiting.ts';

test('deleting the resource keeps its data and password, unless it says Delete', async () => {
  const { cluster, namespace, writer } = await startCluster('deletion');
  const { clusterId } = await cluster.status();
  const { port, password } = await cluster.endpoint();
  const claims = await cluster.claimUids();

  await cluster.delete();
  expect(await cluster.claimUids()).toEqual(claims);
  await cluster.apply({ storage: { whenDeleted: 'Delete' } });
  await cluster.ready();
  await cluster.useNodePort(port);
  expect(await cluster.status()).toMatchObject({ clusterId });
  expect(await cluster.password()).toBe(password);
  await writer.expectNoLoss();

  await cluster.delete();
  await eventually(async () => expect((await namespace.get('pvc,secret,service,pdb,statefulset')).items).toEqual([]));
});
