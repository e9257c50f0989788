import { collectDefaultMetrics, Registry } from 'prom-client';
import type { Server } from '../connection/server.ts';
import { DURATION_BOUNDS_MS, Histogram } from '../host/histogram.ts';
import { exposition } from './metric.ts';
import { MEMBER_METRICS, PROCESS_METRICS, SHARD_METRICS, shardReadings } from './metric-table.ts';

/** Gauges of prom-client's whose names claim to be counters, which `promtool check metrics` rejects. */
const MISNAMED = ['handles', 'requests', 'resources'].map((kind) => `nodejs_active_${kind}_total`);

const LOOP_PROBE_MS = 100;

/** What /metrics serves. The server counts in plain numbers, which are read at each scrape. */
export class Metrics {
  /** Node's own `process_*` and `nodejs_*`. */
  readonly #registry = new Registry();
  /** Node's gauges of the delay start again with each scrape, so two scrapers would each see half of the stalls. */
  readonly #loopDelayMs = new Histogram(DURATION_BOUNDS_MS);
  readonly #current: () => Server | undefined;

  /** `current` gives nothing while the member loads. */
  constructor(current: () => Server | undefined) {
    this.#current = current;
    collectDefaultMetrics({ register: this.#registry });
    for (const name of MISNAMED) this.#registry.removeSingleMetric(name);
    this.#probeLoop();
  }

  get contentType(): string {
    return this.#registry.contentType;
  }

  async render(): Promise<string> {
    const parts = [await this.#registry.metrics()];
    const server = this.#current();
    const status = server?.status();
    const readings = { ready: status?.ready ?? false, loopDelayMs: this.#loopDelayMs };
    for (const metric of PROCESS_METRICS) parts.push(exposition(metric, readings));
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
