import assert from 'node:assert';
import { replicasToRunAll } from '../../../operator/observe/observation.ts';
import { plan } from '../../../operator/plan/plan.ts';
import { View } from '../../../operator/plan/view.ts';
import { statusOf } from '../../../operator/report.ts';
import { clusterSchema, wantedPods } from '../../../operator/resource/cluster.ts';
import { peerAddress, poolName, POOLS } from '../../../operator/resource/names.ts';
import { specSchema } from '../../../operator/resource/spec.ts';
import { Groups, Member } from './world-groups.ts';
import { Jobs } from './world-jobs.ts';
import { Secrets, type Files } from './world-secrets.ts';

export const BAD_IMAGE = 'mistyped';
const TICK_MS = 3000;
const METADATA = {
  namespace: 'shop',
  name: 'db',
  uid: 'resource',
  generation: 1,
  creationTimestamp: '2027-01-01T00:00:00Z',
};

/** One ordinal of a StatefulSet. */
interface Place {
  name: string;
  pool: 'voters' | 'readers';
  ordinal: number;
  address: string;
  pod?: {
    uid: string;
    image: string;
    createdMs: number;
    running: boolean;
    terminating: boolean;
    readySinceMs?: number;
    files?: Files;
  };
  volume?: { uid: string; size: string; terminating: boolean; owned: boolean; member: Member; mark?: string };
  /** The process cannot run. */
  crashed?: boolean;
  /** It runs, and the operator cannot reach it. */
  hidden?: boolean;
  cordoned?: boolean;
  /** Its kubelet does not bring the files of a running pod up to date. */
  stale?: boolean;
}

/**
 * A model of Kubernetes and of the members, for the planner to work on. Unlike the server, it refuses nothing: a step
 * that costs a quorum or data fails an assertion.
 */
export class World {
  cluster;
  nowMs = Date.parse(METADATA.creationTimestamp);
  readonly secrets = new Secrets();
  readonly jobs = new Jobs();
  sets: Record<string, { replicas: number; image: string }> = {};
  readonly places: Place[];
  groups: Groups | undefined;
  /** Tests swap this for a view with a planted bug. */
  View = View;
  readonly log: string[] = [];
  #serial = 0;

  constructor(spec = {}) {
    this.cluster = clusterSchema.parse({ metadata: METADATA, spec: { image: 'v1', ...spec } });
    this.places = POOLS.flatMap((pool) =>
      Array.from({ length: pool === 'voters' ? 7 : 2 }, (_, ordinal) => {
        const name = `${poolName(METADATA, pool)}-${ordinal}`;
        return { name, pool, ordinal, address: peerAddress(METADATA, name) };
      }),
    );
  }

  /** A cluster that has come to rest, with an empty log. */
  static settled(spec = {}): World {
    const world = new World(spec);
    world.settle();
    return world;
  }

  at(name: string): Place {
    return this.places.find((place) => place.name === name);
  }

  edit(change: object): void {
    const { metadata, spec, status } = this.cluster;
    this.cluster = {
      metadata: { ...metadata, generation: metadata.generation + 1 },
      spec: specSchema.parse({ ...spec, ...change }),
      status,
    };
  }

  /** The resource is deleted and applied again: its status, StatefulSets, Jobs and pods are gone. */
  reapply(): void {
    this.cluster = { ...this.cluster, status: {} };
    this.sets = {};
    this.jobs.live = {};
    for (const place of this.places) place.pod = undefined;
    this.#tellGroups();
  }

  crash(...names: string[]): void {
    for (const name of names) this.at(name).crashed = true;
    this.#tellGroups();
  }

  loseVolumes(...names: string[]): void {
    for (const name of names) Object.assign(this.at(name), { pod: undefined, volume: undefined });
    this.#tellGroups();
  }

  heal(): void {
    for (const place of this.places)
      Object.assign(place, { crashed: false, hidden: false, cordoned: false, stale: false });
    this.jobs.trouble = undefined;
  }

