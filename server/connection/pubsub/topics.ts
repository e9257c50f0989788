import { matchesGlob } from '../../commands/glob.ts';

/** What can be subscribed to. `MONITOR` is a subscription to the one topic of its kind. Peers know these by index. */
export const KINDS = ['channel', 'pattern', 'shard', 'monitor'] as const;
export type Kind = (typeof KINDS)[number];

/** Where a message can be sent. One for a channel also reaches the patterns that match it. */
export type Address = Exclude<Kind, 'pattern'>;

export interface Listener {
  hear(topic: Topic, channel: Buffer, message: Buffer): void;
}

/** A name with at least one subscriber in the cluster. */
export interface Topic {
  readonly kind: Kind;
  readonly name: Buffer;
  readonly local: Set<Listener>;
  /** How many subscribers each other member has, if it has any. */
  readonly remote: Map<string, number>;
}

const NONE: readonly Topic[] = [];

export function audienceOf({ local, remote }: Topic): number {
  let audience = local.size;
  for (const count of remote.values()) audience += count;
  return audience;
}

export class Topics {
  /** By name, as Latin-1. */
  readonly #byKind: Record<Kind, Map<string, Topic>> = {
    channel: new Map(),
    pattern: new Map(),
    shard: new Map(),
    monitor: new Map(),
  };

  count(kind: Kind): number {
    return this.#byKind[kind].size;
  }

  /** Those of one kind, or of all. */
  list(kind?: Kind): Topic[] {
    return kind === undefined ? KINDS.flatMap((each) => this.list(each)) : [...this.#byKind[kind].values()];
  }

  find(kind: Kind, name: Buffer): Topic | undefined {
    return this.count(kind) === 0 ? undefined : this.#byKind[kind].get(name.toString('latin1'));
  }

  /** The caller gives a new topic a subscriber, or calls `prune`. */
  open(kind: Kind, name: Buffer): Topic {
    const known = this.find(kind, name);
    if (known !== undefined) return known;
    // The copy is not from the pool, so that a long-lived name pins neither a request nor a slab.
    const topic: Topic = { kind, name: Buffer.alloc(name.length, name), local: new Set(), remote: new Map() };
    this.#byKind[kind].set(name.toString('latin1'), topic);
    return topic;
  }

  prune(topic: Topic): void {
    if (topic.local.size + topic.remote.size === 0) this.#byKind[topic.kind].delete(topic.name.toString('latin1'));
  }

  reachedBy(address: Address, channel: Buffer): readonly Topic[] {
    const exact = this.find(address, channel);
    if (address !== 'channel' || this.count('pattern') === 0) return exact === undefined ? NONE : [exact];
    const reached = exact === undefined ? [] : [exact];
    for (const topic of this.#byKind.pattern.values()) if (matchesGlob(topic.name, channel)) reached.push(topic);
    return reached;
  }
}
