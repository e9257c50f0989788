import { assert } from '../../host/assert.ts';
import type { Clock } from '../../host/clock.ts';
import type { Outcome } from '../../shard/hold.ts';
import type { Shard } from '../../shard/shard.ts';
import { Refusal } from '../peers/procedure.ts';
import * as ledger from './ledger.ts';
import { type Claim, type Lock, LockTable } from './locks.ts';

/** How long a lock outlives word from its coordinator. Only progress rests on it, never safety. */
const LEASE_MS = 3000;
/** How long a request may queue for a lock. */
const LOCK_WAIT_MS = 5000;

/** A transaction, as one shard knows it. */
interface Visitor {
  readonly coordinator: string | undefined;
  readonly locks: Lock[];
  intent: ledger.Intent | undefined;
  /** When to stop waiting for the coordinator. */
  overdueMs: number;
  /** Set while it queues for a lock. */
  refuse: ((refusal: Refusal) => void) | undefined;
}

interface Decision {
  readonly prepared: readonly number[];
  overdueMs: number;
}

/** What is left of transactions whose coordinators have gone quiet. */
export interface Overdue {
  readonly intents: { readonly id: string; readonly primary: number }[];
  readonly decisions: { readonly id: string; readonly prepared: readonly number[] }[];
}

/** One shard's side of the cross-shard commit, for as long as this member leads it. See protocol.ts. */
export class Participant {
  readonly locks = new LockTable();
  readonly #shard: Shard;
  readonly #clock: Clock;
  readonly #visitors = new Map<string, Visitor>();
  readonly #decisions = new Map<string, Decision>();

  /** Takes over what earlier leaders left, before the shard serves anything. */
  constructor(shard: Shard, clock: Clock) {
    this.#shard = shard;
    this.#clock = clock;
    for (const [id, intent] of shard.readBlocking(ledger.readIntents)) {
      const locks = intent.claims.map((claim) => this.locks.request(claim));
      this.#visitors.set(id, { coordinator: undefined, locks, intent, overdueMs: 0, refuse: undefined });
    }
    for (const [id, prepared] of shard.readBlocking(ledger.readDecisions)) {
      this.#decisions.set(id, { prepared, overdueMs: 0 });
    }
  }

