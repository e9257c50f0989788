import { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { afterEach, expect, test } from 'vitest';
import { cleanUp } from '../support/clean-up.ts';
import { startFirkin } from '../support/firkin-member.ts';
import { tempFolder } from '../support/temp-folder.ts';

afterEach(cleanUp);

test('a flat shard folder is used where it is, and foreign entries are left alone', async () => {
  const dir = tempFolder();
  for (const folder of ['shard_1', 'lost+found']) mkdirSync(`${dir}/${folder}`);
  writeFileSync(`${dir}/notes.txt`, 'mine');
  const member = await startFirkin({ settings: { 'data-dir': dir, shards: 2 } });
  await (await member.connect()).call('MSET', 'a', 1, 'b', 2);
  await member.stop();

  expect(readdirSync(`${dir}/data`)).toEqual(['shard_0']);
  expect(readdirSync(`${dir}/shard_1`)).toContain('manifest');
  const expected = ['raft/wal', 'raft/shard_1', 'dedicated/shard_1', 'prob/shard_1', 'registry', 'hints', 'notes.txt'];
  expect(expected.filter((path) => !existsSync(`${dir}/${path}`))).toEqual([]);
  await member.start();
  expect(await (await member.connect()).call('MGET', 'a', 'b')).toEqual(['1', '2']);
});

test('a start with another number of shards, or without the identity, is refused and harms nothing', async () => {
  const member = await startFirkin();
  await (await member.connect()).call('SET', 'a', 1);
  await member.stop();
  const refusal = async (shards: number) => {
    const { code, stdout, stderr } = await member.launch({ settings: { shards } }).exited;
    expect(code).toBe(1);
    return stdout + stderr;
  };

  expect(await refusal(8)).toContain('shards is set to 8, but the cluster has 4');
  await member.start({ settings: { shards: 4 } });
  expect(await (await member.connect()).call('GET', 'a')).toBe('1');
  await member.stop();

  rmSync(`${member.dataDir}/raft/identity`);
  expect(await refusal(4)).toContain('raft/identity is missing');
  expect(readdirSync(`${member.dataDir}/raft/wal`)).not.toEqual([]);
});
