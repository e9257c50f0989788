import { expect, test } from 'vitest';
import { jobsFor } from '../../server/bitcask/verify.ts';
import { verifySegment } from '../../server/bitcask/verify-segment.ts';
import { DIRECTORY, Rig } from './rig.ts';

const RECORD_BYTES = 32 + 4 + 20;
const positionOf = (record: number) => 12 + record * RECORD_BYTES;

async function closedStore() {
  const rig = await Rig.start();
  const timestampMs = rig.clock.wallMs();
  for (let at = 0; at < 10; at++) rig.put(`key${at}`, 'v'.repeat(20), 0, 5000 + at);
  rig.commit();
  await rig.close();
  const check = async () => {
    const problems: string[] = [];
    const [job] = jobsFor(rig.disk, DIRECTORY, problems);
    const findings = await rig.settle(verifySegment(rig.disk, job, () => {}));
    return { ...findings, problems: [...problems, ...findings.problems] };
  };
  return { rig, check, timestampMs, path: rig.files('.seg')[0] };
}

test('a sound store has no findings, whatever a crash left past its checkpoint', async () => {
  const { rig, check, path } = await closedStore();
  await rig.rewrite(path, Buffer.concat([rig.disk.contents(path), Buffer.from('torn')]));
  expect(await check()).toEqual({ soundRecords: 10, badRecords: [], problems: [] });
});

test('each bad record is described, neighbours too', async () => {
  const { rig, check, path, timestampMs } = await closedStore();
  for (const record of [3, 4, 9]) rig.disk.corrupt(path, positionOf(record) + 40);
  const { soundRecords, badRecords } = await check();
  expect(soundRecords).toBe(7);
  expect(badRecords).toEqual(
    [3, 4, 9].map((record) => ({
      segment: path,
      position: positionOf(record),
      checksum: rig.disk.contents(path).readUInt32LE(positionOf(record)),
      timestampMs,
      expiryMs: 5000 + record,
      keySize: 4,
      valueSize: 20,
    })),
  );
});

test('after damage to any byte of a record, its sizes included, the check finds the next one', async () => {
  const { rig, check, path } = await closedStore();
  for (let at = positionOf(2); at < positionOf(3); at++) {
    rig.disk.corrupt(path, at);
    expect(await check()).toMatchObject({ soundRecords: 9, badRecords: [{ position: positionOf(2) }] });
    rig.disk.corrupt(path, at);
  }
});

test('a segment that is cut short is reported with its last record', async () => {
  const { rig, check, path } = await closedStore();
  await rig.rewrite(path, rig.disk.contents(path).subarray(0, positionOf(9) + 10));
  expect(await check()).toMatchObject({
    badRecords: [{ position: positionOf(9) }],
    problems: [expect.stringContaining('synced')],
  });
});

test.each(['.hint', 'manifest'])('a damaged %s file is reported, and the records are still checked', async (ending) => {
  const { rig, check } = await closedStore();
  rig.disk.corrupt(rig.files(ending)[0], 30);
  expect(await check()).toEqual({ soundRecords: 10, badRecords: [], problems: [expect.stringContaining(ending)] });
});
