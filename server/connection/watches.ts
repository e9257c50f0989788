import { ABSENT } from '../bitcask/records.ts';
import { databaseSpaces } from '../keyspace/databases.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import type { Shard } from '../shard/shard.ts';
import { type ChangeListener, changeName, type KeyChanges } from './key-changes.ts';

/** One key that one client watches. */
export class Watch {
  readonly db: number;
  readonly key: Buffer;
  readonly name: string;
  readonly shard: number;
  readonly existed: boolean;
  changed = false;

  /** Within an attempt. */
  constructor(keyspace: Keyspace, key: Buffer) {
    this.db = keyspace.db;
    this.key = Buffer.from(key);
    this.name = changeName(this.db, key);
    this.shard = keyspace.scope.shardOf(key);
    this.existed = keyspace.write(key).exists;
  }

  /** Within `EXEC`'s attempt. Looking at the key brings it into the transaction, and notices if it has expired. */
  isBroken(keyspace: Keyspace): boolean {
    return keyspace.write(this.key, undefined, this.db).exists !== this.existed || this.changed;
  }
}

/**
 * The keys that this member's clients watch. It follows the local replicas, which `WATCH` and `EXEC` both bring up to
 * date, so it sees every change in between whoever leads.
 */
export class Watches implements ChangeListener {
  readonly #changes: KeyChanges;
  readonly #byName = new Map<string, Set<Watch>>();

  constructor(changes: KeyChanges) {
    this.#changes = changes;
  }

  add(watch: Watch): void {
    this.#byName.set(watch.name, (this.#byName.get(watch.name) ?? new Set()).add(watch));
    this.#changes.listen(this);
  }

  remove(watch: Watch): void {
    const watches = this.#byName.get(watch.name);
    watches?.delete(watch);
    if (watches?.size === 0) this.#byName.delete(watch.name);
    if (this.#byName.size === 0) this.#changes.ignore(this);
  }

  onChange(shard: Shard, db: number, name: string | undefined): void {
    if (name !== undefined) {
      for (const watch of this.#byName.get(name) ?? []) watch.changed = true;
      return;
    }
    const space = databaseSpaces(shard.store)[db];
    for (const watch of this.#in(shard)) {
      if (watch.db === db && (watch.existed || shard.store.find(space, watch.key) !== ABSENT)) watch.changed = true;
    }
  }

  /** The replica was rolled back or replaced, so any key may differ. */
  onRewind(shard: Shard): void {
    for (const watch of this.#in(shard)) watch.changed = true;
  }

  #in(shard: Shard): Watch[] {
    return [...this.#byName.values()].flatMap((watches) => [...watches].filter((each) => each.shard === shard.number));
  }
}
