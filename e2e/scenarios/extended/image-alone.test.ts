import { test } from 'vitest';
import { killPod } from '../../support/cluster.ts';
import { controlPlane } from '../../support/commands.ts';
import { Namespace } from '../../support/namespace.ts';
import { Writer } from '../../support/writer.ts';

test('the image by itself, with a volume, is one durable member', async () => {
  const namespace = await Namespace.create('image-alone');
  const container = {
    name: 'alone',
    image: process.env.E2E_IMAGE,
    imagePullPolicy: 'Never',
    env: [{ name: 'FIRKIN_PROTECTED_MODE', value: 'false' }],
    volumeMounts: [{ name: 'data', mountPath: '/data' }],
    securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ['ALL'] } },
  };
  await namespace.kubectl('wait', 'serviceaccount/default', '--for=create', '--timeout=2m');
  await namespace.apply({
    apiVersion: 'v1',
    kind: 'Pod',
    metadata: { name: 'alone', labels: { app: 'alone' } },
    spec: {
      containers: [container],
      volumes: [{ name: 'data', emptyDir: {} }],
      securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
    },
  });
  await namespace.kubectl('expose', 'pod', 'alone', '--port=6379', '--type=NodePort');
  const port = (await namespace.get('service', 'alone')).spec.ports[0].nodePort;
  const writer = await Writer.start({ host: (await controlPlane()).address, port });

  await killPod(await namespace.get('pod', 'alone'));
  await writer.expectNoLoss();
});
