// The thread that `verify` starts.
import { parentPort } from 'node:worker_threads';
import { systemDisk } from '../host/system-disk.ts';
import type { FromVerifyWorker } from './verify.ts';
import { type VerifyJob, verifySegment } from './verify-segment.ts';

const send = (message: FromVerifyWorker): void => parentPort?.postMessage(message);

parentPort?.on('message', (job: VerifyJob) => void verifySegment(systemDisk, job, send).then(send));
