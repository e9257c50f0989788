import { describe, expect, test } from 'vitest';
import { DamagedStoreError } from '../../server/bitcask/errors.ts';
import { jobsFor } from '../../server/bitcask/verify.ts';
import { verifySegment } from '../../server/bitcask/verify-segment.ts';
import { contentsOf, DIRECTORY, Rig } from './rig.ts';

const MANIFEST = `${DIRECTORY}/manifest`;

async function closedStore() {
  const rig = await Rig.start({ segmentBytes: 400 });
  await rig.fill(12);
  rig.delete('key1');
  await rig.fill(1, 20, 'newer');
  const expected = rig.contents();
  await rig.close();
  return { rig, expected };
}

describe('a hint file', () => {
  test('lets a start read keys and not values', async () => {
    const rig = await Rig.start();
    await rig.fill(10, 500);
    await rig.close();
    for (const path of rig.files('.seg')) await rig.rewrite(path, rig.disk.contents(path).fill(0, 12));
    await rig.open();
    expect(rig.store.count(0)).toBe(10);
  });

  test('that is cut, damaged at any byte, missing or of another segment gives the same contents, and is rebuilt', async () => {
    const { rig, expected } = await closedStore();
    const [other, path] = rig.files('.hint');
    const sound = rig.disk.contents(path);
    const harms = [...sound.keys()].flatMap((at) => [
      () => rig.rewrite(path, sound.subarray(0, at)),
      () => rig.disk.corrupt(path, at, 1 << (at % 8)),
    ]);
    harms.push(
      () => rig.settle(rig.disk.remove(path)),
      () => rig.rewrite(path, rig.disk.contents(other)),
    );
    for (const harm of harms) {
      await rig.rewrite(path, sound);
      await harm();
      await rig.open();
      expect(rig.contents()).toEqual(expected);
      await rig.close();
      const findings = await rig.settle(verifySegment(rig.disk, jobsFor(rig.disk, DIRECTORY, [])[1], () => {}));
      expect([rig.disk.exists(path), findings.problems]).toEqual([true, []]);
    }
  });

  test('that is missing leads to a scan that checks checksums', async () => {
    const { rig } = await closedStore();
    await rig.settle(rig.disk.remove(rig.files('.hint')[0]));
    rig.disk.corrupt(rig.files('.seg')[0], 60);
    await expect(rig.open()).rejects.toThrow(/damaged record at byte 12 of .*0000000001\.seg/);
  });
});

test('with the last write cut at any byte, down to an empty segment, a store opens and takes writes', async () => {
  for (let size = 0, whole = 1; size <= whole; size++) {
    const rig = await Rig.start();
    await rig.fill(3);
    await rig.reopen();
    rig.put('unsynced', 'value');
    rig.commit();
    void rig.store.checkpoint();
    await rig.clock.runUntil(() => rig.store.unwrittenBytes === 0);
    rig.disk.kill();
    const newest = rig.files('.seg')[1];
    whole = rig.disk.contents(newest).length;
    await rig.rewrite(newest, rig.disk.contents(newest).subarray(0, size));
    await rig.open();
    await rig.fill(4);
    await rig.reopen();
    expect([...rig.contents().keys()].sort()).toEqual(['0/key0', '0/key1', '0/key2', '0/key3']);
  }
});

test.each<[string, RegExp, (rig: Rig, newest: string) => unknown]>([
  [
    'a segment is shorter than was synced',
    /bytes of the \d+ synced/,
    (rig, path) => rig.rewrite(path, rig.disk.contents(path).subarray(0, -1)),
  ],
  ['a segment is missing', /\.seg: it is missing/, (rig, path) => rig.settle(rig.disk.remove(path))],
  ['a segment has a later format', /format is version 3/, (rig, path) => rig.disk.corrupt(path, 8, 2)],
  ['the manifest is damaged', /manifest: its checksum/, (rig) => rig.disk.corrupt(MANIFEST, 20)],
  ['the manifest is empty', /manifest: it does not start/, (rig) => rig.rewrite(MANIFEST, Buffer.alloc(0))],
  ['the manifest is missing', /manifest: it is missing/, (rig) => rig.settle(rig.disk.remove(MANIFEST))],
])('when %s, a store refuses to open and changes nothing', async (_, message, harm) => {
  const { rig } = await closedStore();
  await harm(rig, rig.files('.seg').at(-1)!);
  const { operations } = rig.disk;
  const error = await rig.open().catch((thrown) => thrown);
  expect(error).toBeInstanceOf(DamagedStoreError);
  expect(error.message).toMatch(message);
  expect([rig.disk.operations, rig.disk.openFiles]).toEqual([operations, 0]);
});

test('foreign files are left alone', async () => {
  const { rig, expected } = await closedStore();
  rig.disk.makeDirectory(`${DIRECTORY}/lost+found`);
  await rig.rewrite(`${DIRECTORY}/notes.seg`, Buffer.from('mine'));
  await rig.open();
  await rig.compact();
  expect(rig.contents()).toEqual(expected);
  expect(rig.disk.list(DIRECTORY)).toEqual(expect.arrayContaining(['lost+found', 'notes.seg']));
});

test('an idle store writes nothing', async () => {
  const rig = await Rig.start();
  await rig.fill(3);
  const { operations } = rig.disk;
  await rig.clock.run(60_000);
  await rig.settle(rig.store.checkpoint());
  expect(rig.disk.operations).toBe(operations);
});

test('the files of a snapshot, copied after later writes and a compaction, open at its index', async () => {
  const rig = await Rig.start();
  await rig.fill(60);
  const expected = rig.contents();
  rig.put('key0', 'uncommitted');
  const { index, term, files } = await rig.settle(rig.store.createSnapshot('/snapshot'));
  await rig.fill(60, 20, 'later');
  await rig.compact();
  rig.disk.makeDirectory('/received');
  for (const { name, sizeBytes } of files) {
    expect(rig.disk.contents(`/snapshot/${name}`)).toHaveLength(sizeBytes);
    await rig.rewrite(`/received/${name}`, rig.disk.contents(`/snapshot/${name}`));
  }
  const received = await rig.settle(rig.openStore('/received'));
  expect([index, term, received.appliedIndex, received.durableTerm]).toEqual([1, 1, 1, 1]);
  expect(contentsOf(received)).toEqual(expected);
});
