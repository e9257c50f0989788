import { expect, test } from 'vitest';
import { startCluster, voters } from '../../support/cluster.ts';
import { consistently } from '../../support/waiting.ts';

test('a paused cluster is left alone, and catches up with its spec afterwards', async () => {
  const { cluster, namespace, writer } = await startCluster('paused', { members: 1 });
  await cluster.patch({ paused: true, members: 2, compaction: { request: 'later' } });
  await cluster.reports('Progressing', { status: 'False', reason: 'Paused' });
  await namespace.kubectl('delete', 'pdb', 'db');
  const steps = await cluster.events();
  await consistently(15, async () => {
    expect(Object.keys(await cluster.podUids())).toEqual(['db-0']);
    expect((await namespace.get('pdb')).items).toEqual([]);
  });
  expect(await cluster.events()).toEqual(steps);

  await cluster.patch({ paused: false });
  await cluster.reaches({ compaction: { completedRequest: 'later' } });
  await cluster.expectGroups(voters(2));
  await namespace.get('pdb', 'db');
  await writer.expectUndisturbed();
});
