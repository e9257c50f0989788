import { randomBytes } from 'node:crypto';
import { mkdir, writeFile } from 'node:fs/promises';
import { onTestFinished } from 'vitest';
import { kubectl, kubectlJson, run } from './commands.ts';
import { operatorLog } from './operator.ts';

/** A namespace for one test, under the `restricted` Pod Security level. If the test fails, it leaves its logs in e2e/logs. */
export class Namespace {
  readonly name: string;

  private constructor(name: string) {
    this.name = name;
  }

  static async create(prefix: string): Promise<Namespace> {
    const namespace = new Namespace(`${prefix}-${randomBytes(2).toString('hex')}`);
    const labels = { 'pod-security.kubernetes.io/enforce': 'restricted' };
    await namespace.apply({ apiVersion: 'v1', kind: 'Namespace', metadata: { name: namespace.name, labels } });
    onTestFinished(async ({ task }) => {
      if (task.result?.state === 'fail') await namespace.#saveLogs();
      await kubectl('delete', 'namespace', namespace.name, '--wait=false');
    });
    return namespace;
  }

  kubectl(...args: string[]): Promise<string> {
    return kubectl('-n', this.name, ...args);
  }

  get(...args: string[]) {
    return kubectlJson('-n', this.name, 'get', ...args);
  }

  apply(object: object, ...flags: string[]): Promise<string> {
    return run('kubectl', ['-n', this.name, 'apply', '-f', '-', ...flags], JSON.stringify(object));
  }

  async secret(name: string): Promise<Record<string, string>> {
    const entries = Object.entries<string>((await this.get('secret', name)).data);
    return Object.fromEntries(entries.map(([key, value]) => [key, Buffer.from(value, 'base64').toString()]));
  }

  /** Creates the Secret, or replaces its keys. */
  async putSecret(name: string, values: Record<string, string>): Promise<void> {
    const data = Object.fromEntries(Object.entries(values).map(([key, value]) => [key, btoa(value)]));
    await this.apply({ apiVersion: 'v1', kind: 'Secret', metadata: { name }, data });
  }

  /** Runs a pod of one container, and gives it a Service of the same name with a node port. */
  async serve(name: string, port: number, container: object, volumes: object[] = []): Promise<void> {
    const securityContext = { allowPrivilegeEscalation: false, capabilities: { drop: ['ALL'] } };
    await this.kubectl('wait', 'serviceaccount/default', '--for=create', '--timeout=2m');
    await this.apply({
      apiVersion: 'v1',
      kind: 'Pod',
      metadata: { name, labels: { app: name } },
      spec: {
        containers: [{ name, imagePullPolicy: 'Never', securityContext, ...container }],
        volumes,
        securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
      },
    });
    await this.kubectl('expose', 'pod', name, `--port=${port}`, '--type=NodePort');
  }

  /** Keeps more than `count` pods from being created, which holds the others down for as long as a test likes. */
  async limitPods(count: number | undefined): Promise<void> {
    const quota = {
      apiVersion: 'v1',
      kind: 'ResourceQuota',
      metadata: { name: 'pods' },
      spec: { hard: { pods: count } },
    };
    if (count === undefined) {
      await this.kubectl('delete', 'resourcequota', 'pods');
    } else {
      await this.apply(quota);
      await this.kubectl('wait', 'resourcequota/pods', `--for=jsonpath={.status.hard.pods}=${count}`, '--timeout=2m');
    }
    // The StatefulSet controller backs off after a refusal, and a change makes it try at once.
    await this.kubectl('annotate', 'statefulset', '--all', '--overwrite', `retry=${Date.now()}`);
  }

  async #saveLogs(): Promise<void> {
    const folder = `e2e/logs/${this.name}`;
    await mkdir(folder, { recursive: true });
    const save = async (file: string, text: Promise<string>) =>
      writeFile(`${folder}/${file}`, await text.catch(String));
    await save('objects.yaml', this.kubectl('get', 'firkin,statefulset,job,pod,pvc,service', '-o', 'yaml'));
    await save('events.txt', this.kubectl('events'));
    await save('operator.log', operatorLog());
    for (const pod of (await this.get('pods')).items.map(({ metadata }) => metadata.name)) {
      await save(`${pod}.log`, this.kubectl('logs', pod));
      await save(`${pod}.previous.log`, this.kubectl('logs', pod, '--previous'));
    }
  }
}
