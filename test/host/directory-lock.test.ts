import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test } from 'vitest';
import { DirectoryInUseError, lockDirectory } from '../../server/host/directory-lock.ts';
import { cleanUp } from '../support/clean-up.ts';
import { DIST } from '../support/firkin-member.ts';
import { Program } from '../support/program.ts';
import { tempFolder } from '../support/temp-folder.ts';

afterEach(cleanUp);

async function holdInAnotherProcess(directory: string): Promise<Program> {
  const script = `
    const { lockDirectory } = await import(process.argv[1]);
    await lockDirectory(process.argv[2]);
    console.log('locked');
    setTimeout(() => {}, 120_000);`;
  const args = ['--input-type=module', '-e', script, `${DIST}/server/host/directory-lock.js`, directory];
  const holder = new Program(process.execPath, args);
  await holder.until(() => holder.stdout.includes('locked'));
  return holder;
}

test('a directory is refused until it is released, and nothing is left in it', async () => {
  const directory = tempFolder();
  const lock = await lockDirectory(directory);
  await expect(lockDirectory(directory)).rejects.toThrow(`${directory} is in use by another Firkin process`);
  lock.release();
  (await lockDirectory(directory)).release();
  expect(readdirSync(directory)).toEqual([]);
});

test('a paused holder keeps the lock, and a killed one loses it', async () => {
  const directory = tempFolder();
  const holder = await holdInAnotherProcess(directory);
  holder.signal('SIGSTOP');
  await expect(lockDirectory(directory)).rejects.toThrow(`(pid ${holder.pid})`);
  await holder.end('SIGKILL');
  (await lockDirectory(directory)).release();
  expect(readdirSync(directory)).toEqual([]);
});

test('an empty lock file holds nothing, even if its pid now belongs to a live process', async () => {
  const directory = tempFolder();
  for (const pid of [1, process.pid]) writeFileSync(join(directory, `lock.${pid}.0123456789ab`), '');
  mkdirSync(join(directory, 'lost+found'));
  (await lockDirectory(directory)).release();
  expect(readdirSync(directory)).toEqual(['lost+found']);
});

test('paths too long for a socket address are locked, each by itself', async () => {
  const parent = join(tempFolder(), 'long'.repeat(50));
  const [first, second] = ['a', 'b'].map((name) => join(parent, name));
  for (const directory of [first, second]) mkdirSync(directory, { recursive: true });
  const locks = [await lockDirectory(first), await lockDirectory(second)];
  await expect(lockDirectory(first)).rejects.toThrow(DirectoryInUseError);
  for (const lock of locks) lock.release();
  expect(readdirSync(first)).toEqual([]);
});

test('of contenders that start together, exactly one wins', async () => {
  const directory = tempFolder();
  const outcomes = await Promise.allSettled(Array.from({ length: 4 }, () => lockDirectory(directory)));
  const winners = outcomes.filter((outcome) => outcome.status === 'fulfilled');
  expect(winners).toHaveLength(1);
  winners[0].value.release();
});
