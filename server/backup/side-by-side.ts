/** How many objects are on their way at once. Each holds a few chunks, which bounds the memory. */
export const STREAMS = 4;

/** Does `work` for each item, `STREAMS` at a time. The first failure aborts the rest, and is thrown once they end. */
export async function sideBySide<T>(
  items: readonly T[],
  signal: AbortSignal,
  work: (item: T, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const failed = new AbortController();
  const stop = AbortSignal.any([signal, failed.signal]);
  let next = 0;
  const stream = async (): Promise<void> => {
    while (next < items.length && !stop.aborted) await work(items[next++], stop);
  };
  await Promise.all(Array.from({ length: STREAMS }, () => stream().catch((thrown: unknown) => failed.abort(thrown))));
  stop.throwIfAborted();
}
