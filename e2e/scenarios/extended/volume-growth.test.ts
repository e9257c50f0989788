import { expect, test } from 'vitest';
import { startCluster, voters } from '../../support/cluster.ts';
import { kubectl, kubectlJson, run } from '../../support/commands.ts';
import { eventually } from '../../support/waiting.ts';

test('volumes grow with no restart, and one that cannot is reported and can be replaced', async ({
  onTestFinished,
}) => {
  const storageClassName = `growth-${Date.now()}`;
  const { provisioner, volumeBindingMode } = await kubectlJson('get', 'storageclass', 'standard');
  const storageClass = {
    apiVersion: 'storage.k8s.io/v1',
    kind: 'StorageClass',
    metadata: { name: storageClassName },
    provisioner,
    volumeBindingMode,
  };
  const allowGrowth = (allowVolumeExpansion: boolean) =>
    run('kubectl', ['apply', '-f', '-'], JSON.stringify({ ...storageClass, allowVolumeExpansion }));
  await allowGrowth(true);
  onTestFinished(async () => void (await kubectl('delete', 'storageclass', storageClassName)));
  const { cluster, namespace, writer } = await startCluster('growth', { storage: { size: '1Gi', storageClassName } });
  const sizes = async () => (await namespace.get('pvc')).items.map(({ spec }) => spec.resources.requests.storage);
  const pods = await cluster.podUids();

  await cluster.patch({ storage: { size: '2048Mi' } });
  await cluster.ready();
  expect(await sizes()).toEqual(['2Gi', '2Gi', '2Gi']);
  expect(await cluster.podUids()).toEqual(pods);

  await allowGrowth(false);
  await cluster.patch({ storage: { size: '3Gi' } });
  await cluster.reports('Stalled', { status: 'True', reason: 'VolumeCannotGrow' });
  // Even with every claim deleted at once, the members move to new volumes one by one.
  await namespace.kubectl('delete', 'pvc', '--all', '--wait=false');
  await eventually(async () => expect(await sizes()).toEqual(['3Gi', '3Gi', '3Gi']));
  await cluster.ready();
  await cluster.expectGroups(voters(3));
  await writer.expectUndisturbed();
});
