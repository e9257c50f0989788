import { on } from 'node:events';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { messageOf } from '../host/assert.ts';
import type { Disk } from '../host/disk.ts';
import { systemDisk } from '../host/system-disk.ts';
import { readManifest } from './manifest.ts';
import { idInName, segmentName } from './segment.ts';
import type { Findings, VerifyJob } from './verify-segment.ts';
import { startWorker } from './worker-runner.ts';

export interface VerifyOptions {
  /** By default, one for each core. */
  readonly threads?: number | undefined;
  readonly onProgress?: (checkedBytes: number, totalBytes: number) => void;
}

export interface VerifyReport extends Readonly<Findings> {
  readonly sound: boolean;
  readonly segments: number;
  readonly sizeBytes: number;
}

/** A number is progress. */
export type FromVerifyWorker = Findings | number;

/** Checks the files of closed stores, a segment to a thread, and changes nothing. */
export async function verify(directories: readonly string[], options: VerifyOptions = {}): Promise<VerifyReport> {
  const { threads = availableParallelism(), onProgress } = options;
  if (!Number.isInteger(threads) || threads < 1) throw new RangeError('threads must be a whole number above 0');
  const problems: string[] = [];
  const jobs = directories.flatMap((directory) => jobsFor(systemDisk, directory, problems));
  const sizeBytes = jobs.reduce((sum, job) => sum + job.sizeBytes, 0);
  const results: Findings[] = [];
  const remaining = jobs.entries();
  let checkedBytes = 0;
  const runThread = async (): Promise<void> => {
    const worker = startWorker('verify-worker');
    try {
      for (const [at, job] of remaining) {
        worker.postMessage(job);
        for await (const [message] of on(worker, 'message') as AsyncIterable<[FromVerifyWorker]>) {
          if (typeof message !== 'number') {
            results[at] = message;
            break;
          }
          checkedBytes += message;
          onProgress?.(checkedBytes, sizeBytes);
        }
      }
    } finally {
      await worker.terminate();
    }
  };
  await Promise.all(Array.from({ length: Math.min(threads, jobs.length) }, runThread));
  const badRecords = results.flatMap((findings) => findings.badRecords);
  problems.push(...results.flatMap((findings) => findings.problems));
  const soundRecords = results.reduce((sum, findings) => sum + findings.soundRecords, 0);
  const sound = badRecords.length === 0 && problems.length === 0;
  return { sound, segments: jobs.length, sizeBytes, soundRecords, badRecords, problems };
}

/** What lies past the last checkpoint is left out, as a start discards it. Without a manifest, nothing is. */
export function jobsFor(disk: Disk, directory: string, problems: string[]): VerifyJob[] {
  if (!disk.exists(directory)) {
    problems.push(`${directory} is missing`);
    return [];
  }
  try {
    return readManifest(disk, directory)?.segments.map((segment) => ({ directory, ...segment })) ?? [];
  } catch (error) {
    problems.push(messageOf(error));
  }
  return disk.list(directory).flatMap((name) => {
    const id = idInName(name);
    if (id === undefined || name !== segmentName(id)) return [];
    const file = disk.open(join(directory, name), 'read');
    const sizeBytes = file.sizeBytes();
    file.close();
    return [{ directory, id, sizeBytes, hintBytes: 0 }];
  });
}
