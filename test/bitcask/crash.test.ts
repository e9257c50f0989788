import { expect, test } from 'vitest';
import { NEVER } from '../../server/bitcask/records.ts';
import { SimulatedCrash } from '../simulation/disk.ts';
import { SeededRandom } from '../simulation/random.ts';
import { History } from './history.ts';
import { contentsOf, Rig, SPACES } from './rig.ts';

const SEEDS = Number(process.env.FIRKIN_STORE_CRASH_SEEDS ?? 2);

/** Creation, rollover, checkpoints, compactions under writes, a snapshot, and starts after a kill and after a stop. */
async function workload(rig: Rig, history: History, seed: number, notes: { snapshot?: number }) {
  const random = new SeededRandom(seed);
  const write = (changes: number) => {
    for (let change = 0; change < changes; change++) {
      const [space, key] = [random.pick(SPACES), `key${random.between(0, 4)}`];
      if (random.chance(0.35)) history.delete(space, key);
      else
        history.put(space, key, {
          kind: 2,
          expiryMs: NEVER,
          value: random.bytes(random.between(0, 150)).toString('hex'),
        });
    }
    history.seal();
    history.commit();
  };
  const writeDuring = async <T>(work: Promise<T>, changes = 1) => {
    const writer = rig.clock.every(4, () => changes > 0 && write(changes));
    const result = await new Promise<T>((resolve, reject) => {
      work.then(resolve, reject);
      rig.disk.onCrash = () => {
        writer.cancel();
        reject(new SimulatedCrash());
      };
    });
    writer.cancel();
    history.notePromise();
    return result;
  };
  for (let round = 0; round < 2; round++) {
    await rig.launch();
    history.checkRecovered();
    write(15);
    await writeDuring(rig.store.checkpoint());
    write(15);
    await writeDuring(rig.startCompaction());
    if (round === 0) notes.snapshot = (await writeDuring(rig.store.createSnapshot('/snapshot'))).index;
    write(5);
    await writeDuring(rig.store.close(), 0);
  }
}

/** Runs `work` until it ends, which it returns, or until the power is lost at its `operation`th change to the disk. */
async function survives(rig: Rig, operation: number, work: () => Promise<unknown>): Promise<boolean> {
  const crashesAt = rig.disk.operations + operation;
  rig.disk.crashAtOperation(operation);
  let ended = false;
  work().then(
    () => (ended = true),
    (error) => {
      if (rig.disk.operations < crashesAt) throw error;
    },
  );
  expect(await rig.clock.runUntil(() => ended || rig.disk.operations >= crashesAt)).toBe(true);
  rig.disk.crashAtOperation(Infinity);
  return rig.disk.operations < crashesAt;
}

const seeds = Array.from({ length: SEEDS }, (_, seed) => seed);

test.each(seeds)('a loss of power at any write, sync or rename leaves one committed state (seed %i)', async (seed) => {
  let operation = 1;
  for (; ; operation++) {
    const rig = new Rig({ seed: 1000 * seed + operation, segmentBytes: 800 });
    const history = new History(() => rig.store);
    const notes: { snapshot?: number } = {};
    if (await survives(rig, operation, () => workload(rig, history, seed, notes))) break;
    if (rig.store !== undefined) history.notePromise();
    const snapshotted = notes.snapshot === undefined ? undefined : history.entries[notes.snapshot];
    // The recovery is cut short too.
    if (await survives(rig, rig.random.between(1, 8), () => rig.launch())) rig.disk.crash();
    await rig.open();
    history.checkRecovered();
    if (snapshotted !== undefined)
      expect(contentsOf(await rig.settle(rig.openStore('/snapshot')))).toEqual(snapshotted);

    history.put(0, 'after', { kind: 2, expiryMs: NEVER, value: 'the crash' });
    history.seal();
    history.commit();
    await rig.compact();
    history.promised = history.committed;
    rig.disk.crash();
    await rig.open();
    history.checkRecovered();
    expect(rig.files('.seg')).toHaveLength(rig.store.stats().segments);
  }
  expect(operation).toBeGreaterThan(200);
});

test.each(seeds)('so does a kill at any moment, with a loss of power during the next start (seed %i)', async (seed) => {
  let run = 0;
  const prepare = async () => {
    const rig = await Rig.start({ seed: 1000 * seed + run++, segmentBytes: 400 });
    await rig.fill(10);
    await rig.fill(5, 20, 'newer');
    return rig;
  };
  for (let events = 1, compacted = false; !compacted; events++) {
    for (let operation = 1; operation <= 5; operation++) {
      const rig = await prepare();
      const expected = rig.contents();
      rig.startCompaction().then(
        () => (compacted = true),
        () => {},
      );
      let left = events;
      await rig.clock.runUntil(() => left-- === 0);
      rig.disk.kill();
      if (await survives(rig, operation, () => rig.launch())) rig.disk.crash();
      await rig.open();
      expect(rig.contents()).toEqual(expected);
    }
  }
});

test.each([/\.seg$/, /\.hint$/, /manifest/])('a failed sync of %s halts, and is never tried again', async (path) => {
  const rig = await Rig.start();
  await rig.fill(5);
  rig.disk.failNextSync(path);
  expect(await rig.fill(50, 20, 'lost')).toBe(false);
  expect(rig.halts).toMatchObject([{ code: 'EIO' }]);
  const { operations } = rig.disk;
  expect([await rig.save(), await rig.close(), rig.store.durableIndex]).toEqual([false, false, 1]);
  expect(rig.disk.operations).toBe(operations);
  rig.disk.crash();
  await rig.open();
  expect([rig.store.appliedIndex, rig.contents().size]).toEqual([1, 5]);
});