  /** Kubernetes and Raft each move on by one step, in the given places. */
  tick(places = this.places): void {
    this.nowMs += TICK_MS;
    for (const place of places) this.#runKubernetes(place);
    if (places.includes(this.places[0])) this.jobs.advance(this.nowMs, () => this.#restore());
    this.#tellGroups();
    this.groups?.advance(places.flatMap(({ volume }) => volume?.member ?? []));
  }

  plan() {
    return plan(new this.View(this.#observe()));
  }

  /** One pass of the operator. If `killed`, it dies part of the way through its step, and writes no status. */
  reconcile(killed = false) {
    const view = new this.View(this.#observe());
    const planned = plan(view);
    if (planned.step) {
      this.log.push(planned.step.message);
      const hadQuorum = this.groups?.hasQuorum();
      const outageIsWanted = planned.step.reason === 'Updating' && this.cluster.spec.members <= 2;
      this.#act(planned.step.action, killed);
      this.#tellGroups();
      assert(!hadQuorum || outageIsWanted || this.groups.hasQuorum(), `"${planned.step.message}" cost a quorum`);
    }
    if (!killed) this.cluster = { ...this.cluster, status: statusOf(view, planned, undefined) };
    return planned;
  }

  /** Runs until the operator has been idle for a while, and returns the steps since the last call. */
  settle(): string[] {
    for (let round = 0, idle = 0; idle < 15; round++) {
      assert(round < 1000, `the operator never rests: ${this.log.slice(-6).join('; ')}`);
      idle = this.reconcile().step ? 0 : idle + 1;
      this.tick();
    }
    return this.log.splice(0);
  }

  condition(type: string) {
    return this.cluster.status.conditions.find((condition) => condition.type === type);
  }

  #tellGroups(): void {
    const up = this.places.filter(({ pod, crashed }) => pod?.running && !crashed);
    this.groups?.setRunning(
      up.map(({ volume }) => volume.member),
      up.filter(({ pod }) => pod.terminating).map(({ volume }) => volume.member),
    );
  }

  #runKubernetes(place: Place): void {
    const { pod, volume } = place;
    const set = this.sets[place.pool];
    const scheduled = place.ordinal < (set?.replicas ?? 0);
    if (pod?.terminating) place.pod = undefined;
    else if (pod && !scheduled) pod.terminating = true;
    else if (pod) {
      if (!place.stale || !pod.running || place.crashed) pod.files = this.secrets.files();
      const ready = pod.running && !place.crashed && this.groups?.isReady(volume.member);
      pod.readySinceMs = ready ? (pod.readySinceMs ?? this.nowMs) : undefined;
      pod.running = pod.image !== BAD_IMAGE;
    } else if (volume?.terminating) place.volume = undefined;
    else if (scheduled) {
      place.volume ??= this.#newVolume(place);
      assert(place.volume.mark !== 'pending', `${place.name} started on a volume that was being restored`);
      place.pod = { uid: this.#next(), image: set.image, createdMs: this.nowMs, running: false, terminating: false };
    }
  }

  #newVolume({ address }: Place) {
    const { size } = this.cluster.spec.storage;
    return { uid: this.#next(), size, terminating: false, owned: false, member: new Member(this.#next(), address) };
  }

  #found(member: Member): void {
    assert(
      this.places.every(({ volume }) => !volume?.member.clusterId),
      'a second cluster was started',
    );
    this.groups = new Groups(this.#next(), this.cluster.spec.shards, member);
  }

  /** What the pod of the restore's Job does. It fails without its claim, or on one that holds data. */
  #restore(): boolean {
    const { pod, volume } = this.places[0];
    if (!volume || volume.member.clusterId) return false;
    assert(!pod, 'a backup was restored under a pod');
    this.#found(volume.member);
    return true;
  }

  /** The files of the members that run and that a group lists. */
  filesInUse(): Files[] {
    return this.places
      .filter(({ pod, crashed, volume }) => pod?.running && !crashed && this.groups?.lists(volume.member))
      .map(({ pod }) => pod.files);
  }

  #next(): string {
    return `n${this.#serial++}`;
  }

  #observe() {
    const { cluster, sets } = this;
    const metadata = (name, { uid, owned, mark }) => ({
      name,
      uid,
      annotations: { 'firkin.dev/restore': mark },
      labels: { 'firkin.dev/cluster': 'db' },
      ownerReferences: owned ? [{ uid: METADATA.uid }] : [],
    });
    const inUse = (place) =>
      place.pod ||
      place.volume ||
      place.ordinal < Math.max(wantedPods(cluster, place.pool), sets[place.pool]?.replicas ?? 0);
    const secrets = this.secrets.observe(cluster);
    const slots = this.places
      .filter(({ pool, ordinal }) =>
        this.places.some((other) => other.pool === pool && other.ordinal >= ordinal && inUse(other)),
      )
      .map(({ name, pool, ordinal, address, pod, volume, crashed, hidden, cordoned = false }) => ({
        name,
        pool,
        ordinal,
        address,
        pod: pod && {
          ...pod,
          runningSinceMs: pod.running && !crashed ? pod.createdMs : undefined,
          cordoned,
          outdated: pool in sets && pod.image !== sets[pool].image,
          problem: pod.image === BAD_IMAGE ? 'its image cannot be pulled' : undefined,
        },
        volume: volume && {
          metadata: metadata(`data-${name}`, volume),
          terminating: volume.terminating,
          growth: volume.size === cluster.spec.storage.size ? 'none' : 'due',
        },
        ...(pod?.running && !crashed && !hidden && this.secrets.admits(pod.files)
          ? this.secrets.answer(pod.files, volume.member.status(this.groups))
          : { member: undefined, refuses: [] }),
      }));
    const drifts = POOLS.filter((pool) => sets[pool]?.image !== cluster.spec.image).map((pool) => ({
      state: sets[pool] ? 'stale' : 'missing',
      manifest: {
        kind: 'StatefulSet',
        metadata: { name: poolName(METADATA, pool) },
        pool,
        set: { image: cluster.spec.image, replicas: sets[pool]?.replicas ?? replicasToRunAll(cluster, slots, pool) },
      },
    }));
    return {
      cluster,
      nowMs: this.nowMs,
      secrets,
      jobs: this.jobs.observe(cluster),
      drifts,
      sets: Object.fromEntries(Object.entries(sets).map(([pool, { replicas }]) => [pool, { replicas, settled: true }])),
      slots,
    };
  }

