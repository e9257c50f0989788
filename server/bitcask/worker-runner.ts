import { extname } from 'node:path';
import { Worker } from 'node:worker_threads';
import { messageOf } from '../host/assert.ts';
import type { CopyJob, CopyResult, CopyRunner } from './compaction-copy.ts';

/** A thread costs about 10 MB, so it is kept only while compactions follow each other. */
const IDLE_MS = 10_000;

export type ToCopyWorker = CopyJob | 'abort';
/** A number is progress. */
export type FromCopyWorker = CopyResult | number;

/** Starts a module of this folder in a thread. The flags of this process, such as `--eval`, may not suit it. */
export function startWorker(name: string): Worker {
  const extension = extname(import.meta.url);
  return new Worker(new URL(name + extension, import.meta.url), extension === '.js' ? { execArgv: [] } : {});
}

/** Copies in a worker thread, on the real disk. An idle one does not keep the process alive. */
export class WorkerRunner implements CopyRunner {
  #worker: Worker | undefined;
  #idle: NodeJS.Timeout | undefined;

  copy(job: CopyJob, onProgress: (copiedBytes: number) => void, signal: AbortSignal): Promise<CopyResult> {
    clearTimeout(this.#idle);
    const worker = (this.#worker ??= startWorker('compaction-worker'));
    const send = (message: ToCopyWorker): void => worker.postMessage(message);
    return new Promise((resolve) => {
      const abort = (): void => send('abort');
      const finish = (result: CopyResult): void => {
        signal.removeEventListener('abort', abort);
        worker.off('message', onMessage).off('error', onError).unref();
        this.#idle = setTimeout(() => this.#dismiss(), IDLE_MS).unref();
        resolve(result);
      };
      const onMessage = (message: FromCopyWorker): void =>
        typeof message === 'number' ? onProgress(message) : finish(message);
      const onError = (error: unknown): void => {
        this.#dismiss();
        finish({ outcome: 'failed', code: undefined, message: messageOf(error) });
      };
      worker.on('message', onMessage).on('error', onError).ref();
      send(job);
      if (signal.aborted) abort();
      else signal.addEventListener('abort', abort);
    });
  }

  #dismiss(): void {
    void this.#worker?.terminate();
    this.#worker = undefined;
  }
}
