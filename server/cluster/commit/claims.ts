import { type Claim, WHOLE } from './locks.ts';

/** What a transaction needs, shard by shard. */
export class Claims {
  readonly #byShard = new Map<number, Set<string> | typeof WHOLE>();

  /** Without a name it claims the whole shard. */
  add(shard: number, name?: string): void {
    const names = this.#byShard.get(shard) ?? new Set();
    this.#byShard.set(shard, name === undefined || names === WHOLE ? WHOLE : names.add(name));
  }

  addAll(other: Claims): void {
    for (const [shard, names] of other.#byShard) {
      if (names === WHOLE) this.add(shard);
      else for (const name of names) this.add(shard, name);
    }
  }

  covers(shard: number, name?: string): boolean {
    const names = this.#byShard.get(shard);
    return names === WHOLE || (name !== undefined && names?.has(name) === true);
  }

  /** In ascending order. All coordinators lock in this order, so none waits for another in a circle. */
  shards(): number[] {
    return [...this.#byShard.keys()].sort((a, b) => a - b);
  }

  of(shard: number): Claim {
    const names = this.#byShard.get(shard) ?? [];
    return names === WHOLE ? WHOLE : [...names];
  }
}
