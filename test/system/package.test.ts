import { cpSync, existsSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { afterEach, expect, test } from 'vitest';
import { cleanUp } from '../support/clean-up.ts';
import { freePort } from '../support/ports.ts';
import { outputOf, Program } from '../support/program.ts';
import { callOnce } from '../support/raw-client.ts';
import { tempFolder } from '../support/temp-folder.ts';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));

afterEach(cleanUp);

/** What a fresh clone would hold if everything were committed: no dist/ and no node_modules/. */
async function copyOfSource(): Promise<string> {
  const copy = tempFolder();
  const listed = await outputOf('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    cwd: CHECKOUT,
  });
  for (const path of listed.split('\0').filter((path) => path !== '' && existsSync(join(CHECKOUT, path)))) {
    cpSync(join(CHECKOUT, path), join(copy, path));
  }
  return copy;
}

async function packedTarball(): Promise<string> {
  const cwd = await copyOfSource();
  symlinkSync(join(CHECKOUT, 'node_modules'), join(cwd, 'node_modules'));
  const output = await outputOf('npm', ['pack', '--silent'], { cwd });
  return join(cwd, output.trim().split('\n').at(-1)!);
}

async function localGitUrl(): Promise<string> {
  const cwd = await copyOfSource();
  const git = (...args: string[]) => outputOf('git', ['-c', 'user.name=t', '-c', 'user.email=t@t', ...args], { cwd });
  await git('init');
  await git('add', '--all');
  await git('commit', '--no-verify', '--no-gpg-sign', '--message', 'Copy the source');
  return `git+${pathToFileURL(cwd).href}`;
}

test.each([
  ['the tarball of npm pack', packedTarball],
  ['a local git URL', localGitUrl],
])('an install from %s gives a working firkin', async (_, makeSource) => {
  const cwd = tempFolder();
  writeFileSync(join(cwd, 'package.json'), '{ "private": true }');
  await outputOf('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', await makeSource()], { cwd });
  const firkin = join(cwd, 'node_modules/.bin/firkin');
  expect(await outputOf(firkin, ['--version'], { cwd })).toMatch(/^\d+\.\d+\.\d+\n$/);

  const port = await freePort();
  const dev = new Program(firkin, ['dev', '--members', '1', '--port', String(port), '--data-dir', 'data'], { cwd });
  await dev.until(() => dev.stdout.includes('The cluster is ready'));
  // Lua's WebAssembly and the workers of compaction and verify are files that a package could leave out.
  expect(await callOnce(port, 'EVAL', "return redis.call('SET', 'key', 'value')", 0)).toBe('OK');
  await outputOf(firkin, ['admin', '--port', String(port), 'compact']);
  expect(await callOnce(port, 'GET', 'key')).toBe('value');
  expect((await dev.end('SIGTERM')).code).toBe(0);
  await outputOf(firkin, ['verify', '--data-dir', 'data/member-0'], { cwd });
});