  #act(action, killed: boolean): void {
    const place = this.at(action.slot?.name ?? action.to?.name);
    const member = place?.volume?.member;
    const shardLimit = killed ? 1 : Infinity;
    switch (action.kind) {
      case 'apply':
        this.sets[action.manifest.pool] = action.manifest.set;
        return;
      case 'scale':
        this.sets[action.pool].replicas = action.replicas;
        for (const { pool, ordinal, pod } of this.places) {
          if (pod && pool === action.pool && ordinal >= action.replicas) pod.terminating = true;
        }
        return;
      case 'delete-pod':
        assert(!place.volume.terminating || !this.groups?.lists(member), `${place.name} took its volume with it`);
        place.pod.terminating = true;
        return;
      case 'delete-volume':
        assert(this.groups?.lists(member) === false, `the volume of ${place.name} was still needed`);
        place.volume.terminating = true;
        return;
      case 'grow-volume':
        place.volume.size = this.cluster.spec.storage.size;
        return;
      case 'set-owner':
        if (action.of === 'Secret') this.secrets.stored.get(action.metadata.name).owned = action.owned;
        else this.at(action.metadata.name.slice('data-'.length)).volume.owned = action.owned;
        return;
      case 'create-claim':
        assert(!place.volume, `${place.name} had a volume`);
        place.volume = { ...this.#newVolume(place), mark: 'pending' };
        return;
      case 'start-restore':
        return this.jobs.start('restore', this.cluster, this.nowMs, place.name);
      case 'finish-restore':
        place.volume.mark = action.id;
        return;
      case 'start-backup':
        assert(this.groups.lists(member), `${place.name} is no member`);
        return this.jobs.start('backup', this.cluster, this.nowMs, place.name);
      case 'delete-job':
        return this.jobs.delete(action.task, this.cluster);
      case 'record-backup':
        return;
      case 'init':
        assert(!this.cluster.spec.restore, 'an empty cluster was started in the place of a restore');
        return this.#found(member);
      case 'add-member':
        return this.groups.add(member, action.role, shardLimit);
      case 'remove-member':
        return this.groups.remove(action.id, shardLimit);
      case 'transfer':
        return this.groups.transfer(member, action.shards.slice(0, shardLimit));
      case 'compact':
        return member && this.groups.compact(member);
      default:
        return this.secrets.act(action, this.cluster, this.nowMs, this.filesInUse());
    }
  }
}
