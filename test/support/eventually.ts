import { setTimeout as sleep } from 'node:timers/promises';

export interface Patience {
  readonly timeoutMs?: number;
  readonly intervalMs?: number;
}

/** Calls `probe` until it neither throws nor gives `false`, and returns its result. Rethrows at the deadline. */
export async function eventually<T>(
  probe: () => T | false | Promise<T | false>,
  { timeoutMs = 60_000, intervalMs = 50 }: Patience = {},
): Promise<T> {
  const deadlineMs = performance.now() + timeoutMs;
  for (;;) {
    try {
      const result = await probe();
      if (result !== false) return result;
      throw new Error(`still false after ${timeoutMs} ms: ${probe.toString()}`);
    } catch (error) {
      if (performance.now() >= deadlineMs) throw error;
    }
    await sleep(intervalMs);
  }
}
