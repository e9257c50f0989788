import { expect, test } from 'vitest';
import { startCluster, voters } from '../../support/cluster.ts';

test('members go 1 → 3 → 5 → 3 one at a time, and a removed ID or volume is never used again', async () => {
  const { cluster, writer } = await startCluster('scaling', { members: 1 });
  for (const members of [3, 5]) {
    await cluster.scale(members);
    await cluster.ready();
    await cluster.expectGroups(voters(members));
  }
  const ids = await cluster.memberIds();
  const claims = await cluster.claimUids();

  await cluster.patch({ leadership: { preferredMember: 'db-4' } });
  await cluster.reaches({ leader: 'db-4' });
  await cluster.patch({ members: 3, leadership: { preferredMember: null } });
  await cluster.ready();
  await cluster.expectGroups(voters(3));
  expect(Object.keys(await cluster.podUids())).toEqual(['db-0', 'db-1', 'db-2']);
  expect(Object.keys(await cluster.claimUids())).toEqual(['data-db-0', 'data-db-1', 'data-db-2']);
  const steps = [...new Set(await cluster.events(/^(Moving.*leaving|Removing|Stopping|Deleting)/))];
  expect(steps.filter((step) => step.includes('db-4'))).toEqual([
    expect.stringMatching(/^Moving the lead .* db-4 is leaving$/),
    'Removing db-4 from every group',
    'Stopping db-4, which is in no group',
    'Deleting data-db-4, which is in no group',
  ]);

  await cluster.scale(4);
  await cluster.ready();
  await cluster.expectGroups(voters(4));
  expect(Object.values(ids)).not.toContain((await cluster.memberIds())['db-3']);
  expect(Object.values(claims)).not.toContain((await cluster.claimUids())['data-db-3']);
  await writer.expectUndisturbed();
});
