/**
 * The metrics of the process, under the names that Prometheus's client libraries give them. prom-client's own come only
 * as a set, which wakes the process a hundred times a second and runs a callback after each garbage collection.
 */
import { readdir, readFile } from 'node:fs/promises';
import { getHeapStatistics } from 'node:v8';
import type { Histogram } from '../host/histogram.ts';
import { asHistogram, by, inSeconds, type Metric, single, type Value } from './metric.ts';
import { VERSION } from './version.ts';

/** Undefined where there is no /proc, or no descriptor left to read it with. */
interface Descriptors {
  readonly open: number | undefined;
  readonly limit: number | undefined;
}

/** What there is to read even while the member loads. */
export interface ProcessReadings {
  readonly ready: boolean;
  readonly loopDelayMs: Histogram;
  readonly descriptors: Descriptors;
}

/** Off the event loop, since the listing has an entry for each client. */
export async function readDescriptors(): Promise<Descriptors> {
  const names = await readdir('/proc/self/fd').catch(() => undefined);
  const limit = /^Max open files +(\d+)/m.exec(await readFile('/proc/self/limits', 'latin1').catch(() => ''));
  // The listing includes the descriptor that it was read through.
  return { open: names && names.length - 1, limit: limit ? Number(limit[1]) : undefined };
}

function standard(name: string, help: string, read: (readings: ProcessReadings) => Value): Metric<ProcessReadings> {
  return { ...single(name, help, read), name };
}

export const PROCESS_METRICS: readonly Metric<ProcessReadings>[] = [
  by('version', 'build_info', 'Always 1.', () => ({ [VERSION]: 1 })),
  single('ready', '1 if /readyz succeeds.', (p) => p.ready),
  asHistogram(
    single('event_loop_delay_seconds', 'How late a timer ran that is set four times a second.', (p) => {
      return inSeconds(p.loopDelayMs);
    }),
  ),
  single('event_loop_busy_seconds_total', 'Time for which the thread that runs commands was not idle.', () => {
    return performance.eventLoopUtilization().active / 1000;
  }),
  standard('process_start_time_seconds', 'When the process started.', () => performance.timeOrigin / 1000),
  standard('process_cpu_seconds_total', 'User and system CPU time, of all threads.', () => {
    const { user, system } = process.cpuUsage();
    return (user + system) / 1e6;
  }),
  standard('process_resident_memory_bytes', 'The memory that the process holds.', () => process.memoryUsage.rss()),
  standard('process_open_fds', 'Open file descriptors. Only on Linux.', (p) => p.descriptors.open),
  standard('process_max_fds', 'The most that may be open. Only on Linux.', (p) => p.descriptors.limit),
  standard('nodejs_heap_size_used_bytes', "What V8's heap holds.", () => getHeapStatistics().used_heap_size),
  standard('nodejs_external_memory_bytes', 'Buffers and typed arrays.', () => getHeapStatistics().external_memory),
];
