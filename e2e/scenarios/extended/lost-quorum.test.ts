import { readFile } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { startCluster, voters } from '../../support/cluster.ts';
import { run } from '../../support/commands.ts';
import { consistently } from '../../support/waiting.ts';

test("a lost quorum is reported and not forced, and the runbook's commands recover from the survivor", async () => {
  const { cluster, namespace, writer } = await startCluster('lost-quorum', { leadership: { preferredMember: 'db-2' } });
  // The survivor leads, so it holds every write.
  await cluster.reaches({ leader: 'db-2' });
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

  const section = (await readFile('docs/runbooks.md', 'utf8')).split('## Lost quorum')[1];
  const [, , ...commands] = /```sh\n([^]*?)```/.exec(section)[1].split('\n');
  const preamble = `kubectl() { command kubectl -n ${namespace.name} "$@"; }; name=db survivor=db-2 others="db-0 db-1"`;
  await run('bash', ['-ec', [preamble, ...commands].join('\n')]);
  await cluster.ready();
  await cluster.expectGroups(voters(3));
  expect((await cluster.status()).clusterId).not.toBe(clusterId);
  await writer.expectNoLoss();
});
