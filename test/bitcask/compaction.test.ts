import { describe, expect, test } from 'vitest';
import { inlineRunner } from '../../server/bitcask/compaction-copy.ts';
import { CompactionScheduler } from '../../server/bitcask/compaction-scheduler.ts';
import { DiskBudget } from '../../server/bitcask/disk-budget.ts';
import { DamagedRecordError, DiskFullError } from '../../server/bitcask/errors.ts';
import { sleep } from '../../server/host/clock.ts';
import { KIB } from '../../server/host/limits.ts';
import { Rig } from './rig.ts';

function schedule(rig: Rig, deadRatio: number, bytesPerSecond = 1e9): CompactionScheduler {
  rig.disk.makeDirectory('/data/registry');
  const { host } = rig;
  const scheduler = new CompactionScheduler({
    host,
    registryDirectory: '/data/registry',
    runner: inlineRunner(host),
    deadRatio,
    bytesPerSecond,
  });
  scheduler.register(0, rig.store);
  return scheduler;
}

/** Calls `scenario` once for each moment of a compaction, on a new store whose compaction has run up to there. */
async function atEveryMoment(
  prepare: (rig: Rig) => Promise<unknown>,
  scenario: (rig: Rig, running: Promise<void>) => Promise<void>,
) {
  let moment = 0;
  for (let finished = false; !finished; moment++) {
    const rig = await Rig.start({ segmentBytes: 200 });
    await prepare(rig);
    let done = false;
    const running = rig.startCompaction();
    running.then(
      () => (done = true),
      () => {},
    );
    let left = moment;
    await rig.clock.runUntil(() => left-- === 0);
    finished = done;
    await scenario(rig, running);
  }
  expect(moment).toBeGreaterThan(15);
}

const withDeadRecords = async (rig: Rig) => {
  await rig.fill(6);
  await rig.fill(1);
};

test('a key put in one segment and deleted in the next stays deleted, wherever a compaction stops', async () => {
  const prepare = async (rig: Rig) => {
    await rig.fill(4);
    rig.delete('key3');
    for (let at = 4; at < 8; at++) rig.put(`key${at}`, 'x'.repeat(30));
    await rig.save();
  };
  await atEveryMoment(prepare, async (rig) => {
    await rig.reopen();
    expect([rig.get('key3'), rig.contents().size]).toEqual([undefined, 7]);
  });
});

test('a delete or an overwrite during a compaction wins, also after a restart', async () => {
  await atEveryMoment(withDeadRecords, async (rig, running) => {
    rig.put('key1', 'newer');
    rig.delete('key2');
    rig.commit();
    await rig.settle(running);
    expect([rig.get('key1'), rig.get('key2')]).toEqual(['newer', undefined]);
    await rig.reopen();
    expect([rig.get('key1'), rig.get('key2')]).toEqual(['newer', undefined]);
  });
});

test('a record is not dropped for a newer one that is then rolled back', async () => {
  await atEveryMoment(withDeadRecords, async (rig, running) => {
    const expected = rig.contents();
    rig.put('key1', 'uncommitted');
    rig.delete('key2');
    await rig.settle(running);
    rig.store.rollback();
    expect(rig.contents()).toEqual(expected);
    await rig.reopen();
    expect(rig.contents()).toEqual(expected);
  });
});

test('a record is not dropped for a newer one that a crash then takes', async () => {
  await atEveryMoment(withDeadRecords, async (rig, running) => {
    rig.put('key1', 'newer');
    rig.commit();
    await rig.settle(running);
    rig.disk.crash();
    await rig.open();
    expect(rig.get('key1')).toMatch(rig.store.appliedIndex === 3 ? /^newer/ : /^v1/);
  });
});

test('a checkpoint that a slow write holds up does not list a compaction that rests on later records', async () => {
  await atEveryMoment(withDeadRecords, async (rig) => {
    const { disk } = rig.host;
    const { open } = disk;
    disk.open = (path, mode) => {
      const file = open(path, mode);
      if (!path.endsWith('.seg')) return file;
      return { ...file, write: (bytes, position) => sleep(rig.clock, 500).then(() => file.write(bytes, position)) };
    };
    rig.put('other', 'value');
    rig.commit();
    const checkpoint = rig.store.checkpoint();
    await rig.clock.run(0);
    rig.put('key1', 'newer');
    rig.commit();
    await rig.settle(checkpoint);
    rig.disk.crash();
    await rig.open();
    expect(rig.get('key1')).toMatch(rig.store.appliedIndex === 4 ? /^newer/ : /^v1/);
  });
});

