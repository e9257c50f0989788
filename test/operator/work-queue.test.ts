import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { WorkQueue } from '../../operator/work-queue.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

test('clusters that hang delay no other', async () => {
  const pass = vi.fn((key: string) => (key === 'well' ? Promise.resolve(1000) : new Promise<number>(() => undefined)));
  const queue = new WorkQueue(pass, () => undefined);
  for (let count = 0; count < 100; count++) queue.wake(`hung-${count}`);
  queue.wake('well');
  await vi.advanceTimersByTimeAsync(3500);
  expect(pass.mock.calls.filter(([key]) => key === 'well')).toHaveLength(4);
});

test('wakes during a pass become one more pass, after it', async () => {
  let finish;
  const pass = vi.fn(() => new Promise<undefined>((resolve) => (finish = resolve)));
  const queue = new WorkQueue(pass, () => undefined);
  for (let count = 0; count < 5; count++) {
    queue.wake('db');
    await vi.advanceTimersByTimeAsync(1000);
  }
  expect(pass).toHaveBeenCalledTimes(1);
  for (let count = 0; count < 3; count++) {
    finish();
    await vi.advanceTimersByTimeAsync(1000);
  }
  expect(pass).toHaveBeenCalledTimes(2);

  // The key was reported gone.
  queue.wakeAll();
  await vi.advanceTimersByTimeAsync(1000);
  expect(pass).toHaveBeenCalledTimes(2);
});

test('failures back off to a bound, and a wake cuts the wait short', async () => {
  const times: number[] = [];
  const queue = new WorkQueue(
    () => Promise.reject(new Error('down')),
    () => times.push(Date.now()),
  );
  queue.wake('db');
  await vi.advanceTimersByTimeAsync(120_000);
  const gaps = times.slice(1).map((time, index) => time - times[index]);
  expect(gaps[0]).toBeLessThanOrEqual(500);
  expect(gaps.at(-1)).toBeGreaterThan(10_000);
  expect(Math.max(...gaps)).toBeLessThanOrEqual(15_000);

  const before = times.length;
  queue.wake('db');
  await vi.advanceTimersByTimeAsync(100);
  expect(times).toHaveLength(before + 1);
});

test('stop waits for the pass under way, and starts no other', async () => {
  const pass = vi.fn(() => new Promise<number>((resolve) => setTimeout(resolve, 1000, 1)));
  const queue = new WorkQueue(pass, () => undefined);
  queue.wake('db');
  await vi.advanceTimersByTimeAsync(200);
  const stopped = vi.fn();
  void queue.stop().then(stopped);
  await vi.advanceTimersByTimeAsync(200);
  expect(stopped).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(5000);
  expect(stopped).toHaveBeenCalled();
  expect(pass).toHaveBeenCalledTimes(1);
});
