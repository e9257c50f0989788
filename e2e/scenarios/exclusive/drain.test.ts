import { expect, test } from 'vitest';
import { startCluster } from '../../support/cluster.ts';
import { kubectl, run } from '../../support/commands.ts';
import { eventually } from '../../support/waiting.ts';

test('leaders leave a cordoned node before its pod is evicted, and the budget stops a second eviction', async ({
  onTestFinished,
}) => {
  const { cluster, namespace, writer } = await startCluster('drain', { leadership: { preferredMember: 'db-1' } });
  await cluster.reaches({ leader: 'db-1' });
  const { spec, metadata } = await namespace.get('pod', 'db-1');
  onTestFinished(async () => void (await kubectl('uncordon', spec.nodeName)));

  await kubectl('cordon', spec.nodeName);
  await eventually(async () => expect(await cluster.shardLeaders()).not.toContain('db-1'));
  expect((await cluster.podUids())['db-1']).toBe(metadata.uid);

  await kubectl('drain', spec.nodeName, '--pod-selector=firkin.dev/cluster=db', '--force', '--timeout=3m');
  const eviction = { apiVersion: 'policy/v1', kind: 'Eviction', metadata: { name: 'db-0', namespace: namespace.name } };
  const path = `/api/v1/namespaces/${namespace.name}/pods/db-0/eviction`;
  await expect(run('kubectl', ['create', '--raw', path, '-f', '-'], JSON.stringify(eviction))).rejects.toThrow(
    'disruption budget',
  );

  await kubectl('uncordon', spec.nodeName);
  await cluster.reaches({ leader: 'db-1', readyMembers: 3 });
  await writer.expectUndisturbed();
});
