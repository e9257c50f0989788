import { collectDefaultMetrics, Counter, Gauge, Registry } from 'prom-client';
import type { Server } from '../connection/server.ts';
import { MEMBER_METRICS, SHARD_METRICS, type Metric } from './metric-table.ts';
import { VERSION } from './version.ts';

/** Gauges of prom-client's whose names claim to be counters, which `promtool check metrics` rejects. */
const MISNAMED = ['handles', 'requests', 'resources'].map((kind) => `nodejs_active_${kind}_total`);

type Labels = Record<string, string | number>;
type Setter = (labels: Labels, value: number) => void;

/** The only user of prom-client. The server counts in plain numbers, which are copied in at each scrape. */
export class Metrics {
  readonly #registry = new Registry();
  readonly #current: () => Server | undefined;
  readonly #filled: (Counter | Gauge)[] = [];
  readonly #ofMember = MEMBER_METRICS.map((metric) => ({ ...metric, set: this.#register(metric, []) }));
  readonly #ofShard = SHARD_METRICS.map((metric) => ({ ...metric, set: this.#register(metric, ['shard']) }));
  readonly #setReady = this.#register({ name: 'ready', help: '1 if /readyz succeeds.' }, []);

  /** `current` gives nothing while the member loads. */
  constructor(current: () => Server | undefined) {
    this.#current = current;
    const registers = [this.#registry];
    const info = new Gauge({ name: 'firkin_build_info', help: 'Always 1.', labelNames: ['version'], registers });
    info.set({ version: VERSION }, 1);
    collectDefaultMetrics({ register: this.#registry });
    for (const name of MISNAMED) this.#registry.removeSingleMetric(name);
  }

  get contentType(): string {
    return this.#registry.contentType;
  }

  render(): Promise<string> {
    for (const metric of this.#filled) metric.reset();
    const server = this.#current();
    if (server !== undefined) {
      const { id, ready, shards } = server.status();
      this.#setReady({}, Number(ready));
      for (const { set, read } of this.#ofMember) set({}, Number(read(server.services)));
      for (const { set, read } of this.#ofShard) {
        for (const status of shards) set({ shard: status.shard }, Number(read(status, id)));
      }
    }
    return this.#registry.metrics();
  }

  #register({ name, help }: Metric, labelNames: string[]): Setter {
    const definition = { name: `firkin_${name}`, help, labelNames, registers: [this.#registry] };
    const metric = name.endsWith('_total') ? new Counter(definition) : new Gauge(definition);
    this.#filled.push(metric);
    // From the zero that `reset` leaves, since a counter cannot be set.
    return (labels, value) => metric.inc(labels, value);
  }
}
