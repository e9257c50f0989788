/**
 * `committed`: the reply stands. `lost`: nothing took effect, and nothing will.
 * `unknown`: a write may or may not take effect.
 */
export type Outcome = 'committed' | 'lost' | 'unknown';

export interface Waiter {
  onSettled(outcome: Outcome): void;
}

/** What a reply waits for: the commit of everything that its command wrote or read. Many replies share one. */
export class Hold {
  #outcome: Outcome | undefined;
  #waiters: Waiter[] = [];

  constructor(outcome?: Outcome) {
    this.#outcome = outcome;
  }

  /** Undefined while it is open. */
  get outcome(): Outcome | undefined {
    return this.#outcome;
  }

  wait(waiter: Waiter): void {
    if (this.#outcome === undefined) this.#waiters.push(waiter);
    else waiter.onSettled(this.#outcome);
  }

  settled(): Promise<Outcome> {
    return new Promise((resolve) => this.wait({ onSettled: resolve }));
  }

  settle(outcome: Outcome): void {
    this.#outcome = outcome;
    for (const waiter of this.#waiters) waiter.onSettled(outcome);
    this.#waiters = [];
  }
}

/** For a reply that depends on no shard. */
export const RELEASED = new Hold('committed');

/** For a read of several shards: it stands only if all of them commit. */
export function holdForAll(holds: readonly Hold[]): Hold {
  const all = new Hold();
  let open = holds.length;
  const waiter: Waiter = {
    onSettled(outcome) {
      if (all.outcome !== undefined) return;
      if (outcome !== 'committed') all.settle('lost');
      else if (--open === 0) all.settle('committed');
    },
  };
  for (const hold of holds) hold.wait(waiter);
  return all;
}
