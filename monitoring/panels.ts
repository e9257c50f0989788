/** The two kinds of panel that the dashboards use, and the frame that they share. */
import * as common from '@grafana/grafana-foundation-sdk/common';
import * as grafana from '@grafana/grafana-foundation-sdk/dashboard';
import { DataqueryBuilder } from '@grafana/grafana-foundation-sdk/prometheus';
import { PanelBuilder as StatBuilder } from '@grafana/grafana-foundation-sdk/stat';
import { PanelBuilder as GraphBuilder } from '@grafana/grafana-foundation-sdk/timeseries';

const DATA_SOURCE: common.DataSourceRef = { type: 'prometheus', uid: '${datasource}' };
const GRID_WIDTH = 24;
const TAG = 'firkin';

export type Panel = StatBuilder | GraphBuilder;

/** Grafana's own names. `cps` is counts a second, and `binBps` bytes. */
type Unit = 'none' | 'short' | 's' | 'bytes' | 'binBps' | 'ops' | 'cps' | 'percentunit';
type Colour = 'green' | 'orange' | 'red' | 'text';

interface Caption {
  readonly title: string;
  readonly description: string;
  readonly unit: Unit;
}

interface Stat extends Caption {
  readonly query: string;
  /** The colour of the lowest values, and then each value from which another holds. */
  readonly colours?: readonly [Colour, ...(readonly [number, Colour])[]];
  /** Words to show in place of certain values. */
  readonly words?: Readonly<Record<number, string>>;
  /** What to show if there is no value. */
  readonly absent?: string;
}

interface Graph extends Caption {
  /** Each query, by its legend. */
  readonly queries: Readonly<Record<string, string>>;
  readonly stacked?: boolean;
}

/** One number, as it is now. */
export function stat({ query, colours = ['text'], words, absent = 'no data', ...caption }: Stat): Panel {
  const [lowest, ...steps] = colours;
  const thresholds = [{ value: null, color: lowest }, ...steps.map(([value, color]) => ({ value, color }))];
  const missing = { match: grafana.SpecialValueMatch.NullAndNan, result: { text: absent, color: 'text' } };
  const options = Object.fromEntries(Object.entries(words ?? {}).map(([value, text]) => [value, { text }]));
  return captioned(new StatBuilder(), caption)
    .height(4)
    .withTarget(new DataqueryBuilder().refId('A').expr(query).instant())
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(['last']))
    .graphMode(common.BigValueGraphMode.None)
    .colorMode(common.BigValueColorMode.Value)
    .thresholds(new grafana.ThresholdsConfigBuilder().mode(grafana.ThresholdsMode.Absolute).steps(thresholds))
    .noValue(absent)
    .mappings([
      { type: grafana.MappingType.SpecialValue, options: missing },
      ...(words ? [{ type: grafana.MappingType.ValueToText, options } as const] : []),
    ]);
}

export function graph({ queries, stacked = false, ...caption }: Graph): Panel {
  const targets = Object.entries(queries).map(([legend, query], at) =>
    new DataqueryBuilder().refId('ABCDEF'[at]).expr(query).legendFormat(legend).range(),
  );
  const { Normal, None } = common.StackingMode;
  return captioned(new GraphBuilder(), caption)
    .height(8)
    .targets(targets)
    .min(0)
    .fillOpacity(stacked ? 30 : 0)
    .stacking(new common.StackingConfigBuilder().mode(stacked ? Normal : None))
    .tooltip(
      new common.VizTooltipOptionsBuilder().mode(common.TooltipDisplayMode.Multi).sort(common.SortOrder.Descending),
    )
    .legend(
      new common.VizLegendOptionsBuilder()
        .showLegend(true)
        .displayMode(common.LegendDisplayMode.List)
        .placement(common.LegendPlacement.Bottom),
    );
}

function captioned<Builder extends Panel>(builder: Builder, { title, description, unit }: Caption): Builder {
  builder.title(title).description(description).unit(unit).datasource(DATA_SOURCE);
  return builder;
}

interface Layout {
  readonly uid: string;
  readonly title: string;
  readonly description: string;
  /** The metric whose labels give the namespaces and clusters to choose from. */
  readonly clustersFrom: string;
  /** Whether several may be chosen. The queries must then match them with `=~`. */
  readonly manyClusters?: boolean;
  /** By title. The panels of a row share its width. */
  readonly rows: Readonly<Record<string, readonly Panel[]>>;
}

/* eslint-disable @typescript-eslint/no-deprecated -- The SDK prefers schema v2, which Grafana before 12 cannot load. */
export function dashboard({ clustersFrom, manyClusters = false, rows, ...layout }: Layout): grafana.Dashboard {
  const choice = (name: string, label: string, query: string): grafana.QueryVariableBuilder =>
    new grafana.QueryVariableBuilder(name)
      .label(label)
      .datasource(DATA_SOURCE)
      .query(query)
      .refresh(grafana.VariableRefresh.OnTimeRangeChanged)
      .sort(grafana.VariableSort.AlphabeticalAsc)
      .multi(manyClusters)
      .includeAll(manyClusters);
  const builder = new grafana.DashboardBuilder(layout.title)
    .uid(layout.uid)
    .description(layout.description)
    .tags([TAG])
    .time({ from: 'now-1h', to: 'now' })
    .refresh('30s')
    .tooltip(grafana.DashboardCursorSync.Crosshair)
    .link(
      new grafana.DashboardLinkBuilder('Firkin')
        .type(grafana.DashboardLinkType.Dashboards)
        .tags([TAG])
        .includeVars(true)
        .keepTime(true),
    )
    .variables([
      new grafana.DatasourceVariableBuilder('datasource').label('Data source').type('prometheus'),
      choice('namespace', 'Namespace', `label_values(${clustersFrom}{firkin_cluster!=""}, namespace)`),
      choice('cluster', 'Cluster', `label_values(${clustersFrom}{namespace=~"$namespace"}, firkin_cluster)`),
    ]);
  let id = 0;
  for (const [title, panels] of Object.entries(rows)) {
    builder.withRow(new grafana.RowBuilder(title).id(++id));
    for (const panel of panels) builder.withPanel(panel.id(++id).span(GRID_WIDTH / panels.length));
  }
  return builder.build();
}