test('a value that was overwritten with a deadline does not return after it', async () => {
  const rig = await Rig.start({ segmentBytes: 40 });
  const deadlineMs = rig.clock.wallMs() + 1000;
  rig.put('key', 'for ever');
  rig.put('key', 'for a second', 0, deadlineMs);
  await rig.save();
  await rig.clock.run(2000);
  await rig.reopen();
  expect([...rig.contents().values()]).toMatchObject([{ value: 'for a second', expiryMs: deadlineMs }]);
  rig.store.expired(rig.clock.wallMs(), 10, (ref) => rig.store.delete(0, rig.store.keyOf(ref)));
  rig.commit();
  await rig.compact();
  await rig.reopen();
  expect(rig.contents().size).toBe(0);
});

test('when keys are created and deleted for ever, beside some that stay, disk use stays bounded', async () => {
  const rig = await Rig.start({ segmentBytes: 4 * KIB });
  schedule(rig, 0.5);
  await rig.fill(200);
  const stayingBytes = rig.disk.usedBytes;
  for (let round = 0; round < 100; round++) {
    for (let at = 0; at < 40; at++) rig.put(`${round}:${at}`, 'passing');
    await rig.save();
    for (let at = 0; at < 40; at++) rig.delete(`${round}:${at}`);
    await rig.save();
    await rig.clock.run(1000);
    expect(rig.disk.usedBytes).toBeLessThan(3 * stayingBytes);
  }
});

test('after many compactions and recoveries in a row, descriptors and files stay flat', async () => {
  const rig = await Rig.start();
  for (let round = 0; round < 60; round++) {
    await rig.fill(30, 20, `round${round}-`);
    await rig.compact();
    expect([rig.disk.openFiles, rig.disk.paths().length]).toEqual([2, 5]);
    if (round % 5 === 4) rig.disk.crash();
    if (round % 5 === 4) await rig.open();
    else if (round % 5 === 2) await rig.reopen();
  }
  expect(rig.get('key7')).toMatch(/^round59-7/);
});

test('a full segment with nothing dead is not rewritten', async () => {
  const rig = await Rig.start();
  await rig.fill(100);
  const before = rig.files('.seg');
  await rig.compact();
  expect(rig.files('.seg')).toEqual(before);
});

test('a damaged live record stops a compaction, and a damaged dead one does not', async () => {
  const rig = await Rig.start();
  const reported: unknown[] = [];
  rig.store.onDamage = (error) => reported.push(error);
  await withDeadRecords(rig);
  const [path] = rig.files('.seg');
  rig.disk.corrupt(path, rig.disk.contents(path).indexOf('v3.'));
  await expect(rig.compact()).rejects.toThrow(DamagedRecordError);
  expect([reported.length, rig.files('.seg')]).toEqual([1, [path]]);
  await rig.fill(4);
  await rig.compact();
  expect([rig.contents().size, rig.store.stats().deadBytes]).toEqual([6, 0]);
});

