import type { Signal } from '../host/signal.ts';
import { Hold } from '../shard/hold.ts';
import { type Attempt, OUT_OF_SCOPE } from './attempt.ts';
import { Claims } from './commit/claims.ts';
import { SHARED_TRANSACTION_BYTES } from './commit/group-commit.ts';
import type { Transaction } from './commit/transaction.ts';
import type { Obstacle, Work } from './executor.ts';
import { ignoreCallError } from './peers/procedure.ts';

/** How much work shares one transaction. */
const MAX_RIDERS = 256;

/** The convoy did not get its locks, and each rider has to ask for its own. */
export const ALONE = 'alone';

export const CLIENT_GONE = 'TRYAGAIN the client has gone';

/** The steps of an attempt, as the executor takes them for any work. */
export interface Steps {
  begin(): Transaction;
  tickIsOverdue(): boolean;
  run(work: Work): boolean;
  keep(work: Work, hold: Hold, wrote: boolean): void;
  abandon(work: Work, claims: Claims, thrown: unknown): Obstacle | undefined;
  commit(transaction: Transaction, hold: Hold): void;
}

interface Rider {
  readonly work: Work;
  readonly claims: Claims;
  /** With undefined, the work is over. */
  readonly leave: (obstacle: Obstacle | typeof ALONE | undefined) => void;
}

/**
 * The work that waits for locks on a member that leads every shard. It takes its locks together, runs in order and
 * commits as one transaction, so a hot key costs one commit for all who wait, not one for each. What a client
 * has pipelined behind a cross-shard command comes along.
 */
export class Convoy {
  readonly #attempt: Attempt;
  readonly #changed: Signal;
  readonly #steps: Steps;
  /** They are being driven whenever there are any. */
  readonly #riders: Rider[] = [];

  /** `changed` is raised at every tick. */
  constructor(attempt: Attempt, changed: Signal, steps: Steps) {
    this.#attempt = attempt;
    this.#changed = changed;
    this.#steps = steps;
  }

  /** Resolves with what still stands in the way, if the work is not over. */
  ride(work: Work, claims: Claims): Promise<Obstacle | typeof ALONE | undefined> {
    return new Promise((leave) => {
      if (this.#riders.push({ work, claims, leave }) === 1) void this.#drive();
    });
  }

  async #drive(): Promise<void> {
    const riders = this.#riders;
    while (riders.length > 0) {
      const claims = new Claims();
      const claimants = riders.slice(0, MAX_RIDERS);
      for (const rider of claimants) claims.addAll(rider.claims);
      const transaction = this.#steps.begin();
      try {
        await transaction.lock(claims);
      } catch (thrown) {
        ignoreCallError(thrown);
        transaction.abort();
        // The lock that could not be had may concern only one of them.
        for (const rider of riders.splice(0)) rider.leave(ALONE);
        return;
      }
      while (this.#steps.tickIsOverdue()) await this.#changed.next();
      riders.unshift(...this.#runTogether(transaction, riders.splice(0, MAX_RIDERS), claimants.length));
    }
  }

  /** The locks are those of the first `claimants` riders, and may suit the later ones. Returns who has to wait on. */
  #runTogether(transaction: Transaction, riders: readonly Rider[], claimants: number): Rider[] {
    const attempt = this.#attempt;
    const hold = new Hold();
    const waiting: Rider[] = [];
    const pipelined: Work[] = [];
    attempt.begin(transaction, false, false);
    for (const [at, rider] of riders.entries()) {
      const { work, claims, leave } = rider;
      if (at > 0 && this.#isFull()) {
        waiting.push(rider);
        continue;
      }
      if (work.cancelled) {
        work.fail(CLIENT_GONE);
        leave(undefined);
        continue;
      }
      attempt.proceed();
      let wrote: boolean;
      try {
        wrote = this.#steps.run(work);
      } catch (thrown) {
        if (thrown !== OUT_OF_SCOPE || at < claimants) {
          leave(this.#steps.abandon(work, claims, thrown));
        } else {
          attempt.undo();
          work.undo();
          waiting.push(rider);
        }
        continue;
      }
      this.#steps.keep(work, hold, wrote);
      // Otherwise one shard's commands would make each other's commits cross-shard ones, and never leave the convoy.
      if (claims.shards().length > 1) pipelined.push(work);
      leave(undefined);
    }
    let seats = MAX_RIDERS - riders.length;
    for (const work of pipelined)
      work.runFollowing?.(() => seats-- > 0 && !this.#isFull() && this.#runAlong(work, hold));
    this.#steps.commit(transaction, hold);
    attempt.end();
    return waiting;
  }

  #isFull(): boolean {
    return this.#attempt.sizeBytes >= SHARED_TRANSACTION_BYTES || this.#steps.tickIsOverdue();
  }

  /** Returns whether the work is over. It is not if it would have to wait for something. */
  #runAlong(work: Work, hold: Hold): boolean {
    this.#attempt.proceed();
    let wrote: boolean;
    try {
      wrote = this.#steps.run(work);
    } catch (thrown) {
      return this.#steps.abandon(work, new Claims(), thrown) === undefined;
    }
    this.#steps.keep(work, hold, wrote);
    return true;
  }
}
