import assert from 'node:assert/strict';
import { RECORD_HEADER_BYTES } from '../../server/bitcask/record.ts';
import type { Store } from '../../server/bitcask/store.ts';
import { bytes, type Contents, contentsOf, nameOf, type Stored } from './rig.ts';

/** What a store should hold, kept in plain maps: now, and at each entry. Each change goes to both. */
export class History {
  newest: Contents = new Map();
  /** By index. Those past `committed` are only sealed. */
  readonly entries: Contents[] = [new Map()];
  committed = 0;
  /** The highest index that a checkpoint has promised. */
  promised = 0;
  readonly #digests = new Map<number, string>();
  readonly #store: () => Store;

  constructor(store: () => Store) {
    this.#store = store;
  }

  put(space: number, key: string, stored: Stored): void {
    this.#store().put(space, bytes(key), stored.kind, bytes(stored.value), stored.expiryMs);
    this.newest.set(nameOf(space, key), stored);
  }

  delete(space: number, key: string): void {
    assert.equal(this.#store().delete(space, bytes(key)), this.newest.delete(nameOf(space, key)));
  }

  seal(): void {
    this.#store().seal(this.entries.length, 1);
    this.entries.push(new Map(this.newest));
  }

  commit(index = this.entries.length - 1): void {
    this.committed = Math.min(index, this.entries.length - 1);
    this.#store().commit(this.committed);
    this.#digests.set(this.committed, this.#store().digest().digest);
  }

  rollback(): void {
    this.#store().rollback();
    this.#returnTo(this.committed);
  }

  notePromise(): void {
    this.promised = Math.max(this.promised, this.#store().durableIndex);
  }

  /** After a restart the store must be at some committed entry, no older than it promised. */
  checkRecovered(): void {
    const index = this.#store().appliedIndex;
    assert(index >= this.promised && index <= this.committed, `${index} is not in ${this.promised}..${this.committed}`);
    this.#returnTo(index);
    this.check();
  }

  check(): void {
    const store = this.#store();
    assert.deepEqual(contentsOf(store), this.newest);
    const sizes = [...this.newest].map(([name, { value }]) => name.length - name.indexOf('/') - 1 + value.length);
    const { records, liveBytes, deadBytes } = store.stats();
    assert.deepEqual(
      [records, liveBytes],
      [sizes.length, sizes.reduce((sum, size) => sum + RECORD_HEADER_BYTES + size, 0)],
    );
    assert(deadBytes >= 0);
    this.checkDigest(store);
  }

  checkDigest(store: Store): void {
    const { index, digest } = store.digest();
    assert.equal(digest, index === 0 ? '0'.repeat(16) : this.#digests.get(index));
  }

  #returnTo(index: number): void {
    this.entries.length = index + 1;
    this.committed = index;
    this.newest = new Map(this.entries[index]);
  }
}
