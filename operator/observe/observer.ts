import type { V1PersistentVolumeClaim, V1Pod, V1StatefulSet } from '@kubernetes/client-node';
import { AdminError } from '../../server/admin/client.ts';
import type { KubernetesApi } from '../kubernetes/api.ts';
import { nameOf, type Manifest, type Stored } from '../kubernetes/objects.ts';
import { disruptionBudget } from '../manifests/disruption-budget.ts';
import { networkPolicy } from '../manifests/network-policy.ts';
import { clientService, peersService } from '../manifests/services.ts';
import { statefulSet } from '../manifests/stateful-set.ts';
import { Members } from '../members.ts';
import { wantedPods, type FirkinCluster } from '../resource/cluster.ts';
import { claimName, peerAddress, poolName, POOLS, selectorText, type Pool } from '../resource/names.ts';
import { parseQuantity } from '../resource/quantity.ts';
import { readKeyring, type Keyring } from '../secrets/keyring.ts';
import { belongsTo, DriftCheck, tryDryRun } from './drift.ts';
import { observeJob } from './jobs.ts';
import { replicasToRunAll } from './observation.ts';
import type { Drift, Observation, ObservedSet, ObservedVolume, Slot } from './observation.ts';
import { observePod } from './pods.ts';
import { observeSecrets } from './secrets.ts';

const STATUS_TIMEOUT_MS = 3_000;
export const CORDONED = { fieldSelector: 'spec.unschedulable=true' };

export interface ObserverOptions {
  readonly defaultImage: string;
  /** Where the operator's pods run, for a NetworkPolicy to let them in. */
  readonly operatorNamespace: string;
  /** Whether the operator may read nodes, to see which are cordoned. */
  readonly watchNodes: boolean;
}

/** What one pass reads from the API server before it asks the members. */
interface Inventory {
  readonly cluster: FirkinCluster;
  readonly nowMs: number;
  readonly members: Members | undefined;
  readonly pods: readonly Stored<V1Pod>[];
  readonly claims: readonly Stored<V1PersistentVolumeClaim>[];
  readonly cordonedNodes: ReadonlySet<string>;
}

interface ObservedPool {
  readonly set: ObservedSet | undefined;
  readonly slots: readonly Slot[];
  readonly drifts: readonly (Drift | undefined)[];
}

/** Reads a cluster's objects and asks its members. It reads no cache, so no step is planned on the state before the last. */
export class Observer {
  readonly #api: KubernetesApi;
  readonly #options: ObserverOptions;
  readonly #driftCheck: DriftCheck;

  constructor(api: KubernetesApi, options: ObserverOptions) {
    this.#api = api;
    this.#options = options;
    this.#driftCheck = new DriftCheck(api);
  }

  async observe(cluster: FirkinCluster): Promise<{ observation: Observation; keyring: Keyring }> {
    const { metadata, spec, status } = cluster;
    const { namespace } = metadata;
    const selected = { labelSelector: selectorText(metadata) };
    const [keyring, backup, restore, pods, claims, nodes, ...sharedDrifts] = await Promise.all([
      readKeyring(this.#api, cluster),
      spec.backup && observeJob(this.#api, cluster, 'backup'),
      status.clusterId === undefined ? observeJob(this.#api, cluster, 'restore') : undefined,
      this.#api.list<Stored<V1Pod>>({ kind: 'Pod', namespace }, selected),
      this.#api.list<Stored<V1PersistentVolumeClaim>>({ kind: 'PersistentVolumeClaim', namespace }, selected),
      this.#options.watchNodes ? this.#api.list({ kind: 'Node' }, { ...CORDONED, resourceVersion: '0' }) : [],
      this.#driftOf(cluster, networkPolicy(cluster, this.#options.operatorNamespace), spec.networkPolicy.enabled),
      this.#driftOf(cluster, peersService(cluster)),
      this.#driftOf(cluster, disruptionBudget(cluster)),
    ]);
    const members = keyring.members && new Members(metadata, keyring, { timeoutMs: STATUS_TIMEOUT_MS });
    const cordonedNodes = new Set(nodes.map((node) => node.metadata.name));
    const inventory = { cluster, nowMs: Date.now(), members, pods, claims, cordonedNodes };
    const [voters, readers] = await Promise.all(POOLS.map((pool) => this.#observePool(inventory, pool)));
    const observation = {
      cluster,
      nowMs: inventory.nowMs,
      secrets: observeSecrets(cluster, keyring),
      jobs: { backup, restore },
      drifts: [...sharedDrifts, ...voters.drifts, ...readers.drifts].filter((drift) => drift !== undefined),
      sets: { ...(voters.set && { voters: voters.set }), ...(readers.set && { readers: readers.set }) },
      slots: [...voters.slots, ...readers.slots],
    };
    return { observation, keyring };
  }

  async #observePool(inventory: Inventory, pool: Pool): Promise<ObservedPool> {
    const { cluster } = inventory;
    const name = poolName(cluster.metadata, pool);
    const live = await this.#api.get<Stored<V1StatefulSet>>({
      kind: 'StatefulSet',
      namespace: cluster.metadata.namespace,
      name,
    });
    const own = live && belongsTo(cluster, live) && live.metadata.deletionTimestamp === undefined ? live : undefined;
    const set = own && {
      replicas: own.spec?.replicas ?? 0,
      settled: own.status?.observedGeneration === own.metadata.generation,
    };
    const revision = set?.settled ? own?.status?.updateRevision : undefined;

    const count = Math.max(
      wantedPods(cluster, pool),
      set?.replicas ?? 0,
      ordinalsIn(inventory.pods, name),
      ordinalsIn(inventory.claims, claimName(name)),
    );
    const slots = await Promise.all(
      Array.from({ length: count }, (_, ordinal) => this.#observeSlot(inventory, pool, ordinal, revision)),
    );

    const needed = count > 0;
    const manifest = statefulSet(
      cluster,
      pool,
      set?.replicas ?? replicasToRunAll(cluster, slots, pool),
      this.#options.defaultImage,
    );
    const drifts = await Promise.all([
      this.#driftOf(cluster, clientService(cluster, pool), needed),
      own && needed && isOutgrown(cluster, own)
        ? this.#outgrown(manifest, own)
        : this.#compare(cluster, manifest, live, needed),
    ]);
    return { set, slots, drifts };
  }

  async #observeSlot(inventory: Inventory, pool: Pool, ordinal: number, revision: string | undefined): Promise<Slot> {
    const { cluster, cordonedNodes, nowMs } = inventory;
    const name = `${poolName(cluster.metadata, pool)}-${ordinal}`;
    const address = peerAddress(cluster.metadata, name);
    const livePod = inventory.pods.find(({ metadata }) => metadata.name === name);
    const claim = inventory.claims.find(({ metadata }) => metadata.name === claimName(name));
    const pod = livePod && observePod(livePod, { revision, cordonedNodes, nowMs });
    const [volume, answer] = await Promise.all([
      claim && this.#observeVolume(cluster, claim),
      ask(inventory.members, pod?.ip, address),
    ]);
    return { name, pool, ordinal, address, pod, volume, ...answer };
  }

  async #observeVolume(cluster: FirkinCluster, claim: Stored<V1PersistentVolumeClaim>): Promise<ObservedVolume> {
    const { metadata } = claim;
    const terminating = metadata.deletionTimestamp !== undefined;
    const storage = cluster.spec.storage.size;
    const small = parseQuantity(claim.spec?.resources?.requests?.storage ?? 0) < parseQuantity(storage);
    if (!small || terminating || claim.status?.phase !== 'Bound') return { metadata, terminating, growth: 'none' };
    const object = { kind: 'PersistentVolumeClaim', namespace: metadata.namespace, name: metadata.name } as const;
    const outcome = await tryDryRun(
      this.#api.merge(object, { spec: { resources: { requests: { storage } } } }, { dryRun: true }),
    );
    return { metadata, terminating, growth: 'refusal' in outcome ? outcome : 'due' };
  }

  async #driftOf(cluster: FirkinCluster, manifest: Manifest, needed = true): Promise<Drift | undefined> {
    return this.#compare(cluster, manifest, await this.#api.get(nameOf(manifest)), needed);
  }

