import type { Routing } from '../cluster/routing.ts';
import { meaningOfChange } from '../keyspace/databases.ts';
import type { Shard } from '../shard/shard.ts';

export interface ChangeListener {
  /** `name` is from `changeName`. Without it, the shard's part of database `db` was flushed or swapped. */
  onChange(shard: Shard, db: number, name: string | undefined): void;
}

export function changeName(db: number, key: Buffer): string {
  return `${db}:${key.toString('latin1')}`;
}

/**
 * Reports each change to a key in this member's replicas, whether made here or applied from a leader.
 * While nobody listens, the stores do not even call it.
 */
export class KeyChanges {
  readonly #routing: Routing;
  readonly #listeners = new Set<ChangeListener>();
  /** The changes of the attempt that is running, which may yet be undone. */
  readonly #tentative: Parameters<ChangeListener['onChange']>[] = [];
  #inAttempt = false;

  constructor(routing: Routing) {
    this.#routing = routing;
  }

  listen(listener: ChangeListener): void {
    if (this.#listeners.size === 0) {
      for (const shard of this.#routing.shards) shard.watchRecords((space, key) => this.#note(shard, space, key));
    }
    this.#listeners.add(listener);
  }

  ignore(listener: ChangeListener): void {
    if (!this.#listeners.delete(listener) || this.#listeners.size > 0) return;
    for (const shard of this.#routing.shards) shard.watchRecords(undefined);
  }

  begin(): void {
    this.#inAttempt = true;
  }

  keep(): void {
    for (const change of this.#tentative) this.#report(...change);
    this.drop();
  }

  drop(): void {
    this.#inAttempt = false;
    if (this.#tentative.length > 0) this.#tentative.length = 0;
  }

  #note(shard: Shard, space: number, key: Buffer): void {
    const change = meaningOfChange(shard.store, space, key);
    if (change === undefined) return;
    const name = change.of === 'key' ? changeName(change.db, key) : undefined;
    if (this.#inAttempt) this.#tentative.push([shard, change.db, name]);
    else this.#report(shard, change.db, name);
  }

  #report(shard: Shard, db: number, name: string | undefined): void {
    for (const listener of this.#listeners) listener.onChange(shard, db, name);
  }
}
