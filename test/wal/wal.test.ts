import { describe, expect, test } from 'vitest';
import { KIB, MIB } from '../../server/host/limits.ts';
import { append, configure, Machine, members } from './machine.ts';

const SMALL = { fileBytes: 2 * KIB, keepBytes: 4 * KIB, retainBytes: 20 * KIB };
const value = (count: number) => `${count}`.padEnd(200, '.');

describe('group commit', () => {
  test('a turn of all shards is one write and one sync, and what comes meanwhile is the next', async () => {
    const machine = new Machine({ shards: 64 });
    const wal = await machine.found();
    const before = machine.disk.operations;
    for (const text of ['x', 'y', 'z']) {
      for (const log of wal.logs) append(log, text);
      wal.flush();
    }
    expect(wal.backlogBytes).toBeGreaterThan(0);
    await machine.clock.runUntil(() => wal.logs.every((log) => log.syncedIndex === 4));
    expect([machine.disk.operations - before, wal.backlogBytes]).toEqual([4, 0]);
  });

  test('a window gathers turns', async () => {
    const machine = new Machine({ windowMs: 20 });
    const wal = await machine.found();
    const before = wal.counters.syncs;
    for (let turn = 0; turn < 5; turn++) {
      append(wal.logs[0], 'x');
      wal.flush();
      await machine.clock.run(3);
    }
    await machine.clock.run(50);
    expect([wal.counters.syncs - before, wal.logs[0].syncedIndex]).toEqual([1, 6]);
  });

  test('a fresh log is small, a small write overwrites, and an idle log leaves the disk alone', async () => {
    const machine = new Machine();
    await machine.found();
    const { usedBytes } = machine.disk;
    expect(usedBytes).toBeLessThan(100 * KIB);
    await machine.write(0, 'x');
    await machine.clock.run(200);
    const { operations } = machine.disk;
    await machine.clock.run(10_000);
    expect(machine.disk).toMatchObject({ usedBytes, operations });
  });

  test('a failed sync halts, and nothing is acknowledged after it, though a retry would succeed', async () => {
    const machine = new Machine();
    const wal = await machine.found();
    machine.disk.failNextSync();
    await expect(machine.write(0, 'x')).rejects.toThrow('never written');
    await expect(machine.write(0, 'y')).rejects.toThrow('never written');
    expect([machine.halts, wal.logs[0].syncedIndex]).toMatchObject([[{ code: 'EIO' }], 1]);
  });

  test('what a failed sync left in the page cache is made durable by the next start', async () => {
    const machine = new Machine();
    await machine.found('a');
    machine.disk.failNextSync();
    await expect(machine.write(0, 'x')).rejects.toThrow('never written');
    await machine.start();
    const values = machine.values(0);
    machine.disk.crash();
    await machine.start();
    expect(machine.values(0)).toEqual(values);
  });

  test('a full disk delays a write and a vote, loses neither, and recovers by itself', async () => {
    const machine = new Machine(SMALL);
    const wal = await machine.found();
    const values = Array.from({ length: 30 }, (_, count) => value(count));
    machine.disk.capacityBytes = machine.disk.usedBytes + 300;
    await expect(machine.write(0, ...values)).rejects.toThrow('never written');
    wal.logs[1].saveHardState({ term: 2, vote: 'b' });
    expect(wal.full).toBe(true);
    machine.disk.capacityBytes = MIB;
    await machine.clock.run(500);
    expect([wal.full, machine.halts]).toEqual([false, []]);
    machine.disk.crash();
    await machine.start();
    expect([machine.values(0), machine.wal.logs[1].hardState.vote]).toEqual([values, 'b']);
  });
});

describe('memory', () => {
  test('entries beyond the bound are read back from disk, in batches', async () => {
    const machine = new Machine({ cacheBytes: 4 * KIB, fileBytes: 8 * KIB });
    const wal = await machine.found();
    const values = Array.from({ length: 200 }, (_, count) => value(count));
    for (const text of values) await Promise.all([append(wal.logs[1], 'other'), machine.write(0, text)]);
    expect(wal.cachedBytes).toBeLessThanOrEqual(4 * KIB);
    expect(wal.logs[0].entries(2, 201, 1000)).toHaveLength(4);
    expect(machine.values(0)).toEqual(values);
    expect(wal.counters.diskReads).toBeGreaterThan(180);
  });

  test('an entry larger than a file, a write and the cache comes back whole', async () => {
    const machine = new Machine({ ...SMALL, cacheBytes: KIB });
    await machine.found();
    const values = ['before', machine.random.bytes(MIB + 7).toString('hex'), 'after'];
    await machine.write(0, ...values);
    expect(machine.wal.cachedBytes).toBeLessThanOrEqual(KIB);
    expect(machine.values(0).join() === values.join()).toBe(true);
    await machine.start();
    expect(machine.values(0).join() === values.join()).toBe(true);
  });
});

