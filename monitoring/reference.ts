/** The tables of metrics in docs/monitoring.md. */
import { METRIC_PREFIX, OPERATOR_METRICS } from '../operator/metric-table.ts';
import type { Definition } from '../server/cli/metric.ts';
import { PROCESS_METRICS } from '../server/cli/metric-process.ts';
import { MEMBER_METRICS, SHARD_METRICS, TLS_METRICS } from '../server/cli/metric-table.ts';

/** Every metric that Firkin defines, by its heading. */
export const METRICS: Readonly<Record<string, readonly Definition[]>> = {
  Process: PROCESS_METRICS,
  ...MEMBER_METRICS,
  TLS: TLS_METRICS,
  Shards: SHARD_METRICS,
  Operator: Object.entries(OPERATOR_METRICS).map(([name, metric]) => ({ ...metric, name: METRIC_PREFIX + name })),
};

function row({ name, type, labels, help }: Definition): string {
  return `| \`${name}\` | ${type} | ${labels.map((label) => `\`${label}\``).join(', ')} | ${help} |\n`;
}

export function metricTables(): string {
  const header = '| Metric | Type | Labels | Meaning |\n|-|-|-|-|\n';
  return Object.entries(METRICS)
    .map(([heading, metrics]) => `### ${heading}\n\n${header}${metrics.map(row).join('')}`)
    .join('\n');
}
