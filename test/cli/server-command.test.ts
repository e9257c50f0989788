import { once } from 'node:events';
import { readdirSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { afterEach, expect, test } from 'vitest';
import { cleanUp, onCleanUp } from '../support/clean-up.ts';
import { FirkinMember, firkinMain, runFirkin, startFirkin } from '../support/firkin-member.ts';
import { freePort } from '../support/ports.ts';
import { Program } from '../support/program.ts';
import { callOnce } from '../support/raw-client.ts';
import { tempFolder } from '../support/temp-folder.ts';

afterEach(cleanUp);

function logOf({ stdout }: { stdout: string }): Record<string, unknown>[] {
  return stdout
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
}

async function startWithOnly(...flags: string[]): Promise<{ program: Program; port: number; httpPort?: number }> {
  const program = new Program(process.execPath, [firkinMain(), 'server', '--data-dir', tempFolder(), ...flags]);
  const line = await program.until(() => logOf(program).find(({ msg }) => msg === 'listening') ?? false);
  return { program, ...(line as { port: number; httpPort?: number }) };
}

test.each<[string[], Record<string, string>, string]>([
  [[], {}, 'data-dir is required'],
  [['--sink', 'lazy'], {}, "unknown option '--sink'"],
  [[], { FIRKIN_SYNC: 'always' }, 'sync (the variable FIRKIN_SYNC) is "always"; expected batch, periodic or lazy'],
])('firkin server %j with %j stops with status 2', async (flags, env, message) => {
  const { code, stderr } = await runFirkin(['server', ...flags], { env });
  expect(stderr).toContain(message);
  expect(code).toBe(2);
});

test('a second server on a directory is refused, and one after kill -9 finds every write', async () => {
  const member = await startFirkin();
  await callOnce(member.port, 'SET', 'key', 'value');
  const second = await runFirkin(['server', '--data-dir', member.dataDir, '--port', '0', '--http-port', '0']);
  expect(second.stderr).toBe(`firkin: ${member.dataDir} is in use by another Firkin process (pid ${member.pid})\n`);
  expect(second.code).toBe(1);

  await member.kill();
  await member.start();
  expect(await callOnce(member.port, 'GET', 'key')).toBe('value');
});

test.each(['SIGTERM', 'SIGINT'] as const)('%s stops it cleanly, with clients connected', async (signal) => {
  // In this mode nothing but a clean stop syncs the write.
  const member = await startFirkin({ settings: { sync: 'lazy' } });
  const client = await member.connect();
  await client.call('SET', 'key', 'value');
  const exit = await member.program.end(signal);
  expect(exit).toMatchObject({ code: 0, stderr: '' });
  expect(logOf(exit).at(-1)).toMatchObject({ level: 'info', msg: 'stopped' });
  expect(readdirSync(member.dataDir).filter((name) => name.startsWith('lock'))).toEqual([]);

  await member.start();
  expect(await callOnce(member.port, 'GET', 'key')).toBe('value');
});

test('a failed sync ends the process, and the write is not acknowledged', async () => {
  const preload = join(tempFolder(), 'failing-sync.cjs');
  const trigger = `${preload}.now`;
  writeFileSync(
    preload,
    `const fs = require('node:fs');
    const { fdatasync } = fs;
    fs.fdatasync = (descriptor, done) =>
      fs.existsSync(${JSON.stringify(trigger)}) ? done(new Error('EIO: i/o error')) : fdatasync(descriptor, done);`,
  );
  const member = await startFirkin({ nodeFlags: ['--require', preload] });
  writeFileSync(trigger, '');
  await expect(callOnce(member.port, 'SET', 'key', 'value')).rejects.toThrow();
  const exit = await member.program.exited;
  expect(exit).toMatchObject({ code: 1, stderr: 'firkin: halted: EIO: i/o error\n' });
  expect(logOf(exit).at(-1)).toMatchObject({ level: 'error', msg: 'halting' });
});

test('port 0 picks free ports and logs them, and :: takes IPv4 clients', async () => {
  const { port, httpPort } = await startWithOnly('--port', '0', '--http-port', '0', '--bind', '::');
  expect(await callOnce(port, 'PING')).toBe('PONG');
  expect((await fetch(`http://127.0.0.1:${httpPort}/healthz`)).status).toBe(200);
});

test('two servers do not die over the default HTTP port', async () => {
  const first = await startWithOnly('--port', '0');
  const second = await startWithOnly('--port', '0');
  expect(logOf(second.program)).toContainEqual(expect.objectContaining({ level: 'warn', httpPort: 9121 }));
  for (const { port } of [first, second]) expect(await callOnce(port, 'SET', 'key', 'value')).toBe('OK');
});

test.each(['port', 'http-port', 'peer-port'])('a --%s that is taken stops the start', async (name) => {
  const port = await freePort();
  const occupant = net.createServer().listen(port, '127.0.0.1');
  onCleanUp(() => occupant.close());
  await once(occupant, 'listening');
  const { code, stderr } = await (await FirkinMember.prepare({ settings: { [name]: port } })).launch().exited;
  expect(stderr).toContain(`cannot listen on 127.0.0.1:${port} (${name}): the port is in use`);
  expect(code).toBe(1);
});

test('a password from a file is required of clients and of firkin admin, and is never logged', async () => {
  const path = join(tempFolder(), 'password');
  writeFileSync(path, '\ufeffopen-sesame\r\n');
  const settings = { 'password-file': path, 'log-level': 'debug' };
  const member = await startFirkin({ settings, password: 'open-sesame' });
  await expect(callOnce(member.port, 'GET', 'key')).rejects.toThrow(/^NOAUTH/);

  const status = ['admin', '--port', String(member.port), 'status', '--json'];
  const refused = await runFirkin(status);
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('--password-file') });
  expect(JSON.parse(refused.stdout).error.code).toBe('NOAUTH');
  expect(JSON.parse((await runFirkin([...status, '--password-file', path])).stdout).state).toBe('serving');
  expect((await member.stop()).stdout).not.toContain('open-sesame');
});

test('a blank member is healthy but not ready; once it serves, /metrics counts its work', async () => {
  const member = await startFirkin({ peer: true });
  const get = async (path: string) => {
    const response = await member.http(path);
    return [response.status, await response.text()];
  };
  expect(await get('/healthz')).toEqual([200, 'ok\n']);
  expect(await get('/readyz')).toEqual([503, 'blank\n']);
  expect(await get('/metrics')).toEqual([200, expect.stringContaining('\nfirkin_ready 0\n')]);

  await member.admin((client) => client.init());
  await member.ready();
  expect(await get('/readyz?verbose')).toEqual([200, 'ok\n']);
  expect((await get('/'))[0]).toBe(404);

  const sample = async (series: string): Promise<number> => {
    const lines = String((await get('/metrics'))[1]).split('\n');
    return Number(lines.find((line) => line.startsWith(`${series} `))?.slice(series.length));
  };
  const client = await member.connect();
  await client.pipeline(Array.from({ length: 100 }, (_, index) => ['SET', `key:${index}`, 'value']));
  expect(await sample('firkin_commands_total{command="set"}')).toBe(100);
  expect(await sample('firkin_shard_is_leader{shard="3"}')).toBe(1);
  expect(await sample('firkin_shard_records{shard="3"}')).toBeGreaterThan(0);
});
