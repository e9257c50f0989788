import { readFileSync } from 'node:fs';
import { format } from 'prettier';
import { expect, test } from 'vitest';
import { OPERATOR } from '../../monitoring/operator.ts';
import { OVERVIEW } from '../../monitoring/overview.ts';
import { RAFT } from '../../monitoring/raft.ts';
import { METRICS, metricTables } from '../../monitoring/reference.ts';
import { STORAGE } from '../../monitoring/storage.ts';
import { alerts, CHART_FILES, panelsOf, selectorsIn } from './chart-files.ts';

// `npm run generate` rewrites these files.

const DASHBOARDS = { overview: OVERVIEW, raft: RAFT, storage: STORAGE, operator: OPERATOR };
const page = (name: string): string => readFileSync(new URL(`../../docs/${name}`, import.meta.url), 'utf8');

test.each(Object.entries(DASHBOARDS))(
  "the chart's dashboard %s is the one that its source gives",
  async (name, built) => {
    await expect(`${JSON.stringify(built, null, 2)}\n`).toMatchFileSnapshot(`${CHART_FILES}/dashboards/${name}.json`);
  },
);

test('the reference of alerts and metrics is the one that the rules and the tables give', async () => {
  const rows = alerts().map(({ alert, for: wait = '', labels, annotations }) => {
    return `| [${alert}](runbooks.md#${alert.toLowerCase()}) | ${labels.severity} | ${wait} | ${annotations.summary} |`;
  });
  const generated = {
    alerts: ['| Alert | Severity | After | Fires when |', '|-|-|-|-|', ...rows].join('\n'),
    metrics: metricTables(),
  };
  const filled = page('monitoring.md').replace(
    /(<!-- npm run generate: (\w+) -->)[^]*?(<!-- end -->)/g,
    (_, start, part, end) => `${start}\n\n${generated[part]}\n\n${end}`,
  );
  for (const part of Object.values(generated)) expect(filled).toContain(part);
  const formatted = await format(filled, { parser: 'markdown', printWidth: 120, singleQuote: true });
  await expect(formatted).toMatchFileSnapshot('../../docs/monitoring.md');
});

test('the runbooks have an entry for each alert, and for no other', () => {
  expect(page('runbooks.md').match(/(?<=^### )Firkin\w+$/gm)).toEqual(alerts().map(({ alert }) => alert));
});

test('alerts and panels name only metrics that the tables define', () => {
  const defined = Object.values(METRICS)
    .flat()
    .flatMap(({ name, type }) => (type === 'histogram' ? [`${name}_bucket`, `${name}_count`, `${name}_sum`] : [name]));
  const targets = Object.values(DASHBOARDS).flatMap((built) => panelsOf(built).flatMap(({ targets }) => targets));
  const named = [...alerts(), ...targets].flatMap(({ expr }) => selectorsIn(expr)).map((text) => text.split('{')[0]);
  expect(new Set(defined).size).toBe(defined.length);
  expect(named.filter((name) => name.startsWith('firkin_') && !defined.includes(name))).toEqual([]);
});

test.each(Object.entries(DASHBOARDS))('each panel of %s is explained, and has a place of its own', (_, built) => {
  expect(built.templating.list.map(({ name }) => name)).toEqual(['datasource', 'namespace', 'cluster']);
  for (const { title, description, fieldConfig, datasource } of panelsOf(built)) {
    expect([description, fieldConfig.defaults.unit, datasource.uid], title).toEqual([
      expect.stringMatching(/\w.*\.$/),
      expect.any(String),
      '${datasource}',
    ]);
  }
  const cells = built.panels.flatMap(({ gridPos: { x, y, w, h } }) => {
    expect(Number.isInteger(w) && x + w <= 24).toBe(true);
    return Array.from({ length: w * h }, (_, at) => `${x + (at % w)},${y + Math.floor(at / w)}`);
  });
  expect(new Set(cells).size).toBe(cells.length);
});
