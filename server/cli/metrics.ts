import type { Server } from '../connection/server.ts';
import { DURATION_BOUNDS_MS, Histogram } from '../host/histogram.ts';
import { exposition } from './metric.ts';
import { PROCESS_METRICS, readDescriptors } from './metric-process.ts';
import { type Listeners, MEMBER_METRICS, SHARD_METRICS, shardReadings, TLS_METRICS } from './metric-table.ts';

/** The only work that metrics do between scrapes: a delay cannot be read afterwards. */
const LOOP_PROBE_MS = 250;

/** What /metrics serves. The server counts in plain numbers, which are read at each scrape. */
export class Metrics {
  readonly contentType = 'text/plain; version=0.0.4; charset=utf-8';
  readonly #loopDelayMs = new Histogram(DURATION_BOUNDS_MS);
  readonly #current: () => Server | undefined;
  readonly #listeners: Listeners;

  /** `current` gives nothing while the member loads. */
  constructor(current: () => Server | undefined, listeners: Listeners) {
    this.#current = current;
    this.#listeners = listeners;
    this.#probeLoop();
  }

  async render(): Promise<string> {
    const descriptors = await readDescriptors();
    const server = this.#current();
    const status = server?.status();
    const readings = { ready: status?.ready ?? false, loopDelayMs: this.#loopDelayMs, descriptors };
    const parts = PROCESS_METRICS.map((metric) => exposition(metric, readings));
    for (const metric of TLS_METRICS) parts.push(exposition(metric, this.#listeners));
    if (server !== undefined && status !== undefined) {
      const shards = shardReadings(server.services, status);
      for (const metric of Object.values(MEMBER_METRICS).flat()) parts.push(exposition(metric, server.services));
      for (const metric of SHARD_METRICS) parts.push(exposition(metric, shards));
    }
    return parts.join('');
  }

  #probeLoop(): void {
    const dueMs = performance.now() + LOOP_PROBE_MS;
    setTimeout(() => {
      this.#loopDelayMs.add(Math.max(0, performance.now() - dueMs));
      this.#probeLoop();
    }, LOOP_PROBE_MS).unref();
  }
}
