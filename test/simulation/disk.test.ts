import { describe, expect, test } from 'vitest';
import { SimulatedClock } from './clock.ts';
import { SimulatedCrash, SimulatedDisk } from './disk.ts';
import { SeededRandom } from './random.ts';

async function diskWithFile(seed: number) {
  const disk = new SimulatedDisk({ random: new SeededRandom(seed) });
  const file = disk.open('/file', 'create');
  await file.write(Buffer.from('synced'), 0);
  await file.sync();
  await disk.syncDirectory('/');
  return { disk, file };
}

describe('the simulated disk', () => {
  test('keeps what is synced, and keeps, drops or tears the rest', async () => {
    const outcomes = new Set<string>();
    for (let seed = 0; seed < 100; seed++) {
      const { disk, file } = await diskWithFile(seed);
      file.writeNow(Buffer.from('ab'), 6);
      disk.rename('/file', '/moved');
      disk.crash();
      outcomes.add(
        disk
          .paths()
          .map((path) => `${path} ${disk.contents(path)}`)
          .join(),
      );
    }
    const expected = ['/file', '/moved'].flatMap((path) => ['', 'a', 'ab'].map((tail) => `${path} synced${tail}`));
    expect([...outcomes].sort()).toEqual(expected);
  });

  test('loses the bytes of a failed sync even if a retry succeeds', async () => {
    const { disk, file } = await diskWithFile(1);
    file.writeNow(Buffer.from('lost'), 6);
    disk.failNextSync();
    await expect(file.sync()).rejects.toMatchObject({ code: 'EIO' });
    await file.sync();
    disk.crash();
    expect(disk.contents('/file').toString()).toBe('synced');
  });

  test('writes what fits when it is full', async () => {
    const { disk, file } = await diskWithFile(1);
    disk.capacityBytes = 8;
    await expect(file.write(Buffer.from('more'), 6)).rejects.toMatchObject({ code: 'ENOSPC' });
    expect(disk.contents('/file').toString()).toBe('syncedmo');
  });

  test('cuts a process off at the chosen operation', async () => {
    const { disk, file } = await diskWithFile(1);
    const attached = disk.attach();
    disk.crashAtOperation(2);
    attached.link('/file', '/one');
    expect(() => attached.link('/file', '/two')).toThrow(SimulatedCrash);
    expect(() => attached.list('/')).toThrow(SimulatedCrash);
    expect(() => file.sizeBytes()).toThrow(SimulatedCrash);
    expect(disk.exists('/two')).toBe(false);
  });
});

test('the simulated clock runs events in order and settles promises between them', async () => {
  const clock = new SimulatedClock();
  const random = new SeededRandom(1);
  const seen: number[] = [];
  const delays = Array.from({ length: 200 }, () => random.between(0, 50));
  for (const delay of delays) {
    clock.after(delay, async () => {
      for (let hop = 0; hop < 20; hop++) await Promise.resolve();
      seen.push(clock.monotonicMs());
    });
  }
  clock.after(10, () => seen.push(-1)).cancel();
  await clock.run(50);
  expect(seen).toEqual(delays.sort((a, b) => a - b));
});
