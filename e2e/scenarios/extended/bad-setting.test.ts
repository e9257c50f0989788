import { expect, test } from 'vitest';
import { Cluster } from '../../support/cluster.ts';
import { Namespace } from '../../support/namespace.ts';
import { Writer } from '../../support/writer.ts';

test('a cluster that never started, for a bad setting, says why, delays no other, and starts once corrected', async () => {
  const namespace = await Namespace.create('bad-setting');
  const broken = new Cluster(namespace, 'broken');
  await broken.apply({ members: 1, settings: { sync: 'sometimes' } });
  const { message } = await broken.reports('Stalled', { status: 'True', reason: 'PodCannotStart' });
  expect(message).toContain('FIRKIN_SYNC');

  const neighbour = new Cluster(namespace, 'neighbour');
  await neighbour.apply({ members: 1 });
  await neighbour.ready();

  await broken.patch({ settings: { sync: 'batch' } });
  await broken.ready();
  await (await Writer.start(await broken.endpoint())).expectUndisturbed();
});
