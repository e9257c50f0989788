// The thread that `WorkerRunner` starts.
import { constants, getPriority, setPriority } from 'node:os';
import { parentPort } from 'node:worker_threads';
import { systemClock } from '../host/clock.ts';
import { systemDisk } from '../host/system-disk.ts';
import { inlineRunner } from './compaction-copy.ts';
import type { FromCopyWorker, ToCopyWorker } from './worker-runner.ts';

// Only on Linux is a priority the thread's own; elsewhere this would slow the whole server.
if (process.platform === 'linux') setPriority(Math.max(getPriority(), constants.priority.PRIORITY_BELOW_NORMAL));

const runner = inlineRunner({ clock: systemClock, disk: systemDisk });
const send = (message: FromCopyWorker): void => parentPort?.postMessage(message);
let current = new AbortController();

parentPort?.on('message', (message: ToCopyWorker) => {
  if (message === 'abort') return current.abort();
  current = new AbortController();
  void runner.copy(message, send, current.signal).then(send);
});