  /** Resolves when the lock is held. */
  lock(id: string, coordinator: string, claim: Claim): Promise<void> {
    return new Promise((resolve, reject) => {
      if (!this.#shard.accepting) throw new Refusal(`shard ${this.#shard.number} takes no new work here`);
      const visitor = this.#visitorFor(id, coordinator);
      const lock = this.locks.request(claim);
      visitor.locks.push(lock);
      visitor.overdueMs = this.#clock.monotonicMs() + LOCK_WAIT_MS;
      visitor.refuse = reject;
      lock.onGrant = () => {
        visitor.overdueMs = this.#clock.monotonicMs() + LEASE_MS;
        visitor.refuse = undefined;
        resolve();
      };
      if (lock.blockers === 0) lock.onGrant();
    });
  }

  /** Takes a lock that the caller has just seen to be free. */
  seize(id: string, coordinator: string, claim: Claim): void {
    const lock = this.locks.request(claim);
    assert(lock.blockers === 0, 'a seized lock is free');
    this.#visitorFor(id, coordinator).locks.push(lock);
  }

  holds(id: string): boolean {
    return this.#visitors.has(id);
  }

  async validate(id: string): Promise<void> {
    this.#dismiss(id, this.#holder(id));
    await this.#commit();
  }

  async prepare(id: string, primary: number, records: Buffer): Promise<void> {
    const visitor = this.#holder(id);
    visitor.intent = { primary, claims: visitor.locks.map((lock) => lock.claim), records };
    visitor.overdueMs = this.#clock.monotonicMs() + LEASE_MS;
    ledger.putIntent(this.#shard.store, id, visitor.intent);
    await this.#commit();
  }

  async decide(id: string, prepared: readonly number[], records: Buffer): Promise<Outcome> {
    const visitor = this.#holder(id);
    // Nobody may act on the decision before it has committed.
    const decision = { prepared, overdueMs: Infinity };
    this.#shard.store.stage(records);
    if (prepared.length > 0) {
      ledger.putDecision(this.#shard.store, id, prepared);
      this.#decisions.set(id, decision);
    }
    // Whatever takes these locks next comes later in the same log, so it cannot commit without the decision.
    this.#dismiss(id, visitor);
    const outcome = await this.#shard.hold().settled();
    if (outcome === 'committed') decision.overdueMs = this.#clock.monotonicMs() + LEASE_MS;
    return outcome;
  }

  async finish(id: string, commit: boolean): Promise<void> {
    const visitor = this.#visitors.get(id);
    if (visitor?.intent !== undefined) {
      if (commit) this.#shard.store.stage(visitor.intent.records);
      ledger.deleteIntent(this.#shard.store, id);
    }
    if (visitor !== undefined) this.#dismiss(id, visitor);
    await this.#commit();
  }

  async inquire(id: string): Promise<boolean> {
    const committed = this.#decisions.has(id);
    const visitor = this.#visitors.get(id);
    if (visitor !== undefined) this.#dismiss(id, visitor);
    await this.#commit();
    return committed;
  }

  forget(id: string): void {
    if (!this.#decisions.delete(id)) return;
    ledger.deleteDecision(this.#shard.store, id);
    this.#shard.hold();
  }

  /** Ends the lease of all that a coordinator holds. */
  abandon(coordinator: string): void {
    for (const visitor of this.#visitors.values()) if (visitor.coordinator === coordinator) visitor.overdueMs = 0;
  }

  /** Drops the locks whose lease has ended, and returns what only other shards can settle, at most once a `retryMs`. */
  sweep(retryMs: number): Overdue {
    const nowMs = this.#clock.monotonicMs();
    const overdue: Overdue = { intents: [], decisions: [] };
    for (const [id, visitor] of [...this.#visitors].filter(([, { overdueMs }]) => overdueMs <= nowMs)) {
      visitor.overdueMs = nowMs + retryMs;
      if (visitor.intent === undefined) this.#dismiss(id, visitor);
      else overdue.intents.push({ id, primary: visitor.intent.primary });
    }
    for (const [id, decision] of this.#decisions) {
      if (decision.overdueMs > nowMs) continue;
      decision.overdueMs = nowMs + retryMs;
      overdue.decisions.push({ id, prepared: decision.prepared });
    }
    return overdue;
  }

  /** The term is over. */
  close(): void {
    for (const { refuse } of this.#visitors.values()) refuse?.(new Refusal('the shard has changed its leader'));
    this.#visitors.clear();
  }

  #visitorFor(id: string, coordinator: string): Visitor {
    let visitor = this.#visitors.get(id);
    if (visitor === undefined) {
      const overdueMs = this.#clock.monotonicMs() + LEASE_MS;
      visitor = { coordinator, locks: [], intent: undefined, overdueMs, refuse: undefined };
      this.#visitors.set(id, visitor);
    }
    return visitor;
  }

  #holder(id: string): Visitor {
    const visitor = this.#visitors.get(id);
    if (visitor === undefined) throw new Refusal(`the locks in shard ${this.#shard.number} were lost`);
    return visitor;
  }

  #dismiss(id: string, visitor: Visitor): void {
    this.#visitors.delete(id);
    visitor.refuse?.(new Refusal(`a key in shard ${this.#shard.number} stayed locked`));
    for (const lock of visitor.locks) this.locks.release(lock);
  }

  async #commit(): Promise<void> {
    if ((await this.#shard.hold().settled()) !== 'committed') {
      throw new Refusal(`shard ${this.#shard.number} changed its leader`);
    }
  }
}