describe('trimming', () => {
  async function fill(machine: Machine, rounds: number) {
    for (let round = 0; round < rounds; round++) {
      await machine.write(0, value(1), value(2), value(3));
      for (const shard of machine.checkpointsWanted) machine.checkpoint(shard);
      machine.checkpointsWanted.clear();
      await machine.clock.run(110);
    }
  }

  test('the log stays bounded, an idle shard does not pin it, and files and descriptors are reused', async () => {
    const machine = new Machine(SMALL);
    const wal = await machine.found();
    await fill(machine, 200);
    expect(machine.disk.usedBytes).toBeLessThan(16 * KIB);
    expect(machine.disk.openFiles).toBeLessThan(5);
    expect(wal.logs[1].baseIndex).toBe(1);
    const values = machine.values(0);
    machine.disk.crash();
    await machine.start();
    expect(machine.values(0)).toEqual(values);
    for (const log of machine.wal.logs) {
      expect([log.hardState.vote, log.configuration.members]).toEqual(['a', members('abc')]);
    }
  });

  test('nothing is trimmed that the store has not checkpointed', async () => {
    const machine = new Machine(SMALL);
    const wal = await machine.found();
    await machine.write(0, ...Array(200).fill(value(0)));
    await machine.clock.run(1000);
    expect([wal.logs[0].baseIndex, [...machine.checkpointsWanted]]).toEqual([0, [0, 1]]);
  });

  test('entries are kept for a follower up to the limit, and no further', async () => {
    const machine = new Machine(SMALL);
    const wal = await machine.found();
    wal.logs[0].retainAfter(1);
    await fill(machine, 15);
    expect(wal.logs[0].baseIndex).toBe(0);
    await fill(machine, 100);
    expect(wal.sizeBytes).toBeLessThan(SMALL.retainBytes + 3 * SMALL.fileBytes);
  });

  test('on a small disk it keeps less, for followers too', async () => {
    const machine = new Machine({ ...SMALL, keepBytes: MIB, retainBytes: MIB });
    machine.disk.capacityBytes = 30 * KIB;
    const wal = await machine.found();
    wal.logs[0].retainAfter(1);
    await fill(machine, 100);
    expect(machine.disk.usedBytes).toBeLessThan(20 * KIB);
  });

  test('restarts do not pile up files', async () => {
    const machine = new Machine(SMALL);
    await machine.found();
    for (let round = 0; round < 20; round++) {
      await machine.start();
      for (const shard of [0, 1]) machine.checkpoint(shard);
      await machine.clock.run(150);
    }
    expect(machine.files.length).toBeLessThan(4);
  });
});

describe.each(['periodic', 'lazy'] as const)('in %s mode', (sync) => {
  const lossAfter = async (stop: (machine: Machine) => unknown, bootId: string | undefined) => {
    const machine = new Machine({ sync, bootId: 'first' });
    await machine.found();
    await machine.write(0, 'x');
    await stop(machine);
    await machine.start({ bootId, sync: 'batch' });
    return machine.wal.logs[0].hardState;
  };

  test('entries wait for no sync, but a vote and a configuration do', async () => {
    const machine = new Machine({ sync, intervalMs: 500 });
    const wal = await machine.found();
    const before = wal.counters.syncs;
    await machine.write(0, 'x');
    expect(wal.counters.syncs).toBe(before);
    await machine.clock.run(600);
    expect(wal.counters.syncs - before).toBe(sync === 'periodic' ? 1 : 0);
    wal.logs[0].saveHardState({ term: 2, vote: 'b' });
    configure(wal.logs[0], 'ab');
    await machine.write(0);
    machine.disk.crash();
    const [log] = (await machine.start()).logs;
    expect([log.hardState.vote, log.configuration.members]).toEqual(['b', members('ab')]);
  });

  test('a power cut is noted as a loss, but not a clean stop, nor a kill on a machine that kept running', async () => {
    expect(await lossAfter(({ disk }) => disk.crash(), 'second')).toMatchObject({ loss: 'unsynced', incarnation: 1 });
    expect(await lossAfter(({ disk }) => disk.kill(), undefined)).toMatchObject({ loss: 'unsynced' });
    expect(await lossAfter(({ disk }) => disk.kill(), 'first')).toMatchObject({ loss: 'none' });
    expect(await lossAfter(({ clock, wal }) => clock.settle(wal.close()), 'second')).toMatchObject({ loss: 'none' });
  });
});

describe('reconciling with the store', () => {
  test('a store within the log leaves it as it is; one ahead of it, or on another branch, restarts it', async () => {
    const machine = new Machine();
    await machine.found();
    await machine.write(0, 'x', 'y');
    await machine.write(1, 'x', 'y');
    machine.applied = [{ index: 2, term: 1 }];
    await machine.start();
    expect(machine.values(0)).toEqual(['x', 'y']);
    machine.applied = [
      { index: 9, term: 1 },
      { index: 2, term: 4 },
    ];
    const { logs } = await machine.start();
    expect(logs.map((log) => [log.baseIndex, log.lastIndex, log.hardState.term])).toEqual([
      [9, 9, 1],
      [2, 2, 4],
    ]);
    expect([machine.outcomes, logs[0].configuration.members]).toEqual([['ready', 'ready'], members('abc')]);
  });

  test('a store behind the log needs a snapshot', async () => {
    const machine = new Machine();
    const wal = await machine.found();
    wal.logs[0].continueFrom({ index: 9, term: 1, configuration: members('ab') });
    await machine.clock.settle(wal.sync());
    await machine.start();
    expect(machine.outcomes).toEqual(['needs-snapshot', 'ready']);
  });

  test('the store may not pass a configuration that is not yet synced', async () => {
    const machine = new Machine();
    const [log] = (await machine.found()).logs;
    append(log, 'x');
    expect(log.applicableIndex).toBe(2);
    configure(log, 'ab');
    expect(log.applicableIndex).toBe(1);
    await machine.write(0);
    expect(log.applicableIndex).toBe(3);
  });
});
