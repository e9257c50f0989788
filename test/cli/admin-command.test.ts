import { afterEach, expect, test } from 'vitest';
import { cleanUp } from '../support/clean-up.ts';
import { CountingWriters } from '../support/counting-writers.ts';
import { eventually } from '../support/eventually.ts';
import { FirkinCluster, startCluster } from '../support/firkin-cluster.ts';
import { DIST, runFirkin, startFirkin, type FirkinMember } from '../support/firkin-member.ts';
import { type Patch, plant } from '../support/plant.ts';
import { callOnce } from '../support/raw-client.ts';

afterEach(cleanUp);

const DIES_ON_APPEND: Patch = {
  file: 'cluster/member.js',
  sound: 'const message = decodeMessage(bytes);',
  broken: "const message = decodeMessage(bytes); if (message.kind === 'append') process.exit(1);",
};

const tryAdmin = (member: FirkinMember, ...args: string[]) => runFirkin(['admin', '--port', `${member.port}`, ...args]);

async function admin(member: FirkinMember, ...args: string[]): Promise<string> {
  const { code, stdout, stderr } = await tryAdmin(member, ...args);
  expect(code, stdout + stderr).toBe(0);
  return stdout;
}

async function rolesAt(member: FirkinMember): Promise<Record<string, string>> {
  const list: { id: string; roles: object }[] = JSON.parse(await admin(member, 'member', 'list', '--json'));
  return Object.fromEntries(list.map(({ id, roles }) => [id, Object.keys(roles).join()]));
}

const startBlank = (count: number, settings = {}) =>
  Promise.all(Array.from({ length: count }, () => startFirkin({ peer: true, settings })));

test('a cluster of one grows to three under writes, and then loses its leader for good', async () => {
  const [first, [second, third]] = await Promise.all([startFirkin(), startBlank(2)]);
  await callOnce(first.port, 'SET', 'old', 'data');
  await first.stop();
  await first.start({ peer: true });
  const writers = new CountingWriters([first.port]);
  await writers.progress();

  await admin(first, 'member', 'add', second.peerAddress);
  await admin(second, 'member', 'add', third.peerAddress, '--role', 'promotable');
  await admin(first, 'member', 'promote', third.peerAddress);
  const [firstId, secondId, thirdId] = await Promise.all([first.id(), second.id(), third.id()]);
  expect(await rolesAt(second)).toEqual({ [firstId]: 'voter', [secondId]: 'voter', [thirdId]: 'voter' });
  expect(await admin(first, 'status')).toMatch(new RegExp(`^${thirdId} +${third.peerAddress} +voter `, 'm'));
  await writers.stop();
  expect(writers.errors).toEqual([]);

  await admin(third, 'member', 'remove', first.peerAddress);
  await eventually(async () => (await first.status()).state === 'removed');
  await eventually(() => expect(callOnce(first.port, 'GET', 'old')).rejects.toThrow(/removed/));
  expect(await (await first.http('/readyz')).text()).toBe('removed\n');
  await admin(third, 'member', 'remove', firstId);
  await first.kill();
  expect(await callOnce(third.port, 'GET', 'old')).toBe('data');
  expect(await writers.faultsAt(second.port)).toEqual([]);
});

test('a non-voter serves READONLY reads by itself, and is never promoted', async () => {
  const [voter, replica] = await startBlank(2);
  await admin(voter, 'init');
  await callOnce(voter.port, 'SET', 'key', 'value');
  const { id } = JSON.parse(await admin(voter, 'member', 'add', replica.peerAddress, '--role=non_voter', '--json'));
  expect((await rolesAt(voter))[id]).toBe('non_voter');

  await replica.ready();
  const reader = await replica.connect();
  await reader.call('READONLY');
  await eventually(async () => (await reader.call('GET', 'key')) === 'value');
  voter.pause();
  expect(await reader.call('GET', 'key')).toBe('value');
  voter.resume();

  const refused = await tryAdmin(voter, 'member', 'promote', id.slice(0, 8));
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining(`${id} is a non-voter`) });
});

test('member add gives up on a joiner that has died, and can be repeated once it is back', async () => {
  const [first, second, joiner] = await startBlank(3, { shards: 1 });
  await FirkinCluster.form([first, second]);
  const add = ['member', 'add', joiner.peerAddress, '--role', 'promotable'];
  // It dies as it would write its first entry, so it has joined and has not caught up.
  await joiner.kill();
  await joiner.start({ dist: plant(DIES_ON_APPEND) });
  const { code, stdout } = await tryAdmin(second, ...add, '--timeout-ms', '2000', '--json');
  expect([code, JSON.parse(stdout).error]).toEqual([
    1,
    { code: 'TIMEOUT', message: expect.stringContaining('for 2000 ms it has been out of reach') },
  ]);
  await joiner.start({ dist: DIST });
  expect(await admin(second, ...add)).toContain('as a voter');
});

