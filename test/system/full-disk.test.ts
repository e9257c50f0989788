import { execFileSync } from 'node:child_process';
import { rmSync, statfsSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test } from 'vitest';
import { cleanUp, onCleanUp } from '../support/clean-up.ts';
import { eventually } from '../support/eventually.ts';
import { type FirkinMember, runFirkin, startFirkin } from '../support/firkin-member.ts';
import { decodeReply, type RawClient } from '../support/raw-client.ts';
import { tempFolder } from '../support/temp-folder.ts';

const VALUE_BYTES = 20_000;
const BATCH = 20;

afterEach(cleanUp);

/** Mounting needs root. */
function smallFileSystem(sizeMib: number): string {
  const folder = tempFolder();
  const asRoot = (...command: string[]) => {
    const [program, ...args] = process.getuid?.() === 0 ? command : ['sudo', '-n', ...command];
    execFileSync(program, args);
  };
  asRoot('mount', '-t', 'tmpfs', '-o', `size=${sizeMib}m`, 'tmpfs', folder);
  onCleanUp(() => asRoot('umount', '--lazy', folder));
  return folder;
}

const valueAt = (at: number) => String(at).padEnd(VALUE_BYTES, '.');

/** Writes until some write is refused, and returns the numbers of those that were not. */
async function fill(client: RawClient): Promise<number[]> {
  const written: number[] = [];
  for (let from = 0; written.length === from; from += BATCH) {
    const numbers = Array.from({ length: BATCH }, (_, at) => from + at);
    const replies = await client.pipeline(numbers.map((at) => ['SET', `key${at}`, valueAt(at)]));
    for (const [at, reply] of replies.map(String).entries()) {
      if (reply === '+OK\r\n') written.push(from + at);
      else expect(reply).toMatch(/^-OOM the disk is full/);
    }
  }
  return written;
}

function takeLastByte(folder: string, name: string) {
  const { bavail, bsize } = statfsSync(folder);
  expect(() => writeFileSync(join(folder, name), Buffer.alloc((bavail + 1) * bsize))).toThrow('ENOSPC');
}

async function expectHolds(member: FirkinMember, numbers: readonly number[]) {
  const client = await member.connect();
  const replies = await client.pipeline(numbers.map((at) => ['GET', `key${at}`]));
  expect(numbers.filter((at, index) => decodeReply(replies[index]) !== valueAt(at))).toEqual([]);
}

test('a full disk refuses writes, serves reads and a restart, and takes writes again after deletes', async () => {
  const member = await startFirkin({ settings: { 'data-dir': smallFileSystem(128) } });
  const written = await fill(await member.connect());
  expect(written.length * VALUE_BYTES).toBeGreaterThan(48 * 2 ** 20);
  await expectHolds(member, written);

  await member.kill();
  await (await member.start()).ready();
  const client = await member.connect();
  const kept = written.filter((at) => at % 3 !== 0);
  const deletes = await client.pipeline(written.filter((at) => at % 3 === 0).map((at) => ['DEL', `key${at}`]));
  expect(new Set(deletes.map(String))).toEqual(new Set([':1\r\n']));
  await eventually(() => client.call('SET', 'again', 'accepted'));

  await member.stop();
  expect((await runFirkin(['verify', '--data-dir', member.dataDir])).code).toBe(0);
  await expectHolds(await (await member.start()).ready(), kept);
});

test('a small disk that is filled and emptied again and again goes on taking data', async () => {
  const member = await startFirkin({ settings: { 'data-dir': smallFileSystem(64) } });
  const client = await member.connect();
  for (let round = 0; round < 5; round++) {
    const written = await fill(client);
    expect(written.length * VALUE_BYTES).toBeGreaterThan(8 * 2 ** 20);
    await client.pipeline(written.map((at) => ['DEL', `key${at}`]));
    await client.call('FIRKIN', 'COMPACT');
    await eventually(async () => (await member.status()).shards.every(({ compaction }) => compaction.state === 'idle'));
    await eventually(() => client.call('SET', 'again', 'accepted'));
  }
});

test('when another program takes the last byte, nothing is lost, and writes resume once it gives it back', async () => {
  const folder = smallFileSystem(128);
  const member = await startFirkin({ settings: { 'data-dir': join(folder, 'firkin') } });
  const client = await member.connect();
  takeLastByte(folder, 'other');
  const written = await fill(client);
  await expectHolds(member, written);

  rmSync(join(folder, 'other'));
  await eventually(() => client.call('SET', 'again', 'accepted'));
  await member.kill();
  await expectHolds(await (await member.start()).ready(), written);
});

test('a member starts on a disk without a free byte and serves reads and deletes, or else says what to do', async () => {
  const folder = smallFileSystem(64);
  const member = await startFirkin({ settings: { 'data-dir': join(folder, 'firkin') } });
  const kept = Array.from({ length: 300 }, (_, at) => at);
  await (await member.connect()).pipeline(kept.map((at) => ['SET', `key${at}`, valueAt(at)]));
  for (const round of [1, 2]) {
    await member.kill();
    takeLastByte(folder, `other${round}`);
    const client = await (await (await member.start()).ready()).connect();
    await expect(client.call('SET', 'more', 'data')).rejects.toThrow('OOM the disk is full');
    for (const at of kept.splice(0, 20)) expect(await client.call('DEL', `key${at}`)).toBe(1);
    await expectHolds(member, kept);
  }

  await member.kill();
  rmSync(join(member.dataDir, 'reserve'));
  takeLastByte(folder, 'other3');
  const { code, stderr } = await member.launch().exited;
  expect([code, stderr]).toEqual([1, expect.stringMatching(/is full, and a start needs 1 MiB.*Enlarge the volume/)]);

  rmSync(join(folder, 'other1'));
  await expectHolds(await (await member.start()).ready(), kept);
  expect(await (await member.connect()).call('DBSIZE')).toBe(kept.length);
  expect(statSync(join(member.dataDir, 'reserve')).size).toBe(4 * 2 ** 20);
});
