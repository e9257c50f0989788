import { describe, expect, test } from 'vitest';
import { ColdRead, DamagedRecordError } from '../../server/bitcask/errors.ts';
import { KIB, MIB } from '../../server/host/limits.ts';
import { ORDERED, refsOf, Rig } from './rig.ts';

const READ_MS = 20;

/** Runs a command as the server does: again after each fetch. */
async function command<T>(run: () => T): Promise<{ result: T; fetches: number }> {
  for (let fetches = 0; fetches < 100; fetches++) {
    try {
      return { result: run(), fetches };
    } catch (thrown) {
      if (!(thrown instanceof ColdRead)) throw thrown;
      await thrown.fetch();
    }
  }
  throw new Error('the command never got its values');
}

/** A store of 1,000 keys that has met a slow disk often enough to stay off it for seconds. */
async function slowStore(cacheBytes = MIB, prepare?: (rig: Rig) => void): Promise<Rig> {
  const rig = await Rig.start({ segmentBytes: MIB, cacheBytes });
  prepare?.(rig);
  await rig.fill(1000);
  rig.disk.readLatencyMs = READ_MS;
  for (let at = 990; at < 994; at++) {
    while (rig.cache.gate.isSlow(rig.clock.monotonicMs())) await rig.clock.run(10);
    rig.get(`key${at}`);
  }
  return rig;
}

test('new values are cached as they are written only once they are being read back', async () => {
  const rig = await Rig.start({ segmentBytes: MIB, cacheBytes: MIB });
  const diskReadsOf = (key: string): number => {
    const before = rig.store.counters().diskReads;
    rig.get(key);
    return rig.store.counters().diskReads - before;
  };
  await rig.fill(100);
  expect(diskReadsOf('key0')).toBe(1);
  await rig.fill(200);
  expect(diskReadsOf('key150')).toBe(0);
});

describe(`with a disk that takes ${READ_MS} ms a read`, () => {
  test('cold readers hold up a heartbeat for one read at most, and the loop for about 1% of the time', async () => {
    const rig = await Rig.start({ segmentBytes: MIB, cacheBytes: 4 * KIB });
    await rig.fill(5000);
    rig.disk.readLatencyMs = READ_MS;
    const gapsMs: number[] = [];
    let beatMs = rig.clock.monotonicMs();
    rig.clock.every(5, () => gapsMs.push(-beatMs + (beatMs = rig.clock.monotonicMs())));
    const endMs = beatMs + 30_000;
    const client = async () => {
      while (rig.clock.monotonicMs() < endMs) {
        const at = rig.random.between(0, 4999);
        expect((await command(() => rig.get(`key${at}`))).result).toBe(`v${at}`.padEnd(20, '.'));
      }
    };
    await rig.settle(Promise.all(Array.from({ length: 10 }, client)));
    expect(Math.max(...gapsMs)).toBeLessThan(5 + READ_MS + 1);
    expect((gapsMs.filter((gapMs) => gapMs > 6).length * READ_MS) / 30_000).toBeLessThan(0.01);
    expect(rig.store.counters().coldReads).toBeGreaterThan(2000);
  });

  test('a reader that comes only now and then is kept off the loop too', async () => {
    const rig = await slowStore();
    for (let at = 0; at < 100; at++) {
      await rig.settle(command(() => rig.get(`key${at}`)));
      await rig.clock.run(500);
    }
    expect(rig.store.counters().coldReads).toBeGreaterThan(85);
  });

  test('cached values, and any under blockingReads, are returned at once', async () => {
    const rig = await slowStore();
    expect(() => rig.get('key1')).toThrow(ColdRead);
    expect(rig.get('key990')).toMatch(/^v990/);
    rig.store.blockingReads = true;
    expect(rig.get('key1')).toMatch(/^v1/);
  });

  test('reads return to the loop once the disk is fast again', async () => {
    const rig = await slowStore();
    rig.disk.readLatencyMs = 0;
    await rig.clock.run(10_000);
    expect(rig.contents().size).toBe(1000);
  });

  test('no more fetches run at once than leave threads for a sync, and those of one value are shared', async () => {
    const rig = await slowStore();
    const startMs = rig.clock.monotonicMs();
    const { diskReads } = rig.store.counters();
    await rig.settle(Promise.all(Array.from({ length: 30 }, (_, at) => command(() => rig.get(`key${at % 10}`)))));
    expect(rig.store.counters().diskReads - diskReads).toBe(10);
    expect(Math.floor((rig.clock.monotonicMs() - startMs) / READ_MS)).toBe(10 / 2);
  });

  test.each(['forwards', 'backwards'])(
    'a walk %s through 4,000 ordered values takes four fetches',
    async (direction) => {
      const rig = await slowStore(4 * MIB, (rig) => {
        for (let at = 0; at < 4000; at++) rig.put(`hash0001${(at * 7919) % 4000}`, `value${at}`, ORDERED);
        rig.put('hash0002', 'of another collection', ORDERED);
      });
      const refs = refsOf(rig.store, ORDERED).slice(0, -1);
      if (direction === 'backwards') refs.reverse();
      const { result, fetches } = await rig.settle(command(() => refs.map((ref) => `${rig.store.valueOf(ref)}`)));
      expect([new Set(result).size, fetches]).toEqual([4000, 4]);
      expect(() => rig.get('hash0002', ORDERED)).toThrow(ColdRead);
    },
  );

  test('a value larger than the whole cache is fetched too', async () => {
    const rig = await slowStore(0);
    expect(await rig.settle(command(() => rig.get('key5')))).toEqual({ result: 'v5'.padEnd(20, '.'), fetches: 1 });
  });

  test('a fetch never caches a value that was overwritten meanwhile', async () => {
    const rig = await slowStore();
    const reading = command(() => rig.get('key5'));
    await rig.clock.run(READ_MS / 2);
    rig.put('key5', 'newer'.padEnd(20, '.'));
    expect((await rig.settle(reading)).result).toMatch(/^newer/);
  });

  test('damage that a fetch meets is thrown by the next read', async () => {
    const rig = await slowStore();
    rig.disk.corrupt(rig.files('.seg')[0], 50);
    await expect(rig.settle(command(() => rig.get('key0')))).rejects.toThrow(DamagedRecordError);
  });
});

