import type { Outcome } from '../../shard/hold.ts';
import type { Peers } from '../peers/peers.ts';
import { CallError, ignoreCallError, type Procedure, Refusal } from '../peers/procedure.ts';
import type { Routing } from '../routing.ts';
import { Claims } from './claims.ts';
import type { Claim } from './locks.ts';
import type { Participant } from './participant.ts';
import { finishCommitted } from './participants.ts';
import { DECIDE, FINISH, LOCK, PREPARE, type Subject, VALIDATE } from './protocol.ts';

/** How long the coordinator's replica of a locked shard may take to catch up. It is within a lock's lease. */
const CATCH_UP_MS = 2000;

/** The coordinator's side of one cross-shard commit. See protocol.ts. */
export class Transaction {
  readonly id: string;
  /** What `lock` was given. */
  claims = new Claims();
  readonly #peers: Peers;
  readonly #routing: Routing;
  readonly #outcomes: Record<Outcome, number>;
  /** The member that was asked for the locks of each shard. */
  readonly #leaders = new Map<number, string>();

  /** `commit` counts its result in `outcomes`. */
  constructor(id: string, peers: Peers, routing: Routing, outcomes: Record<Outcome, number>) {
    this.id = id;
    this.#peers = peers;
    this.#routing = routing;
    this.#outcomes = outcomes;
  }

  /** Resolves when all is locked and this member's replicas show its newest state. Rejects with `CallError`. */
  async lock(claims: Claims): Promise<void> {
    this.claims = claims;
    const indexes = new Map<number, number>();
    for (const shard of claims.shards()) {
      const leader = this.#routing.leaderOf(shard);
      if (leader === undefined) throw new Refusal(`shard ${shard} has no leader`);
      this.#leaders.set(shard, leader);
      indexes.set(shard, (await this.#ask(LOCK, { shard, id: this.id, claim: claims.of(shard) })).index);
    }
    for (const [shard, index] of indexes) {
      const replica = this.#routing.shards[shard];
      const caughtUp = (): boolean => replica.readable && replica.appliedIndex >= index;
      if (!caughtUp() && !(await replica.progress.until(caughtUp, CATCH_UP_MS))) {
        throw new Refusal(`this member's replica of shard ${shard} is behind`);
      }
    }
  }

  /** Whether more locks may be seized at `participant`: not if that would hide the loss of earlier ones. */
  maySeize(shard: number, participant: Participant): boolean {
    return !this.#leaders.has(shard) || participant.holds(this.id);
  }

  /** Adds a lock that is free, in a shard that this member leads. */
  seize(shard: number, participant: Participant, claim: Claim): void {
    participant.seize(this.id, this.#peers.selfId, claim);
    this.#leaders.set(shard, this.#peers.selfId);
  }

  /** `effects` has the records for each shard that was used, and is empty for one that was only read. */
  async commit(effects: ReadonlyMap<number, Buffer>): Promise<Outcome> {
    const { id } = this;
    for (const shard of this.#leaders.keys()) if (!effects.has(shard)) this.#release(shard);
    // The primary's records are written once and the others' twice, so the largest share is the primary.
    const shares = [...effects].sort(([, a], [, b]) => b.length - a.length);
    const [primary, bytes] = shares.at(0)?.[1].length ? shares[0] : [];
    const others = shares.filter(([shard]) => shard !== primary);
    const prepared = others.filter(([, records]) => records.length > 0).map(([shard]) => shard);

    try {
      await Promise.all(
        others.map(([shard, records]) =>
          primary === undefined || records.length === 0
            ? this.#ask(VALIDATE, { shard, id })
            : this.#ask(PREPARE, { shard, id, primary, bytes: records }),
        ),
      );
    } catch (thrown) {
      ignoreCallError(thrown);
      this.abort();
      return this.#counted('lost');
    }
    if (primary === undefined || bytes === undefined) return this.#counted('committed');

    const outcome = await this.#decide(primary, prepared, bytes);
    if (outcome === 'lost') this.abort();
    else if (outcome === 'committed' && prepared.length > 0) finishCommitted(this.#routing, id, primary, prepared);
    return this.#counted(outcome);
  }

  /** Only while it is certain that no decision has committed, or ever will. */
  abort(): void {
    for (const shard of this.#leaders.keys()) this.#release(shard);
  }

  async #decide(primary: number, prepared: readonly number[], bytes: Buffer): Promise<Outcome> {
    try {
      return (await this.#ask(DECIDE, { shard: primary, id: this.id, prepared, bytes })).outcome;
    } catch (thrown) {
      return thrown instanceof CallError && !thrown.delivered ? 'lost' : 'unknown';
    }
  }

  #counted(outcome: Outcome): Outcome {
    this.#outcomes[outcome]++;
    return outcome;
  }

  #release(shard: number): void {
    this.#ask(FINISH, { shard, id: this.id, commit: false }).catch(ignoreCallError);
  }

  #ask<Request extends Subject, Response extends object>(
    procedure: Procedure<Request, Response>,
    request: NoInfer<Request>,
  ): Promise<Response> {
    return this.#peers.call(this.#leaders.get(request.shard) ?? '', procedure, request);
  }
}
