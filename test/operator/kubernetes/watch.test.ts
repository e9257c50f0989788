import { addAbortSignal, PassThrough } from 'node:stream';
import { expect, test, vi } from 'vitest';
import { runWatch } from '../../../operator/kubernetes/watch.ts';

test('a watch resumes after a reset, and starts over when its version has expired', async () => {
  const opened: { from: string; stream: PassThrough }[] = [];
  const api = {
    async watch(_, query, signal) {
      opened.push({ from: query.resourceVersion, stream: addAbortSignal(signal, new PassThrough()) });
      return opened.at(-1).stream;
    },
  };
  const attempt = (index: number) => vi.waitUntil(() => opened[index]?.stream, { timeout: 60_000 });
  const onChange = vi.fn();
  const stop = new AbortController();
  const running = runWatch(api, { collection: { kind: 'Pod' }, query: {}, onChange }, { warn: vi.fn() }, stop.signal);

  const metadata = { name: 'db-0', resourceVersion: '7' };
  (await attempt(0)).write(`${JSON.stringify({ type: 'ADDED', object: { metadata } })}\n`);
  await vi.waitFor(() => expect(onChange).toHaveBeenCalledWith('ADDED', metadata), { timeout: 60_000 });
  (await attempt(0)).destroy(new Error('reset'));
  // The stream stays open, so the watch has to abort it. An error that escaped then would fail this run.
  (await attempt(1)).write(`${JSON.stringify({ type: 'ERROR', object: { code: 410, message: 'too old' } })}\n`);
  await attempt(2);
  expect(opened.map(({ from }) => from)).toEqual(['', '7', '']);

  stop.abort();
  await running;
});