describe('the cache', () => {
  test('keeps to its size, and keeps a hot value through a sweep of cold ones', async () => {
    const rig = await Rig.start({ segmentBytes: MIB, cacheBytes: 32 * KIB });
    await rig.fill(3000, 100);
    for (let at = 1; at < 3000; at++) {
      rig.get(`key${at}`);
      if (at % 20 === 1) rig.get('key0');
    }
    expect(rig.cache.sizeBytes).toBeLessThanOrEqual(32 * KIB);
    expect(rig.store.counters().diskReads).toBe(3000);
  });

  test('follows a counter through its writes, and is not filled by a bulk load', async () => {
    const rig = await Rig.start({ cacheBytes: 32 * KIB });
    await rig.fill(100);
    expect(rig.cache.sizeBytes).toBe(0);
    for (let round = 0; round < 10; round++) {
      rig.put('key0', `${rig.get('key0')}+`);
      await rig.save();
    }
    expect(rig.store.counters().diskReads).toBe(1);
  });

  test('is warmed after a restart with what was read before it', async () => {
    const rig = await Rig.start({ cacheBytes: MIB, hotKeysPath: '/data/hot' });
    await rig.fill(1000);
    const readHot = () => Array.from({ length: 500 }, (_, at) => rig.get(`key${2 * at}`));
    const expected = readHot();
    await rig.reopen();
    await rig.clock.run(1000);
    expect(readHot()).toEqual(expected);
    rig.get('key1');
    expect(rig.store.counters().cacheHits).toBe(500);
  });

  test('starts cold if the list of hot keys is damaged', async () => {
    const rig = await Rig.start({ cacheBytes: MIB, hotKeysPath: '/data/hot' });
    await rig.fill(10);
    const expected = rig.contents();
    await rig.close();
    rig.disk.corrupt('/data/hot', 14);
    await rig.open();
    expect([rig.contents(), rig.logged]).toEqual([expected, ['cannot use the list of hot keys']]);
  });
});

describe('damage', () => {
  async function watchedStore() {
    const rig = await Rig.start();
    const reported: DamagedRecordError[] = [];
    rig.store.onDamage = (error) => reported.push(error);
    await rig.fill(2);
    return { rig, reported, path: rig.files('.seg')[0], recordBytes: 32 + 4 + 20 };
  }

  test('to any bit of a record is reported and never returned', async () => {
    const { rig, reported, path, recordBytes } = await watchedStore();
    for (let bit = 0; bit < 8 * recordBytes; bit++) {
      rig.disk.corrupt(path, 12 + (bit >> 3), 1 << (bit % 8));
      expect(() => rig.get('key0')).toThrow(DamagedRecordError);
      rig.disk.corrupt(path, 12 + (bit >> 3), 1 << (bit % 8));
    }
    expect(reported).toHaveLength(8 * recordBytes);
    expect(reported[0]).toMatchObject({ path, position: 12 });
    expect(rig.contents().size).toBe(2);
  });

  test('that puts a sound record in the place of another is seen', async () => {
    const { rig, path, recordBytes } = await watchedStore();
    await rig.rewrite(path, rig.disk.contents(path).copyWithin(12, 12 + recordBytes));
    expect(() => rig.get('key0')).toThrow(DamagedRecordError);
  });

  test('is found by a scrub, in a dead record too', async () => {
    const { rig, reported, path } = await watchedStore();
    await rig.fill(100);
    const { signal } = new AbortController();
    await rig.settle(rig.store.scrub(signal));
    expect(reported).toEqual([]);
    rig.disk.corrupt(path, 50);
    await rig.settle(rig.store.scrub(signal));
    expect(reported).toMatchObject([{ path, position: 12 }]);
  });

  test('a scrub keeps to its rate, outlives a compaction, and ends when the store closes', async () => {
    const { rig, reported } = await watchedStore();
    await rig.fill(100);
    const { signal } = new AbortController();
    const startMs = rig.clock.monotonicMs();
    await rig.settle(rig.store.scrub(signal, 1000));
    expect(rig.clock.monotonicMs() - startMs).toBeGreaterThan(rig.store.stats().liveBytes);
    await rig.fill(100);
    await rig.settle(Promise.all([rig.store.scrub(signal, 1000), rig.startCompaction()]));
    await rig.clock.settle(Promise.all([rig.store.scrub(signal, 1), rig.store.close()]), 100);
    expect([reported, rig.disk.openFiles]).toEqual([[], 0]);
  });
});
