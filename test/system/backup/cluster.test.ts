import { randomInt } from 'node:crypto';
import { readdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { audit, Books, type Send } from '../../backup/books.ts';
import { SeededRandom } from '../../simulation/random.ts';
import { bulkLoad } from '../../support/bulk-load.ts';
import { cleanUp } from '../../support/clean-up.ts';
import { eventually } from '../../support/eventually.ts';
import { FirkinCluster, startCluster } from '../../support/firkin-cluster.ts';
import { type FirkinMember, startFirkin } from '../../support/firkin-member.ts';
import { plant } from '../../support/plant.ts';
import { decodeReply } from '../../support/raw-client.ts';
import { tempFolder } from '../../support/temp-folder.ts';
import { fail, launch, resultOf, succeed, THOROUGH } from './programs.ts';

/** A mix of two instants can add up by chance. */
const ATTEMPTS = 5;
const SEED = Number(process.env.FAULT_SEED ?? randomInt(2 ** 32));
const random = new SeededRandom(SEED);

async function senderOn(member: FirkinMember): Promise<Send> {
  const client = await member.connect();
  return async (commands) => decodeReply((await client.pipeline(commands)).at(-1)!);
}

/** Runs `work` under writes through `member`. It is told how many steps had been acknowledged when it began. */
async function underWrites<T>(member: FirkinMember, books: Books, work: () => Promise<T>) {
  const [stepper, ...tellers] = await Promise.all(Array.from({ length: 5 }, () => senderOn(member)));
  books.stopped = false;
  const fraction = () => random.fraction();
  const writers = [books.keepStepping(stepper), ...tellers.map((send) => books.keepTransferring(send, fraction))];
  const { transfers } = books;
  await eventually(() => books.transfers > transfers + 10);
  const { steps } = books;
  try {
    return { steps, result: await work() };
  } finally {
    books.stopped = true;
    await Promise.all(writers);
  }
}

async function stringsOf(member: FirkinMember): Promise<Map<string, string>> {
  const client = await member.connect();
  const keys = (await client.call('KEYS', '[as]*')) as string[];
  const values = (await client.call('MGET', ...keys)) as string[];
  return new Map(keys.map((key, at) => [key, values[at]]));
}

async function restored(from: string, backup: string, peer = false): Promise<FirkinMember> {
  const settings = { 'data-dir': tempFolder() };
  await succeed('restore', { from, backup, ...settings });
  return (await startFirkin({ settings, peer })).ready();
}

async function auditOf(from: string, { steps, result }: { steps: number; result: { id: string } }) {
  const member = await restored(from, result.id);
  const strings = await stringsOf(member);
  await member.kill();
  expect([...strings.keys()].filter((key) => key.startsWith('account:')).length).toBeGreaterThan(4);
  return audit(strings, steps);
}

describe(`a cluster of three, under transfers across shards (FAULT_SEED=${SEED})`, () => {
  const books = new Books();
  let cluster: FirkinCluster;
  let to: string;

  beforeAll(async () => {
    cluster = await startCluster({ settings: { 'segment-bytes': '128Ki' } });
    await bulkLoad(cluster.members[0].port, { to: 1000, valueBytes: 1000 });
    to = join(tempFolder(), 'not/there/yet');
  });
  afterAll(cleanUp);

  const backUp = (source: FirkinMember, writeThrough: FirkinMember) =>
    underWrites(writeThrough, books, () => succeed('backup', { to, port: source.port }));

  test.runIf(THOROUGH)('is backed up from the member that leads every shard', async () => {
    const leader = await cluster.leader();
    expect(await auditOf(to, await backUp(leader, leader))).toEqual([]);
  });

  test('is backed up from a follower, whose segments have the same names and other bytes', async () => {
    const [[follower], leader] = await Promise.all([cluster.followers(), cluster.leader()]);
    await succeed('backup', { to, port: leader.port });
    expect(await auditOf(to, await backUp(follower, leader))).toEqual([]);
  });

  test('is backed up with its leaders spread, and the restored member grows to three by snapshots', async () => {
    const { members } = cluster;
    for (const shard of [0, 1, 2, 3]) {
      const id = await members[shard % 3].id();
      await eventually(() => members[0].admin((client) => client.transfer(id, shard)));
    }
    const { steps, result } = await backUp(members[1], members[2]);
    const [first, ...others] = await Promise.all([
      restored(to, result.id, true),
      startFirkin({ peer: true }),
      startFirkin({ peer: true }),
    ]);
    const strings = await stringsOf(first);
    expect(audit(strings, steps)).toEqual([]);

    const grown = await FirkinCluster.form([first, ...others]);
    expect((await others[0].status()).clusterId).not.toBe(result.clusterId);
    for (const { program } of others) expect(program.stdout + program.stderr).toContain('installed a snapshot');
    await first.stop();
    expect(await eventually(() => stringsOf(others[0]))).toEqual(strings);
    await Promise.all(grown.members.map((member) => member.kill()));
  });

  test.runIf(THOROUGH)('is backed up while leaders hand over, and while one is killed', async () => {
    const [source, ...others] = cluster.members;
    const ids = await Promise.all(others.map((member) => member.id()));
    const taken = await underWrites(source, books, async () => {
      const backup = launch('backup --full', { to, port: source.port, 'bytes-per-second': '1M' });
      let turn = 0;
      // The pauses grow, since a snapshot needs a moment in which no leader changes.
      while (backup.running && !backup.stderr.includes('%')) {
        await eventually(() => source.admin((client) => client.transfer(ids[++turn % 2])));
        await sleep(10 * 1.5 ** turn);
      }
      await others[turn % 2].kill();
      return resultOf(backup);
    });
    expect(await auditOf(to, taken)).toEqual([]);
  });

  test('a backup to a directory that fails or is killed does not exist, and what it left is deleted later', async () => {
    const [{ port }] = cluster.members;
    const [to, resultFile] = [tempFolder(), join(tempFolder(), 'result')];
    const segments = join(to, 'segments');
    const unwritable = await launch('backup', { to, port, 'result-file': to }).exited;
    expect(unwritable).toMatchObject({ code: 2, stderr: expect.stringContaining('cannot write the result file') });
    writeFileSync(segments, 'in the way');
    expect(await fail('backup', { to, port, 'result-file': resultFile })).toMatchObject({ code: 'STORAGE' });
    rmSync(segments);

    const killed = launch('backup', { to, port, 'bytes-per-second': '1Ki', 'result-file': resultFile });
    await killed.until(() => killed.stderr.includes('%'));
    await killed.end('SIGKILL');
    expect(readdirSync(segments).join()).toContain('.partial');
    expect([readdirSync(to).sort(), readFileSync(resultFile, 'utf8')]).toEqual([['running', 'segments'], '']);

    const backup = await succeed('backup', { to, port, keep: 1 });
    expect(backup.pruned).toMatchObject({ segments: 0, postponed: true });
    for (const name of readdirSync(join(to, 'running'))) utimesSync(join(to, 'running', name), 0, 0);
    expect(await succeed('backup prune', { from: to })).toMatchObject({ postponed: false });
    expect(readdirSync(segments)).toHaveLength(backup.uploadedSegments);
  });

  test('a damaged object in the directory is named, and a full backup does without it', async () => {
    const [source] = cluster.members;
    const other = tempFolder();
    await succeed('backup', { to: other, port: source.port });
    const path = join(other, 'segments', readdirSync(join(other, 'segments'))[0]);
    writeFileSync(path, readFileSync(path).reverse());
    const message = `cannot use ${path}: its SHA-256 is wrong`;
    expect(await fail('backup verify', { from: other })).toEqual({ code: 'DAMAGED', message });
    await succeed('backup --full', { to: other, port: source.port, keep: 1 });
    await succeed('backup verify', { from: other });
  });
});

describe(`a planted bug (FAULT_SEED=${SEED})`, () => {
  afterAll(cleanUp);

  test('is caught: a backup that takes one shard after another', async () => {
    const dist = plant({
      file: 'cluster/held/capture.js',
      sound: 'indexes[shard.number]',
      broken: 'shard.appliedIndex + 5',
    });
    const [member, books, to] = [await startFirkin({ dist }), new Books(), tempFolder()];
    let faults: string[] = [];
    const unbalanced = () => faults.some((fault) => fault.startsWith('the accounts add up to'));
    for (let attempt = 0; attempt < ATTEMPTS && !unbalanced(); attempt++) {
      faults = await auditOf(to, await underWrites(member, books, () => succeed('backup', { to, port: member.port })));
    }
    expect(unbalanced(), faults.join()).toBe(true);
  });
});
