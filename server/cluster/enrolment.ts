import type { Host } from '../host/host.ts';
import type { Layout } from '../shard/layout.ts';
import { type ClusterIdentity, type Identity, identityPath, newId, readIdentity, writeIdentity } from './identity.ts';
import { DEFAULT_SHARDS } from './options.ts';

/** Who this member is and which cluster it belongs to. Each change is durable before it shows. */
export class Enrolment {
  readonly #host: Host;
  readonly #layout: Layout;
  readonly #wantedShards: number | undefined;
  #identity: Identity;

  private constructor(host: Host, layout: Layout, wantedShards: number | undefined, identity: Identity) {
    this.#host = host;
    this.#layout = layout;
    this.#wantedShards = wantedShards;
    this.#identity = identity;
  }

  /** An empty directory becomes a new, blank member. */
  static async load(host: Host, layout: Layout, wantedShards: number | undefined): Promise<Enrolment> {
    if (host.disk.exists(layout.unfinished)) {
      throw new Error(`${layout.root} holds a restore that did not finish; run it again`);
    }
    const saved = readIdentity(host, layout.root);
    if (saved === undefined && layout.holdsData()) {
      throw new Error(`${layout.root} holds data, but ${identityPath(layout.root)} is missing`);
    }
    const identity = saved ?? { id: newId(host), cluster: null, stage: 'blank' };
    const enrolment = new Enrolment(host, layout, wantedShards, identity);
    const conflict = identity.cluster === null ? undefined : enrolment.conflictWith(identity.cluster);
    if (conflict !== undefined) throw new Error(conflict);
    await layout.create(identity.cluster?.shardCount ?? enrolment.newShardCount);
    if (saved === undefined) await writeIdentity(host, layout.root, identity);
    return enrolment;
  }

  get identity(): Identity {
    return this.#identity;
  }

  get newShardCount(): number {
    return this.#wantedShards ?? DEFAULT_SHARDS;
  }

  conflictWith({ shardCount }: ClusterIdentity): string | undefined {
    if (this.#wantedShards === undefined || this.#wantedShards === shardCount) return undefined;
    return `shards is set to ${this.#wantedShards}, but the cluster has ${shardCount}, which cannot be changed`;
  }

  async update(change: Partial<Omit<Identity, 'id'>>): Promise<void> {
    const identity = { ...this.#identity, ...change };
    await writeIdentity(this.#host, this.#layout.root, identity);
    this.#identity = identity;
  }
}
