/** The installed Prometheus, set up as the Prometheus operator would set it up from the chart's PodMonitors. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { ruleFile } from '../../monitoring/chart-files.ts';
import { freePort } from '../../support/ports.ts';
import { Program } from '../../support/program.ts';
import { tempFolder } from '../../support/temp-folder.ts';

const SCRAPE_INTERVAL = '500ms';
/** In place of each alert's minutes, which alerts.test.ts checks. */
const ALERT_WAIT = '1s';

export interface Pod {
  readonly namespace: string;
  readonly name: string;
  readonly labels: Readonly<Record<string, string>>;
  /** Where each port that the pod names is on loopback. */
  readonly ports: Readonly<Record<string, number>>;
}

export interface Sample {
  readonly labels: Record<string, string>;
  readonly values: number[];
}

/** One job, from an entry of files/pod-monitors.yaml. The targets have the labels that Kubernetes discovery gives. */
export function scrapeJob(name: string, { selector = {}, endpoint }, pods: readonly Pod[]): object {
  const podLabel = (key: string): string => `__meta_kubernetes_pod_label_${key.replace(/\W/g, '_')}`;
  const keep = (label: string, regex: string) => ({ action: 'keep', source_labels: [label], regex });
  const { matchLabels = {}, matchExpressions = [] } = selector;
  return {
    job_name: `podMonitor/${name}`,
    honor_labels: endpoint.honorLabels ?? false,
    static_configs: pods.flatMap((pod) =>
      Object.entries(pod.ports).map(([portName, port]) => ({
        targets: [`127.0.0.1:${port}`],
        labels: {
          __meta_kubernetes_namespace: pod.namespace,
          __meta_kubernetes_pod_name: pod.name,
          __meta_kubernetes_pod_container_port_name: portName,
          ...Object.fromEntries(Object.entries(pod.labels).map(([key, value]) => [podLabel(key), value])),
        },
      })),
    ),
    relabel_configs: [
      ...Object.entries<string>(matchLabels).map(([key, value]) => keep(podLabel(key), value)),
      ...matchExpressions.map(({ key, operator }) => {
        if (operator !== 'Exists') throw new Error(`the selector ${operator} is not translated`);
        return keep(podLabel(key), '.+');
      }),
      keep('__meta_kubernetes_pod_container_port_name', endpoint.port),
      { source_labels: ['__meta_kubernetes_namespace'], target_label: 'namespace' },
      { source_labels: ['__meta_kubernetes_pod_name'], target_label: 'pod' },
      ...endpoint.relabelings.map(({ sourceLabels, targetLabel, ...rest }) => {
        return { source_labels: sourceLabels, target_label: targetLabel, ...rest };
      }),
    ],
  };
}

export class Prometheus {
  readonly program: Program;
  readonly #url: string;
  readonly #startSeconds = Date.now() / 1000;

  /** It takes 5 s to begin scraping, so start it first. */
  static async start(jobs: readonly object[]): Promise<Prometheus> {
    const folder = tempFolder();
    const rules = ruleFile();
    for (const rule of rules.groups.flatMap((group) => group.rules)) rule.for &&= ALERT_WAIT;
    const global = { scrape_interval: SCRAPE_INTERVAL, evaluation_interval: SCRAPE_INTERVAL };
    writeFileSync(join(folder, 'rules.yaml'), stringify(rules));
    writeFileSync(join(folder, 'config.yaml'), stringify({ global, rule_files: ['rules.yaml'], scrape_configs: jobs }));
    return new Prometheus(folder, `127.0.0.1:${await freePort()}`);
  }

  private constructor(folder: string, address: string) {
    const flags = ['--config.file=config.yaml', '--storage.tsdb.path=data', `--web.listen-address=${address}`];
    this.program = new Program('prometheus', flags, { cwd: folder });
    this.#url = `http://${address}/api/v1`;
  }

  async now(query: string): Promise<Sample[]> {
    const { result } = await this.#get('query', { query });
    return result.map(({ metric, value }) => ({ labels: metric, values: [Number(value[1])] }));
  }

  async sinceStart(query: string): Promise<Sample[]> {
    const range = { start: `${this.#startSeconds}`, end: `${Date.now() / 1000}`, step: SCRAPE_INTERVAL };
    const { result } = await this.#get('query_range', { query, ...range });
    return result.map(({ metric, values }) => ({ labels: metric, values: values.map((point) => Number(point[1])) }));
  }

  labelValues(selector: string, label: string): Promise<string[]> {
    return this.#get(`label/${label}/values`, { 'match[]': selector });
  }

  async firing(): Promise<{ labels: Record<string, string>; annotations: Record<string, string> }[]> {
    return (await this.#get('alerts', {})).alerts.filter(({ state }) => state === 'firing');
  }

  async #get(path: string, parameters: Record<string, string>) {
    const { status, data, error } = await (
      await fetch(`${this.#url}/${path}?${new URLSearchParams(parameters)}`)
    ).json();
    if (status !== 'success') throw new Error(`${error}: ${JSON.stringify(parameters)}`);
    return data;
  }
}