describe('the scheduler', () => {
  const idle = (rig: Rig, scheduler: CompactionScheduler) =>
    rig.clock.runUntil(() => scheduler.status(0).state === 'idle');

  test('starts a run at the dead ratio and not before', async () => {
    const rig = await Rig.start();
    const scheduler = schedule(rig, 0.5);
    await rig.fill(100);
    await rig.fill(90);
    await rig.clock.run(5000);
    expect(scheduler.status(0)).toMatchObject({ completedRuns: 0, lastStartedMs: null });
    await rig.fill(20);
    const { deadBytes } = rig.store.stats();
    await rig.clock.run(5000);
    expect(scheduler.status(0)).toMatchObject({ state: 'idle', completedRuns: 1, reclaimedBytes: deadBytes });
  });

  test('with a ratio of 0 runs only on request, and counts a run that finds nothing', async () => {
    const rig = await Rig.start();
    const scheduler = schedule(rig, 0);
    for (let round = 0; round < 5; round++) await rig.fill(100);
    await rig.clock.run(5000);
    for (const completedRuns of [0, 1, 2]) {
      expect(scheduler.status(0).completedRuns).toBe(completedRuns);
      scheduler.request(0);
      expect(scheduler.status(0).state).toBe('running');
      await idle(rig, scheduler);
    }
  });

  test('keeps to the byte rate and shows progress', async () => {
    const rig = await Rig.start();
    const scheduler = schedule(rig, 0, 1000);
    await rig.fill(200);
    for (let at = 0; at < 200; at += 2) rig.delete(`key${at}`);
    rig.commit();
    const startMs = rig.clock.monotonicMs();
    const seen: number[] = [];
    scheduler.request(0);
    await rig.clock.runUntil(() => scheduler.status(0).state === 'idle' || !seen.push(scheduler.status(0).progress));
    expect((rig.clock.monotonicMs() - startMs) / rig.store.stats().liveBytes).toBeCloseTo(1, 0);
    expect(seen).toEqual(seen.toSorted((a, b) => a - b));
    expect(new Set(seen).size).toBeGreaterThan(4);
  });

  test('keeps its counts over a restart, and finishes the run that it was stopped in', async () => {
    const rig = await Rig.start();
    let scheduler = schedule(rig, 0, 1);
    scheduler.request(0);
    await idle(rig, scheduler);
    await withDeadRecords(rig);
    scheduler.request(0);
    await rig.clock.run(1000);
    await rig.settle(scheduler.stop());
    const stoppedMs = rig.clock.monotonicMs();
    await rig.reopen();
    expect(rig.clock.monotonicMs() - stoppedMs).toBeLessThan(100);
    scheduler = schedule(rig, 0);
    expect(scheduler.status(0)).toMatchObject({ state: 'running', completedRuns: 1 });
    await idle(rig, scheduler);
    expect([scheduler.status(0).completedRuns, rig.store.stats().deadBytes]).toEqual([2, 0]);
  });

  test('starts from zero if its state is damaged', async () => {
    const rig = await Rig.start();
    const scheduler = schedule(rig, 0);
    scheduler.request(0);
    await rig.clock.run(1000);
    rig.disk.corrupt('/data/registry/compaction', 15);
    expect(schedule(rig, 0).status(0).completedRuns).toBe(0);
    expect(rig.logged).toContain('the counts of compactions start again from zero');
  });

  test('merges the small segments that restarts leave', async () => {
    const rig = await Rig.start({ segmentBytes: 64 * KIB });
    for (let round = 0; round < 70; round++) {
      rig.put(`key${round}`, 'value');
      rig.commit();
      await rig.reopen();
    }
    schedule(rig, 0.5);
    await rig.clock.run(5000);
    expect(rig.store.stats()).toMatchObject({ segments: 2, records: 70 });
  });
});

describe('on a full disk', () => {
  test('committed records stay readable, and become durable by themselves once there is room', async () => {
    const rig = await Rig.start();
    await rig.fill(10);
    rig.disk.capacityBytes = rig.disk.usedBytes + 1500;
    expect(await rig.fill(100, 50, 'waiting')).toBe(false);
    await expect(rig.settle(rig.store.createSnapshot('/snapshot'))).rejects.toThrow(DiskFullError);
    await rig.clock.run(5000);
    const expected = rig.contents();
    expect([expected.size, rig.store.durableIndex, rig.store.starved]).toEqual([100, 1, true]);
    rig.disk.capacityBytes *= 100;
    await rig.clock.run(1000);
    expect([rig.store.durableIndex, rig.store.starved, rig.halts]).toEqual([2, false, []]);
    rig.disk.crash();
    await rig.open();
    expect(rig.contents()).toEqual(expected);
  });

  test.each([8 * KIB, 1024 * KIB])(
    'the budget leaves room to delete and compact, with segments of %i bytes',
    async (segmentBytes) => {
      const rig = await Rig.start({ segmentBytes });
      rig.disk.capacityBytes = 200 * KIB;
      const budget = new DiskBudget({
        host: rig.host,
        directory: '/data',
        scheduler: schedule(rig, 0),
        reserveBytes: 8 * KIB,
      });
      let keys = 0;
      while (!budget.full) {
        rig.put(`key${keys++}`, 'v'.repeat(1000));
        expect(await rig.save()).toBe(true);
        await rig.clock.run(10);
      }
      expect(keys).toBeGreaterThan(segmentBytes === 8 * KIB ? 160 : 80);
      for (let at = 0; at < keys; at += 5) rig.delete(`key${at}`);
      expect(await rig.save()).toBe(true);
      expect(await rig.clock.runUntil(() => !budget.full, 5000)).toBe(true);
      expect(rig.contents().size).toBe(keys - Math.ceil(keys / 5));
    },
  );
});
