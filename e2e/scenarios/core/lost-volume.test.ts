import { expect, test } from 'vitest';
import { startCluster, voters } from '../../support/cluster.ts';
import { eventually } from '../../support/waiting.ts';

test('a member whose volume is gone is replaced under a new ID', async () => {
  const { cluster, writer } = await startCluster('lost-volume');
  const { clusterId } = await cluster.status();
  const ids = await cluster.memberIds();

  await cluster.loseVolumes('db-0');
  await eventually(async () => expect([undefined, ids['db-0']]).not.toContain((await cluster.memberIds())['db-0']));
  await cluster.ready();
  await cluster.expectGroups(voters(3));
  const member = await cluster.askMember();
  expect(member.clusterId).toBe(clusterId);
  expect(JSON.stringify(member)).not.toContain(ids['db-0']);

  // The writes are read from the new member's copy.
  await cluster.patch({ leadership: { preferredMember: 'db-0' } });
  await cluster.reaches({ leader: 'db-0' });
  await writer.expectNoLoss();
});
