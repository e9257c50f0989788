import { expect, test } from 'vitest';
import { startCluster } from '../../support/cluster.ts';
import { consistently } from '../../support/waiting.ts';

test('a lost quorum is reported with the way out, and the last copy is left alone', async () => {
  const { cluster, namespace } = await startCluster('lost-quorum');
  const { clusterId } = await cluster.status();
  const survivor = (await cluster.claimUids())['data-db-2'];

  // Given the time, the operator would move each member off its volume before the pod stops.
  await cluster.patch({ paused: true });
  await cluster.reports('Progressing', { reason: 'Paused' });
  await cluster.loseVolumes('db-0', 'db-1');
  await cluster.reaches({ pods: [{ role: 'Blank' }, { role: 'Blank' }, {}] });
  await cluster.patch({ paused: false });

  const { message } = await cluster.reports('Stalled', { reason: 'QuorumLost', observedGeneration: 3 });
  expect(message).toContain('restore the volumes of db-0, db-1');
  await consistently(15, async () => {
    expect(await cluster.status()).toMatchObject({ clusterId, pods: [{ role: 'Blank' }, { role: 'Blank' }, {}] });
    expect((await cluster.claimUids())['data-db-2']).toBe(survivor);
  });
  expect(await namespace.kubectl('events', '--types=Warning', '--for=firkin/db')).toContain('QuorumLost');
});
