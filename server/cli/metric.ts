/** What a metric is, and how it is written in Prometheus's text format. */
import type { Histogram } from '../host/histogram.ts';

export interface Definition {
  readonly name: string;
  readonly type: 'counter' | 'gauge' | 'histogram';
  readonly labels: readonly string[];
  readonly help: string;
}

/** A histogram, with what turns its values into the metric's unit. */
export interface Distribution {
  readonly histogram: Histogram;
  readonly divisor: number;
}

/** Undefined leaves the series out. */
export type Value = number | boolean | Distribution | undefined;

/** The values of the labels, in the definition's order, and the series's own. */
export type Series = readonly [labels: readonly string[], value: Value];

export interface Metric<Source> extends Definition {
  readonly read: (source: Source) => readonly Series[];
}

/** A name that ends in `_total` makes a counter, and any other a gauge. */
export function labelled<Source>(
  name: string,
  labels: readonly string[],
  help: string,
  read: (source: Source) => readonly Series[],
): Metric<Source> {
  return { name: `firkin_${name}`, type: name.endsWith('_total') ? 'counter' : 'gauge', labels, help, read };
}

export function single<Source>(name: string, help: string, read: (source: Source) => Value): Metric<Source> {
  return labelled(name, [], help, (source) => [[[], read(source)]]);
}

/** One series for each key of what `read` returns. */
export function by<Source>(
  label: string,
  name: string,
  help: string,
  read: (source: Source) => Readonly<Record<string, Value>>,
): Metric<Source> {
  return labelled(name, [label], help, (source) => Object.entries(read(source)).map(([key, value]) => [[key], value]));
}

export function asHistogram<Source>(metric: Metric<Source>): Metric<Source> {
  return { ...metric, type: 'histogram' };
}

export function inSeconds(histogramMs: Histogram | undefined): Value {
  return histogramMs && { histogram: histogramMs, divisor: 1000 };
}

export function inBytes(histogram: Histogram | undefined): Value {
  return histogram && { histogram, divisor: 1 };
}

/** Not prom-client, which cannot take a histogram that was counted elsewhere, and hashes the labels for each value. */
export function exposition<Source>({ name, type, labels, help, read }: Metric<Source>, source: Source): string {
  let text = '';
  for (const [values, value] of read(source)) {
    if (value === undefined) continue;
    const pairs = labels.map((label, at) => `${label}="${escaped(values[at]).replaceAll('"', '\\"')}"`);
    text += typeof value === 'object' ? bucketLines(name, pairs, value) : line(name, pairs, Number(value));
  }
  return text && `# HELP ${name} ${escaped(help)}\n# TYPE ${name} ${type}\n${text}`;
}

function bucketLines(name: string, pairs: readonly string[], { histogram, divisor }: Distribution): string {
  let text = '';
  let count = 0;
  for (const [at, bound] of [...histogram.bounds, Infinity].entries()) {
    count += histogram.counts[at];
    text += line(`${name}_bucket`, [...pairs, `le="${numeral(bound / divisor)}"`], count);
  }
  return text + line(`${name}_sum`, pairs, histogram.sum / divisor) + line(`${name}_count`, pairs, count);
}

function line(name: string, pairs: readonly string[], value: number): string {
  return `${name}${pairs.length > 0 ? `{${pairs.join(',')}}` : ''} ${numeral(value)}\n`;
}

function numeral(value: number): string {
  return value === Infinity ? '+Inf' : String(value);
}

function escaped(text: string): string {
  return text.replaceAll('\\', '\\\\').replaceAll('\n', '\\n');
}
