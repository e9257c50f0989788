import { expect } from 'vitest';
import type { MemberStatus } from '../../server/admin/status.ts';
import { controlPlane, onNode, run } from './commands.ts';
import { Namespace } from './namespace.ts';
import { eventually } from './waiting.ts';
import { Writer, type Endpoint } from './writer.ts';

/** The Service has a node port since the clients run outside, where they outlive any pod. */
const BASE_SPEC = {
  imagePullPolicy: 'Never',
  service: { type: 'NodePort' },
  // On a busy machine a process may not run for a second, which is no failure of the leader.
  settings: { 'election-timeout-ms': 3000 },
  resources: { requests: { cpu: '10m', memory: '128Mi' }, limits: { memory: '512Mi' } },
};

export function resource(name: string, spec: object, labels = {}) {
  return { apiVersion: 'firkin.dev/v1alpha1', kind: 'FirkinCluster', metadata: { name, labels }, spec };
}

/** A ready cluster named `db` in a new namespace, and a client that writes to it through the Service. */
export async function startCluster(prefix: string, spec: Record<string, unknown> = {}) {
  const cluster = new Cluster(await Namespace.create(prefix));
  await cluster.apply(spec);
  await cluster.ready();
  return { cluster, namespace: cluster.namespace, writer: await Writer.start(await cluster.endpoint()) };
}

/** A FirkinCluster, as a user sees it through kubectl. */
export class Cluster {
  readonly namespace: Namespace;
  readonly name: string;

  constructor(namespace: Namespace, name = 'db') {
    this.namespace = namespace;
    this.name = name;
  }

  async apply(spec: Record<string, unknown> = {}, labels = {}): Promise<void> {
    await this.namespace.apply(
      resource(
        this.name,
        { ...BASE_SPEC, ...spec, settings: { ...BASE_SPEC.settings, ...(spec.settings as object) } },
        labels,
      ),
    );
  }

  async patch(spec: object): Promise<void> {
    await this.namespace.kubectl('patch', 'firkin', this.name, '--type=merge', '-p', JSON.stringify({ spec }));
  }

  async scale(members: number): Promise<void> {
    await this.namespace.kubectl('scale', 'firkin', this.name, `--replicas=${members}`);
  }

  /** Deletes the resource, and waits for its pods to go. */
  async delete(): Promise<void> {
    await this.namespace.kubectl('delete', 'firkin', this.name);
    await eventually(async () => expect(await this.podUids()).toEqual({}));
  }

  async ready(): Promise<void> {
    await this.namespace.kubectl('wait', `firkin/${this.name}`, '--for=condition=Ready', '--timeout=5m');
  }

  async status() {
    return (await this.namespace.get('firkin', this.name)).status;
  }

  /** Waits for a status that matches, and returns it. */
  reaches(expected: object) {
    return eventually(async () => {
      const status = await this.status();
      expect(status).toMatchObject(expected);
      return status;
    });
  }

  /** Waits for a condition that matches, and returns it. */
  async reports(type: string, expected: object) {
    const status = await this.reaches({
      conditions: expect.arrayContaining([expect.objectContaining({ type, ...expected })]),
    });
    return status.conditions.find((condition) => condition.type === type);
  }

  /** The messages of its Events, oldest first. */
  async events(pattern = /./): Promise<string[]> {
    const { items } = await this.namespace.get(
      'events',
      `--field-selector=involvedObject.kind=FirkinCluster,involvedObject.name=${this.name}`,
    );
    return items.map(({ message }) => message).filter((message) => pattern.test(message));
  }

  /** Waits until one pod leads every shard, and returns its name. */
  async leader(): Promise<string> {
    return (await this.reaches({ leader: expect.stringMatching(/^[^,]+$/) })).leader;
  }

  async pods() {
    return (await this.namespace.get('pods', '-l', `firkin.dev/cluster=${this.name}`)).items;
  }

  async podUids(): Promise<Record<string, string>> {
    return Object.fromEntries((await this.pods()).map(({ metadata }) => [metadata.name, metadata.uid]));
  }

  async claimUids(): Promise<Record<string, string>> {
    const { items } = await this.namespace.get('pvc', '-l', `firkin.dev/cluster=${this.name}`);
    return Object.fromEntries(items.map(({ metadata }) => [metadata.name, metadata.uid]));
  }

