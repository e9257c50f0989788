import { existsSync, readdirSync } from 'node:fs';
import { afterEach, expect, test } from 'vitest';
import { withAdmin } from '../../server/admin/client.ts';
import { cleanUp } from '../support/clean-up.ts';
import { CountingWriters } from '../support/counting-writers.ts';
import { eventually } from '../support/eventually.ts';
import { firkinMain, runFirkin } from '../support/firkin-member.ts';
import { freePorts } from '../support/ports.ts';
import { asFlags, Program, type Settings } from '../support/program.ts';
import { callOnce } from '../support/raw-client.ts';
import { tempFolder } from '../support/temp-folder.ts';

afterEach(cleanUp);

async function startDev(settings: Settings) {
  const program = new Program(process.execPath, [firkinMain(), 'dev', ...asFlags(settings)]);
  await program.until(() => program.stdout.includes('The cluster is ready'));
  const members = [...program.stdout.matchAll(/^(member-\d+) +(\d+) +\d+ +(\d+) +(\w+)$/gm)].map(
    ([, name, port, pid, id]) => ({ name, port: Number(port), pid: Number(pid), id }),
  );
  return { program, members };
}

const statusAt = (port: number) => withAdmin({ host: '127.0.0.1', port }, (client) => client.status());

async function expectClosed(port: number): Promise<void> {
  await expect(statusAt(port)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
}

test('every acknowledged write survives kill -9 of the leader, and then of everything', async () => {
  const ports = await freePorts(3);
  const settings = { port: ports[0], 'data-dir': tempFolder() };
  const { program, members } = await startDev(settings);
  expect(members.map(({ port }) => port)).toEqual(ports);

  const writers = new CountingWriters(ports);
  await writers.progress();
  const leader = await eventually(async () => {
    const { shards } = await statusAt(ports[0]);
    return members.find(({ id }) => id === shards[0].leader) ?? false;
  });
  process.kill(leader.pid, 'SIGKILL');
  await writers.progress();
  await program.until(() => program.stdout.includes(`${leader.name} is back`));
  await writers.progress();
  process.kill(-program.pid, 'SIGKILL');
  await program.exited;
  await writers.stop();

  const resumed = await startDev(settings);
  expect(resumed.members.map(({ id }) => id)).toEqual(members.map(({ id }) => id));
  for (const port of ports) expect(await writers.faultsAt(port)).toEqual([]);

  expect(await resumed.program.end('SIGTERM')).toMatchObject({ code: 0, stderr: '' });
  for (const port of ports) await expectClosed(port);
  const fewer = await runFirkin(['dev', ...asFlags({ ...settings, members: 2 })]);
  expect(fewer).toMatchObject({ code: 2, stderr: expect.stringContaining('holds a cluster of 3') });
});

test('it passes settings on, and without --data-dir removes its data at exit', async () => {
  const { program, members } = await startDev({ members: 1, port: 0, shards: 2 });
  expect((await statusAt(members[0].port)).shards).toHaveLength(2);
  const directory = /are in (\S+),/.exec(program.stdout)![1];
  expect(readdirSync(directory)).toContain('member-0.log');
  await program.end('SIGINT');
  expect(existsSync(directory)).toBe(false);
});

test('no member outlives it, even if it is killed', async () => {
  const { program, members } = await startDev({ members: 1, port: 0, 'data-dir': tempFolder() });
  // The members share its standard error, so this waits for them too.
  await program.end('SIGKILL');
  await expectClosed(members[0].port);
});

test('a port that is taken stops it, and the server there is left alone', async () => {
  const { members } = await startDev({ members: 1, port: 0, 'data-dir': tempFolder() });
  const { code, stderr } = await runFirkin(['dev', '--members', '1', '--port', String(members[0].port)]);
  expect(stderr).toContain('the port is in use');
  expect(code).toBe(1);
  expect(await callOnce(members[0].port, 'PING')).toBe('PONG');
});
