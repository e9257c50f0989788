import { test } from 'vitest';
import { killPod } from '../../support/cluster.ts';
import { controlPlane } from '../../support/commands.ts';
import { Namespace } from '../../support/namespace.ts';
import { Writer } from '../../support/writer.ts';

test('the image by itself, with a volume, is one durable member', async () => {
  const namespace = await Namespace.create('image-alone');
  const container = {
    image: process.env.E2E_IMAGE,
    env: [{ name: 'FIRKIN_PROTECTED_MODE', value: 'false' }],
    volumeMounts: [{ name: 'data', mountPath: '/data' }],
  };
  await namespace.serve('alone', 6379, container, [{ name: 'data', emptyDir: {} }]);
  const port = (await namespace.get('service', 'alone')).spec.ports[0].nodePort;
  const writer = await Writer.start({ host: (await controlPlane()).address, port });

  await killPod(await namespace.get('pod', 'alone'));
  await writer.expectNoLoss();
});
