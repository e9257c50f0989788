import { setTimeout } from 'node:timers/promises';

const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 15_000;

/** How long to wait after this many failures in a row. The jitter keeps retries from falling together. */
export function backoffMs(failures: number): number {
  return Math.min(LAST_RETRY_MS, FIRST_RETRY_MS * 2 ** (failures - 1)) * (1 - Math.random() / 4);
}

/** Resolves after the delay, or at once when `signal` aborts. */
export async function pause(delayMs: number, signal: AbortSignal): Promise<void> {
  await setTimeout(delayMs, undefined, { signal }).catch(() => undefined);
}

/** Runs `work` with a signal that aborts when `outer` does, or when `work` calls `abort`. */
export async function within(
  outer: AbortSignal,
  work: (signal: AbortSignal, abort: () => void) => Promise<void>,
): Promise<void> {
  const inner = new AbortController();
  const abort = (): void => inner.abort();
  if (outer.aborted) abort();
  outer.addEventListener('abort', abort);
  try {
    await work(inner.signal, abort);
  } finally {
    outer.removeEventListener('abort', abort);
    abort();
  }
}
