/** What the chart ships for monitoring, read from its files. */
import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { parse } from 'yaml';

export const CHART_FILES = fileURLToPath(new URL('../../charts/firkin-operator/files', import.meta.url));

const read = (path: string): string => readFileSync(`${CHART_FILES}/${path}`, 'utf8');

export const podMonitors = () => parse(read('pod-monitors.yaml'));
export const ruleFile = () => parse(read('alerts.yaml'));
export const alerts = () => ruleFile().groups.flatMap(({ rules }) => rules);
export const dashboards = () =>
  readdirSync(`${CHART_FILES}/dashboards`).map((name) => JSON.parse(read(`dashboards/${name}`)));
export const panelsOf = (dashboard) => dashboard.panels.filter(({ type }) => type !== 'row');

/** Each metric that a query names, with its matchers. `firkin_cluster` is a label. */
export function selectorsIn(query: string): string[] {
  return query.match(/\b(firkin_(?!cluster\b)\w+|process_\w+|up\b)(\{[^}]*\})?/g) ?? [];
}
