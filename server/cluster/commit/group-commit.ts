import { MIB } from '../../host/limits.ts';
import type { Flushable, Turn } from '../../host/turn.ts';
import { Hold } from '../../shard/hold.ts';
import type { Transaction } from './transaction.ts';

/** Once a transaction has this many bytes of records, no more work joins it. */
export const SHARED_TRANSACTION_BYTES = MIB;

interface Group {
  readonly transaction: Transaction;
  readonly hold: Hold;
  readonly effects: Map<number, Buffer[]>;
  sizeBytes: number;
}

/**
 * Commits as one transaction the cross-shard writes of one turn that found their keys free. Each has locked its keys
 * against the next, so they are independent, and they share nothing but the cost and the outcome.
 */
export class GroupCommit implements Flushable {
  readonly #turn: Turn;
  readonly #begin: () => Transaction;
  #open: Group | undefined;

  constructor(turn: Turn, begin: () => Transaction) {
    this.#turn = turn;
    this.#begin = begin;
  }

  /** `attempt` locks what it used for the transaction, and gives up its records. */
  add(attempt: { handTo(transaction: Transaction): ReadonlyMap<number, Buffer> }): Hold {
    if (this.#open === undefined) {
      this.#open = { transaction: this.#begin(), hold: new Hold(), effects: new Map(), sizeBytes: 0 };
      this.#turn.atEnd(this);
    }
    const group = this.#open;
    for (const [shard, records] of attempt.handTo(group.transaction)) {
      const earlier = group.effects.get(shard);
      if (earlier === undefined) group.effects.set(shard, [records]);
      else earlier.push(records);
      group.sizeBytes += records.length;
    }
    if (group.sizeBytes >= SHARED_TRANSACTION_BYTES) this.flush();
    return group.hold;
  }

  flush(): void {
    const group = this.#open;
    if (group === undefined) return;
    this.#open = undefined;
    const effects = new Map<number, Buffer>();
    for (const [shard, parts] of group.effects)
      effects.set(shard, parts.length === 1 ? parts[0] : Buffer.concat(parts));
    void group.transaction.commit(effects).then((outcome) => group.hold.settle(outcome));
  }
}