  async #compare(
    cluster: FirkinCluster,
    manifest: Manifest,
    live: Stored | undefined,
    needed: boolean,
  ): Promise<Drift | undefined> {
    if (!needed)
      return live && belongsTo(cluster, live) ? { manifest, state: 'unneeded', uid: live.metadata.uid } : undefined;
    if (live?.metadata.deletionTimestamp !== undefined) return { manifest, state: 'terminating' };
    if (live && !belongsTo(cluster, live))
      return { manifest, state: 'refused', problem: 'it exists, and belongs to something else' };
    return this.#driftCheck.find(manifest, live);
  }

  /** A StatefulSet is deleted only if its successor would be accepted, which is tried under another name. */
  async #outgrown(manifest: Manifest, live: Stored): Promise<Drift> {
    const trial = { ...manifest, metadata: { ...manifest.metadata, name: `trial-${live.metadata.uid}` } };
    const outcome = await tryDryRun(this.#api.apply(trial, { dryRun: true }));
    if ('refusal' in outcome) return { manifest, state: 'refused', problem: outcome.refusal };
    return { manifest, state: 'outgrown', uid: live.metadata.uid };
  }
}

/** One more than the highest N for which an object is named `prefix-N`. */
function ordinalsIn(objects: readonly Stored<object>[], prefix: string): number {
  const pattern = new RegExp(`^${prefix}-([0-9]{1,2})$`);
  return Math.max(0, ...objects.map(({ metadata }) => Number(pattern.exec(metadata.name)?.[1] ?? -1) + 1));
}

function isOutgrown({ spec: { storage } }: FirkinCluster, set: Stored<V1StatefulSet>): boolean {
  const template = set.spec?.volumeClaimTemplates?.[0]?.spec;
  const sizeBytes = parseQuantity(template?.resources?.requests?.storage ?? 0);
  return (
    template?.storageClassName !== storage.storageClassName || Math.abs(sizeBytes - parseQuantity(storage.size)) >= 1
  );
}

/** It asks by IP address, which needs no DNS, and checks that the address has not passed to another pod. */
async function ask(
  members: Members | undefined,
  host: string | undefined,
  address: string,
): Promise<Pick<Slot, 'member' | 'silence' | 'refuses'>> {
  const silent = (silence?: string): Awaited<ReturnType<typeof ask>> => ({ member: undefined, silence, refuses: [] });
  if (host === undefined) return silent();
  if (!members) return silent("the members' Secret is missing");
  try {
    const member = await members.run(host, (client) => client.status());
    if (member.address !== address) return silent('another member answers at its address');
    return { member, silence: undefined, refuses: await members.lagging(host) };
  } catch (error) {
    if (!(error instanceof AdminError)) throw error;
    return silent(error.replied ? error.message : error.code);
  }
}
