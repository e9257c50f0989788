import { expect, test } from 'vitest';
import { Cluster } from '../../support/cluster.ts';
import { Namespace } from '../../support/namespace.ts';
import { consistently, eventually } from '../../support/waiting.ts';
import { Writer } from '../../support/writer.ts';

test('a cluster fits into a platform, and the operator is still while nothing changes', async () => {
  const namespace = await Namespace.create('platform');
  // Its Service would set FIRKIN_PORT in every pod that took service links.
  const cluster = new Cluster(namespace, 'firkin');
  const pod = {
    labels: { team: 'checkout' },
    tolerations: [{ key: 'dedicated', operator: 'Exists' }],
    affinity: {
      nodeAffinity: {
        requiredDuringSchedulingIgnoredDuringExecution: {
          nodeSelectorTerms: [{ matchExpressions: [{ key: 'topology.kubernetes.io/zone', operator: 'Exists' }] }],
        },
      },
    },
  };
  // The API server rewrites these quantities, which must not look like a difference.
  const resources = { requests: { cpu: '0.01', memory: '128Mi' }, limits: { cpu: 2, memory: '1024Mi' } };
  const imagePullSecrets = [{ name: 'registry' }];
  await cluster.apply({ pod, resources, imagePullSecrets }, { 'app.kubernetes.io/instance': 'argo-app' });
  await cluster.ready();
  const writer = await Writer.start(await cluster.endpoint());

  const pods = await cluster.pods();
  expect(new Set(pods.map(({ spec }) => spec.nodeName)).size).toBe(3);
  expect(pods[0]).toMatchObject({
    metadata: { labels: pod.labels },
    spec: { affinity: pod.affinity, imagePullSecrets },
  });
  expect(pods[0].spec.tolerations).toContainEqual(pod.tolerations[0]);
  expect(pods[0].spec.containers[0].env).toContainEqual({ name: 'FIRKIN_MAX_MEMORY_BYTES', value: String(2 ** 30) });
  expect(await namespace.kubectl('exec', 'firkin-0', '--', 'cat', '/etc/resolv.conf')).not.toContain('cluster.local');
  expect(await namespace.kubectl('exec', 'firkin-0', '--', 'firkin', 'admin', 'status')).toContain('firkin-2');

  const owned = async () => (await namespace.get('statefulset,service,pdb,secret,pvc')).items;
  expect(JSON.stringify(await owned())).not.toContain('argo-app');
  expect(JSON.stringify((await namespace.get('pvc,service,pdb')).items)).not.toContain('checkout');
  await eventually(async () => expect((await namespace.get('pdb', 'firkin')).status.disruptionsAllowed).toBe(1));
  expect(await namespace.kubectl('get', 'firkin')).toMatch(
    /READY +STATE +MEMBERS +HEALTHY +LEADER +AGE\nfirkin +True +Ready +3 +3 +firkin-\d/,
  );
  expect(await namespace.kubectl('get', 'firkin,events', '-o', 'json')).not.toContain(await cluster.password());

  await cluster.reports('Progressing', { status: 'False', observedGeneration: 1 });
  const versions = async () =>
    [...(await owned()), await namespace.get('firkin', 'firkin')].map(({ metadata }) => metadata.resourceVersion);
  const [before, steps] = [await versions(), await cluster.events()];
  await consistently(25, async () => expect(await versions()).toEqual(before));
  expect(await cluster.events()).toEqual(steps);

  await namespace.kubectl('patch', 'pdb', 'firkin', '--type=merge', '-p', '{"spec":{"maxUnavailable":3}}');
  await eventually(async () => expect((await namespace.get('pdb', 'firkin')).spec.maxUnavailable).toBe(1));

  await cluster.patch({ pod: { tolerations: [{ operator: 'Sometimes' }] } });
  await cluster.reports('Stalled', { reason: 'ObjectRefused', message: expect.stringContaining('Sometimes') });
  await cluster.patch({ pod: { tolerations: [{ typo: true }] } });
  await cluster.reports('Stalled', { reason: 'ObjectRefused', message: expect.stringContaining('typo') });
  await writer.expectUndisturbed();
});