test('a transfer and a SIGTERM hand over with no error for the clients of the others', async () => {
  const cluster = await startCluster();
  const leader = await cluster.leader();
  const [heir, bystander] = await cluster.followers();
  const writers = new CountingWriters([leader.port, bystander.port]);
  await writers.progress();

  await admin(bystander, 'transfer', heir.peerAddress);
  const { id, shards } = await heir.status();
  expect(shards.map(({ leader }) => leader)).toEqual([id, id, id, id]);
  await writers.progress();
  expect((await heir.stop()).code).toBe(0);
  await writers.progress();
  await writers.stop();
  expect(writers.errors).toEqual([]);
  expect(await writers.faultsAt(bystander.port)).toEqual([]);

  // With the heir down, the other two are all of the quorum.
  await eventually(async () => (await admin(await cluster.leader(), 'member', 'list')).match(/ no +\d+$/m) !== null);
  const refused = await tryAdmin(leader, 'member', 'remove', bystander.peerAddress);
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(/quorum/) });
  expect(Object.keys(await rolesAt(leader))).toHaveLength(3);
  const unknown = await tryAdmin(leader, 'transfer', 'nobody');
  expect(unknown).toMatchObject({ code: 2, stderr: expect.stringContaining('"nobody" names no member') });
});

test('a member that the log has left behind catches up from a snapshot, and compaction changes no digest', async () => {
  const cluster = await startCluster({ settings: { 'wal-retain-bytes': 0, 'segment-bytes': '256KiB' } });
  const leader = await cluster.leader();
  const [laggard] = await cluster.followers();
  await laggard.kill();
  const client = await leader.connect();
  for (let round = 0; round < 20; round++) {
    await Promise.all(Array.from({ length: 64 }, (_, key) => client.call('SET', key, Buffer.alloc(65_536, round))));
  }

  const writers = new CountingWriters([leader.port]);
  await laggard.start();
  await laggard.ready();
  await writers.stop();
  expect(laggard.program.stdout).toContain('installed a snapshot');

  const compacted: { shard: number }[] = JSON.parse(await admin(leader, 'compact', '--json'));
  expect(compacted.map(({ shard }) => shard)).toEqual([0, 1, 2, 3]);
  for (const { compaction } of (await leader.status()).shards) expect(compaction.completedRuns).toBeGreaterThan(0);
  expect((await admin(laggard, 'digest')).match(/ yes$/gm)).toHaveLength(12);
  await admin(leader, 'transfer', laggard.peerAddress);
  expect(await writers.faultsAt(laggard.port)).toEqual([]);
});

test('firkin recover makes a new cluster of one survivor, which the old members cannot enter', async () => {
  const cluster = await startCluster({ settings: { 'leader-wait-ms': 1000 } });
  const survivor = await cluster.leader();
  const lost = await cluster.followers();
  await eventually(() => callOnce(survivor.port, 'SET', 'key', 'value'));
  const oldClusterId = (await survivor.status()).clusterId;
  await Promise.all(lost.map((member) => member.kill()));
  await expect(callOnce(survivor.port, 'GET', 'key')).rejects.toThrow(/^TRYAGAIN/);

  const recover = ['recover', '--data-dir', survivor.dataDir];
  expect((await runFirkin([...recover, '--accept-data-loss'])).stderr).toContain('is in use');
  await survivor.kill();
  const unconfirmed = await runFirkin(recover);
  expect(unconfirmed).toMatchObject({ code: 2, stderr: expect.stringContaining('--accept-data-loss') });
  for (const member of lost) expect(unconfirmed.stdout).toContain(member.peerAddress);
  expect((await runFirkin([...recover, '--accept-data-loss'])).code).toBe(0);

  await survivor.start();
  await survivor.ready();
  expect((await survivor.status()).clusterId).not.toBe(oldClusterId);
  expect(await callOnce(survivor.port, 'GET', 'key')).toBe('value');

  await lost[0].start();
  const refused = await tryAdmin(survivor, 'member', 'add', lost[0].peerAddress);
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining(`${oldClusterId}`) });
  const [fresh] = await startBlank(1);
  await admin(survivor, 'member', 'add', fresh.peerAddress);
  await new FirkinCluster([survivor, fresh]).settled();
  expect(await callOnce(fresh.port, 'GET', 'key')).toBe('value');
});
