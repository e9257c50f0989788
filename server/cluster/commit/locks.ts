/** What a transaction locks in one shard: some keys, by name, or the whole of it. */
export type Claim = readonly string[] | typeof WHOLE;
export const WHOLE = 'whole';

/** The name under which cluster-wide state is locked. No key has it, since a key's characters are bytes. */
export const SHARED_STATE = '\u0100';

export function lockName(key: Buffer): string {
  return key.toString('latin1');
}

export function keyOfLock(name: string): Buffer {
  return Buffer.from(name, 'latin1');
}

export class Lock {
  readonly claim: Claim;
  /** How many earlier locks are in its way. */
  blockers = 0;
  /** The later locks that count this one among their blockers. */
  readonly followers: Lock[] = [];
  released = false;
  onGrant: (() => void) | undefined;

  constructor(claim: Claim) {
    this.claim = claim;
  }
}

/**
 * The locks of one shard, at its leader. They are granted strictly in the order asked for, so no key starves, and a
 * request joins the queues of all its keys at once, so there is no deadlock within a shard.
 */
export class LockTable {
  readonly #all = new Set<Lock>();
  readonly #lastOfKey = new Map<string, Lock>();
  #lastWhole: Lock | undefined;

  /** True if nothing is held or asked for. */
  get empty(): boolean {
    return this.#all.size === 0;
  }

  isFree(name: string): boolean {
    return this.#lastWhole === undefined && !this.#lastOfKey.has(name);
  }

  /** The lock is held once it has no blockers: at once, or when its `onGrant` is called. */
  request(claim: Claim): Lock {
    const lock = new Lock(claim);
    const earlier = new Set([this.#lastWhole]);
    if (claim === WHOLE) {
      for (const other of this.#lastOfKey.values()) earlier.add(other);
      this.#lastOfKey.clear();
      this.#lastWhole = lock;
    } else {
      for (const name of claim) {
        earlier.add(this.#lastOfKey.get(name));
        this.#lastOfKey.set(name, lock);
      }
    }
    for (const other of earlier) {
      if (other === undefined || other === lock) continue;
      other.followers.push(lock);
      lock.blockers++;
    }
    this.#all.add(lock);
    return lock;
  }

  /** A lock that is still waiting keeps its place until its turn comes, since later ones wait only for it. */
  release(lock: Lock): void {
    if (lock.released) return;
    lock.released = true;
    const finished = lock.blockers === 0 ? [lock] : [];
    for (const done of finished) {
      this.#forget(done);
      for (const follower of done.followers) {
        if (--follower.blockers > 0) continue;
        if (follower.released) finished.push(follower);
        else follower.onGrant?.();
      }
    }
  }

  #forget(lock: Lock): void {
    this.#all.delete(lock);
    if (this.#lastWhole === lock) this.#lastWhole = undefined;
    if (lock.claim === WHOLE) return;
    for (const name of lock.claim) {
      if (this.#lastOfKey.get(name) === lock) this.#lastOfKey.delete(name);
    }
  }
}
