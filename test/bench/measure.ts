import { readFileSync } from 'node:fs';
import { outputOf } from '../support/program.ts';

const CLOCK_TICKS_PER_SECOND = 100;

export function percentile(samples: readonly number[], fraction: number): number {
  return samples.toSorted((a, b) => a - b)[Math.min(samples.length - 1, Math.floor(fraction * samples.length))];
}

export function median(samples: readonly number[]): number {
  return percentile(samples, 0.5);
}

/** The results of each measure, over rounds that take them in turn. */
export async function interleaved<T>(measures: readonly (() => Promise<T>)[], rounds: number): Promise<T[][]> {
  const results = measures.map((): T[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [at, measure] of measures.entries()) results[at].push(await measure());
  }
  return results;
}

export async function elapsedMs(work: () => Promise<unknown>): Promise<number> {
  const startMs = performance.now();
  await work();
  return performance.now() - startMs;
}

/** `VmRSS` is the resident memory now, and `VmHWM` its peak. Linux only, as is `cpuMs`. */
export function residentBytes(pid: number, field: 'VmRSS' | 'VmHWM' = 'VmRSS'): number {
  return 1024 * Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))![1]);
}

/** User and system time of all the threads of a process so far. */
export function cpuMs(pid: number): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1)!.split(' ');
  return ((Number(fields[11]) + Number(fields[12])) * 1000) / CLOCK_TICKS_PER_SECOND;
}

export interface Throughput {
  readonly perSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  readonly maxMs: number;
}

/** Runs redis-benchmark on loopback. `args` must choose one test, by `-t` or as a command. */
export async function redisBenchmark(port: number, args: readonly (string | number)[]): Promise<Throughput> {
  const csv = await outputOf('redis-benchmark', ['-p', port, '--csv', ...args].map(String));
  const [perSecond, , , p50Ms, , p99Ms, maxMs] = csv
    .trim()
    .split(',')
    .slice(-7)
    .map((cell) => Number(cell.slice(1, -1)));
  return { perSecond, p50Ms, p99Ms, maxMs };
}