  async memberIds(): Promise<Record<string, string>> {
    return Object.fromEntries((await this.status()).pods.map(({ name, id }) => [name, id]));
  }

  /** Deletes the pods' volumes, and the pods that hold them. */
  async loseVolumes(...pods: string[]): Promise<void> {
    await this.namespace.kubectl('delete', ...pods.flatMap((pod) => [`pvc/data-${pod}`, `pod/${pod}`]), '--wait=false');
  }

  /** Ends the member's process with SIGKILL, so that it hands nothing over. */
  async kill(pod: string): Promise<void> {
    await killPod(await this.namespace.get('pod', pod));
  }

  /** Kills a pod, and keeps it away until `namespace.limitPods(undefined)`. */
  async takeDown(pod: string): Promise<void> {
    await this.namespace.limitPods(0);
    await this.kill(pod);
    await this.namespace.kubectl('delete', 'pod', pod, '--force', '--grace-period=0');
  }

  async endpoint(service = this.name): Promise<Endpoint> {
    return { ...(await this.address('redis', service)), password: await this.password() };
  }

  /** With the CA that the operator publishes, and the name that an application in another namespace would use. */
  async tlsEndpoint(): Promise<Endpoint> {
    const ca = (await this.namespace.secret(`${this.name}-ca`))['ca.crt'];
    const tls = { ca, servername: `${this.name}.${this.namespace.name}.svc` };
    return { ...(await this.address('redis-tls')), password: await this.password(), tls };
  }

  async address(portName: string, service = this.name): Promise<Endpoint> {
    const { spec } = await this.namespace.get('service', service);
    return { host: (await controlPlane()).address, port: spec.ports.find(({ name }) => name === portName).nodePort };
  }

  /** Gives a Service that was made anew the port at which the clients are still knocking. */
  async useNodePort(port: number): Promise<void> {
    const patch = [{ op: 'replace', path: '/spec/ports/0/nodePort', value: port }];
    await this.namespace.kubectl('patch', 'service', this.name, '--type=json', '-p', JSON.stringify(patch));
  }

  async password(): Promise<string> {
    return (await this.namespace.secret(`${this.name}-auth`)).password;
  }

  /** A kubelet updates mounted Secrets about once a minute, and whenever their pod changes. */
  async hurryKubelets(): Promise<void> {
    const pods = ['pods', '-l', `firkin.dev/cluster=${this.name}`];
    await this.namespace.kubectl('annotate', ...pods, '--overwrite', `hurry=${Date.now()}`);
  }

  async redisCli(...words: string[]): Promise<string> {
    return redisCli(await this.endpoint(), ...words);
  }

  /** What a member itself says, with no operator in between. */
  async askMember(): Promise<MemberStatus> {
    const { password } = await this.namespace.secret(`${this.name}-admin`);
    const endpoint = { ...(await this.address('redis')), password };
    return JSON.parse(await eventually(() => redisCli(endpoint, '--user', 'admin', 'FIRKIN', 'STATUS')));
  }

  /** The pod that leads each shard, by a member's word. */
  async shardLeaders(): Promise<(string | undefined)[]> {
    const { shards } = await this.askMember();
    return shards.map(({ leader, members }) => members.find(({ id }) => id === leader)?.address.split('.')[0]);
  }

  /** Checks, by a member's word, that every group holds just these pods, in these roles. */
  async expectGroups(roles: Record<string, string>): Promise<void> {
    const expected = Object.entries(roles).sort();
    await eventually(async () => {
      const { shards } = await this.askMember();
      expect(shards).not.toEqual([]);
      for (const { members } of shards) {
        expect(members.map(({ address, role }) => [address.split('.')[0], role]).sort()).toEqual(expected);
      }
    });
  }
}

function redisCli({ host, port, password }: Endpoint, ...words: string[]): Promise<string> {
  return run('redis-cli', ['-h', host, '-p', String(port), '-a', password, '-e', ...words]);
}

export function voters(count: number): Record<string, string> {
  return Object.fromEntries(Array.from({ length: count }, (_, ordinal) => [`db-${ordinal}`, 'voter']));
}

export async function killPod({ spec, status }): Promise<void> {
  await onNode(spec.nodeName, `crictl stop --timeout 0 ${status.containerStatuses[0].containerID.split('//')[1]}`);
}
