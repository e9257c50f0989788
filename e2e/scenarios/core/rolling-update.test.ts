import { expect, test } from 'vitest';
import { startCluster } from '../../support/cluster.ts';
import { onNode } from '../../support/commands.ts';
import { consistently } from '../../support/waiting.ts';

test('a mistyped image stops at one pod, and its correction rolls out with the leader last', async () => {
  const { cluster, writer } = await startCluster('rolling');

  const before = await cluster.podUids();
  const image = `${process.env.E2E_IMAGE}-next`;
  for (const { spec } of await cluster.pods()) {
    await onNode(spec.nodeName, `ctr -n k8s.io images tag --force ${process.env.E2E_IMAGE} ${image}`);
  }

  await cluster.patch({ image: `${image}t` });
  const { message } = await cluster.reports('Stalled', { status: 'True', reason: 'PodCannotStart' });
  expect(message).toContain(`${image}t`);
  await consistently(12, async () => {
    const now = await cluster.podUids();
    expect(Object.keys(before).filter((pod) => now[pod] !== before[pod])).toHaveLength(1);
  });

  await writer.progress();

  await cluster.patch({ image, settings: { 'max-clients': 500 }, resources: { limits: { memory: '640Mi' } } });
  await cluster.ready();
  for (const { spec } of await cluster.pods()) {
    expect(spec.containers[0]).toMatchObject({ image, resources: { limits: { memory: '640Mi' } } });
    expect(spec.containers[0].env).toContainEqual({ name: 'FIRKIN_MAX_CLIENTS', value: '500' });
  }
  const steps = await cluster.events(/^(Restarting|Moving.*restarts next)/);
  expect(steps.filter((step) => step.startsWith('Restarting'))).toHaveLength(4);
  expect(steps.slice(-2)).toEqual([expect.stringMatching(/^Moving the lead/), expect.stringMatching(/^Restarting/)]);
  await writer.expectUndisturbed();
});
