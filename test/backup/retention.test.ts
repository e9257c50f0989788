import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import type { BackupSummary } from '../../server/admin/backup.ts';
import type { Archive } from '../../server/backup/archive.ts';
import { verify } from '../../server/backup/restore.ts';
import { deleteBackup, expiredAmong, prune } from '../../server/backup/retention.ts';
import { SeededRandom } from '../simulation/random.ts';
import { backUpSegments, MemoryBucket, UNWATCHED } from './memory-store.ts';

const RUNS = Number(process.env.FIRKIN_RETENTION_RUNS ?? 60);
const HOUR_MS = 3_600_000;
const { signal } = UNWATCHED;

/** One shard, with a segment for each letter. */
const shardOf = (letters: string) => [[...letters].map((letter) => Buffer.alloc(20, letter))];

test.each([
  [{}, []],
  [{ keep: 1 }, ['a9', 'b8', 'a5', 'a2']],
  [{ keep: 3 }, ['a9']],
  [{ keepDays: 3 }, ['a9', 'b8', 'a5']],
  [{ keep: 2, keepDays: 1 }, ['a9', 'a5']],
  [{ keep: 1, keepDays: 6 }, ['a9', 'b8']],
])('of two clusters and their ages in days, %j expires %j', (retention, expired) => {
  const backups = ['a9', 'b8', 'b7', 'a5', 'a2', 'a0'].map(
    (id) =>
      ({ id, clusterId: id[0], time: new Date((10 - Number(id[1])) * 24 * HOUR_MS).toISOString() }) as BackupSummary,
  );
  expect(expiredAmong(backups, retention, 240 * HOUR_MS).map(({ id }) => id)).toEqual(expired);
});

test('a backup uploads what is new, cut or asked for again, whichever cluster has the same bytes', async () => {
  const bucket = new MemoryBucket();
  const uploads = async (letters: string, options = {}) =>
    (await backUpSegments(bucket.archive(), shardOf(letters), options)).uploadedSegments;
  expect(await uploads('aab')).toBe(2);
  expect(await uploads('bca', { clusterId: 'd'.repeat(16) })).toBe(1);
  bucket.objects.get(bucket.keys('segments')[0])!.bytes = Buffer.alloc(19);
  expect(await uploads('abc')).toBe(1);
  expect(await uploads('abc', { full: true })).toBe(3);
});

test("retention takes only this cluster's old backups and what they alone needed", async () => {
  const bucket = new MemoryBucket();
  const archive = bucket.archive();
  const others = [];
  for (const letters of ['ax', 'ay'])
    others.push(await backUpSegments(archive, shardOf(letters), { clusterId: 'd'.repeat(16) }));
  await backUpSegments(archive, shardOf('abc'));
  const fresh = await backUpSegments(archive, shardOf('cd'));
  bucket.objects.set('segments/notes.txt', { bytes: Buffer.from('not ours'), modifiedMs: 0 });
  expect(await prune(archive, { keep: 1 }, signal, fresh)).toEqual({
    backups: 1,
    segments: 1,
    sizeBytes: 20,
    postponed: false,
  });
  expect(await archive.backupIds()).toEqual([...others, fresh].map(({ id }) => id));
  expect(bucket.objects.has('segments/notes.txt')).toBe(true);
});

test('a manifest that cannot be read stops all deleting, until it is deleted by its ID', async () => {
  const bucket = new MemoryBucket();
  const archive = bucket.archive();
  await backUpSegments(archive, shardOf('a'));
  const { id } = await backUpSegments(archive, shardOf('b'));
  bucket.objects.get(`manifests/${id}`)!.bytes[30] ^= 1;
  await expect(prune(archive, { keep: 1 }, signal)).rejects.toThrow(`memory/manifests/${id}: its checksum is wrong`);
  await expect(archive.choose(undefined)).rejects.toMatchObject({ code: 'DAMAGED' });
  expect(bucket.objects.size).toBe(4);
  expect(await deleteBackup(archive, id, signal)).toMatchObject({ backups: 1, segments: 1 });
});

/**
 * Backups and deletions run side by side, a request at a time in a random order. Some stall for an hour, and some die.
 * Returns what is wrong with the backups that reported success and are still listed.
 */
async function race(seed: number, blindTo?: string): Promise<string[]> {
  const random = new SeededRandom(seed);
  const bucket = new MemoryBucket();
  const waiting: { owner: number; proceed: () => void }[] = [];
  const succeeded = new Set<string>();
  const process = (owner: number): Archive => {
    let requestsLeft = random.chance(0.2) ? random.between(0, 14) : Infinity;
    const archive = bucket.archive(async () => {
      await new Promise<void>((proceed) => waiting.push({ owner, proceed }));
      if (requestsLeft-- <= 0) throw new Error('it has died');
    });
    const { list } = archive.store;
    archive.store.list = async (folder) =>
      folder === blindTo && owner % 2 === Number(blindTo === 'running') ? [] : list(folder);
    return archive;
  };
  const someLetters = () => shardOf([...'abcd'].filter(() => random.chance(0.5)).join(''));
  for (let count = 0; count < 2; count++) await backUpSegments(bucket.archive(), someLetters());

  let running = 4;
  for (let owner = 0; owner < 4; owner++) {
    const work = async () => {
      if (owner % 2 === 0) succeeded.add((await backUpSegments(process(owner), someLetters())).id);
      else await prune(process(owner), { keep: 1 }, signal);
    };
    const attempt = () => work().catch((error: Error) => expect(error.message).toMatch(/has died|taken for dead/));
    void attempt()
      .then(attempt)
      .finally(() => running--);
  }
  const faults: string[] = [];
  const check = async () => {
    const archive = bucket.archive();
    for await (const manifest of archive.manifests()) {
      if (!succeeded.has(manifest.id)) continue;
      await verify(archive, manifest, UNWATCHED).catch((error: Error) => faults.push(`seed ${seed}: ${error.message}`));
    }
  };
  // One process goes on for a while, as it would while the others are descheduled.
  for (let favourite = 0; running > 0; await nextTurn()) {
    if (random.chance(0.2)) favourite = random.between(0, 3);
    if (random.chance(0.02)) bucket.nowMs += HOUR_MS;
    const at = waiting.findIndex(({ owner }) => owner === favourite);
    if (at < 0) continue;
    if (random.chance(0.05)) await check();
    waiting.splice(at, 1)[0].proceed();
  }
  await check();

  bucket.nowMs += HOUR_MS;
  const last = await backUpSegments(bucket.archive(), shardOf('z'));
  await prune(bucket.archive(), { keep: 1 }, signal, last);
  const left = ['manifests', 'segments', 'deleting'].map((folder) => bucket.keys(folder).length);
  expect(left, `seed ${seed}`).toEqual([1, 1, 0]);
  return faults;
}

test('no order of requests, stalls and deaths loses a segment of a backup, or leaks one', async () => {
  for (let seed = 1; seed <= RUNS; seed++) expect(await race(seed)).toEqual([]);
});

test.each(['running', 'deleting'])('the race catches a side that ignores the notices in %s/', async (folder) => {
  let seed = 0;
  while ((await race(++seed, folder)).length === 0) expect(seed).toBeLessThan(2000);
});
