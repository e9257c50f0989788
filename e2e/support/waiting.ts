import { vi } from 'vitest';

/** Repeats `check` until it no longer throws. The deadline suits a busy machine. */
export function eventually<T>(check: () => T | Promise<T>): Promise<T> {
  return vi.waitFor(check, { timeout: 300_000, interval: 2000 });
}

/** Repeats `check` for a while, to show that something does not happen. */
export async function consistently(seconds: number, check: () => unknown): Promise<void> {
  for (const end = Date.now() + seconds * 1000; Date.now() < end;) {
    await check();
    await new Promise((resolve) => setTimeout(resolve, 2000));
  }
  await check();
}
