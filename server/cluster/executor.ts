import { ColdRead, DamagedRecordError } from '../bitcask/errors.ts';
import { messageOf } from '../host/assert.ts';
import type { Host } from '../host/host.ts';
import type { Turn } from '../host/turn.ts';
import { Abort } from '../resp/reply.ts';
import { Hold, type Outcome } from '../shard/hold.ts';
import { type Attempt, OUT_OF_SCOPE } from './attempt.ts';
import { Claims } from './commit/claims.ts';
import { GroupCommit } from './commit/group-commit.ts';
import { keyOfLock, WHOLE } from './commit/locks.ts';
import { Transaction } from './commit/transaction.ts';
import { ALONE, CLIENT_GONE, Convoy } from './convoy.ts';
import { BackedUp, type WorkMeter } from './memory/work-meter.ts';
import type { Peers } from './peers/peers.ts';
import { CallError } from './peers/procedure.ts';
import type { Routing } from './routing.ts';

/** After this many waits for the disk, a command reads the rest on the event loop, so that it does end. */
const MAX_COLD_READS = 4096;

/** When a tick is this late, work waits for it. So slow commands, however many, leave room for heartbeats. */
const TICK_OVERDUE_MS = 150;

/** How often work tries the convoy before it takes locks of its own. */
const MAX_RIDES = 3;

const DISK_FULL = 'OOM the disk is full: only reads and deletes are served until there is room';

/** Something to run as one atomic step. `execute` ends with exactly one call of `done` or `fail`. */
export interface Work {
  /** Whether it may read this member's replicas as they are. */
  readonly stale: boolean;
  /** Whether its writes may need more room than they free. */
  readonly mayGrow: boolean;
  /** True once nobody wants it run. */
  readonly cancelled: boolean;
  /** Adds what it is expected to touch. */
  declare(claims: Claims): void;
  /** One attempt, through the member's `Scope`. */
  run(): void;
  /** The attempt that has just run is abandoned. */
  undo(): void;
  /** The attempt that has just run stands, if `hold` commits. */
  done(hold: Hold, wrote: boolean): void;
  /** It took no effect. `error` starts with its code. */
  fail(error: string): void;
  /**
   * Once it is done in a convoy: becomes each of the jobs that its client sent next, for as long as `attempt` says that
   * the job is over. The one for which it says no is left for a later `execute`.
   */
  runFollowing?(attempt: () => boolean): void;
}

/** What stood in an attempt's way: a value on a slow disk, the locks that the next attempt needs, or earlier output. */
export type Obstacle = ColdRead | Claims | BackedUp;

export interface ExecutorParts {
  readonly host: Host;
  readonly turn: Turn;
  readonly attempt: Attempt;
  readonly peers: Peers;
  readonly routing: Routing;
  readonly meter: WorkMeter;
  readonly disk: { readonly full: boolean };
  /** Unique to this process. It starts the IDs of its transactions. */
  readonly incarnation: string;
  readonly leaderWaitMs: number;
}

/**
 * Runs work on this member. Within one shard that it leads, that is one synchronous attempt. Anything else takes
 * locks, runs on the local replicas, and commits in two phases.
 */
export class Executor {
  /** Transactions begun, and attempts that waited for the disk. */
  readonly counters = { transactions: 0, coldReads: 0 };
  /** The transactions that came as far as their commit, by how it ended. */
  readonly outcomes: Record<Outcome, number> = { committed: 0, lost: 0, unknown: 0 };
  readonly #parts: ExecutorParts;
  readonly #attempt: Attempt;
  readonly #groupCommit: GroupCommit;
  readonly #convoy: Convoy;
  #tickOverdueMs = Infinity;

  constructor(parts: ExecutorParts) {
    this.#parts = parts;
    this.#attempt = parts.attempt;
    this.#groupCommit = new GroupCommit(parts.turn, () => this.#begin());
    this.#convoy = new Convoy(parts.attempt, parts.routing.changed, {
      begin: () => this.#begin(),
      tickIsOverdue: () => this.#tickIsOverdue(),
      run: (work) => this.#run(work),
      keep: (work, hold, wrote) => this.#keep(work, hold, wrote),
      abandon: (work, claims, thrown) => this.#abandon(work, claims, thrown),
      commit: (transaction, hold) => this.#commit(transaction, hold),
    });
  }

  /** Returns a promise only if the work could not run at once. */
  execute(work: Work): Promise<void> | undefined {
    if (this.#tickIsOverdue()) return this.#parts.routing.changed.next().then(() => this.execute(work));
    const obstacle = this.#try(work, undefined, false);
    return obstacle === undefined ? undefined : this.#overcome(work, obstacle);
  }

  tick(): void {
    // A lease may end at a tick. Work that joined after that would hide the loss of the earlier locks.
    this.#groupCommit.flush();
    // Work that has waited for this tick may be slow too, so it resumes only once the tick's heartbeats have left.
    if (this.#tickIsOverdue()) this.#parts.turn.atEnd({ flush: () => this.#resume() });
    else this.#resume();
  }

  #resume(): void {
    this.#parts.meter.tick();
    this.#tickOverdueMs = this.#parts.host.clock.monotonicMs() + TICK_OVERDUE_MS;
    this.#parts.routing.changed.raise();
  }

  #tickIsOverdue(): boolean {
    return this.#parts.meter.spent || this.#parts.host.clock.monotonicMs() > this.#tickOverdueMs;
  }

  #try(work: Work, transaction: Transaction | undefined, blockingReads: boolean): Obstacle | undefined {
    const attempt = this.#attempt;
    attempt.begin(transaction, work.stale && transaction === undefined, blockingReads);
    let wrote: boolean;
    try {
      wrote = this.#run(work);
    } catch (thrown) {
      const obstacle = this.#abandon(work, transaction?.claims ?? new Claims(), thrown);
      attempt.end();
      if (!(obstacle instanceof ColdRead)) transaction?.abort();
      return obstacle;
    }
    let hold: Hold;
    if (transaction !== undefined) hold = this.#commit(transaction, new Hold());
    // A write that rests on a read of another shard is as much a cross-shard command as a write to both.
    else hold = wrote && attempt.breadth > 1 ? this.#groupCommit.add(attempt) : attempt.hold();
    attempt.end();
    this.#keep(work, hold, wrote);
    return undefined;
  }

  /** Returns whether it wrote. */
  #run(work: Work): boolean {
    const { meter } = this.#parts;
    meter.beginCommand();
    try {
      work.run();
    } finally {
      meter.endCommand();
    }
    const wrote = this.#attempt.wrote();
    if (wrote && work.mayGrow && this.#parts.disk.full) throw new Abort(DISK_FULL);
    return wrote;
  }

  #keep(work: Work, hold: Hold, wrote: boolean): void {
    const { outbox, usedShared } = this.#attempt;
    outbox?.sendAfter(hold);
    // Others read the cluster-wide state from their replicas, so they hear of a change before its author does.
    if (wrote && usedShared) hold.wait({ onSettled: () => this.#parts.routing.shards[0].announceCommit() });
    work.done(hold, wrote);
  }

  /** Undoes the work, and fails it unless another attempt can help. If more locks can, they are added to `claims`. */
  #abandon(work: Work, claims: Claims, thrown: unknown): Obstacle | undefined {
    if (thrown === OUT_OF_SCOPE) this.#attempt.widen(claims);
    this.#attempt.undo();
    work.undo();
    if (thrown instanceof ColdRead || thrown instanceof BackedUp) return thrown;
    if (thrown !== OUT_OF_SCOPE) {
      work.fail(this.#errorFor(thrown));
      return undefined;
    }
    work.declare(claims);
    return claims;
  }

  #errorFor(thrown: unknown): string {
    if (thrown instanceof Abort) return thrown.message;
    if (thrown instanceof DamagedRecordError) return `ERR ${thrown.message}`;
    this.#parts.host.log.error({ err: thrown }, 'a command failed and was undone');
    return `ERR the command failed and was undone: ${messageOf(thrown)}`;
  }

  /** Each round widens the locks to one more whole shard, fetches a value, or lets earlier output leave. */
  async #overcome(work: Work, first: Obstacle): Promise<void> {
    const { host, meter, leaderWaitMs } = this.#parts;
    let deadlineMs = host.clock.monotonicMs() + leaderWaitMs;
    let transaction: Transaction | undefined;
    const fetched = new Set<number>();
    let blockingReads = false;
    let rides = 0;
    for (let obstacle: Obstacle | undefined = first; obstacle !== undefined;) {
      if (obstacle instanceof Claims && this.#parts.routing.leadsAll && !blockingReads && rides++ < MAX_RIDES) {
        const claims: Claims = obstacle;
        const left: Obstacle | typeof ALONE | undefined = await this.#convoy.ride(work, claims);
        if (left === ALONE) rides = MAX_RIDES;
        obstacle = left === ALONE ? claims : left;
        transaction = undefined;
        continue;
      }
      try {
        if (obstacle instanceof Claims) {
          transaction = await this.#lock(obstacle, deadlineMs);
        } else if (obstacle instanceof BackedUp) {
          transaction = undefined;
          while ((meter.backedUp || this.#tickIsOverdue()) && !work.cancelled) await this.#parts.routing.changed.next();
          deadlineMs = host.clock.monotonicMs() + leaderWaitMs;
        } else {
          this.counters.coldReads++;
          blockingReads = fetched.has(obstacle.fingerprint) || fetched.add(obstacle.fingerprint).size >= MAX_COLD_READS;
          await obstacle.fetch();
          if (fetched.size === 2) await this.#prefetch(work);
        }
        while (this.#tickIsOverdue()) await this.#parts.routing.changed.next();
        if (work.cancelled) throw new Abort(CLIENT_GONE);
      } catch (thrown) {
        transaction?.abort();
        work.fail(this.#errorFor(thrown));
        return;
      }
      obstacle = this.#try(work, transaction, blockingReads);
    }
  }

  /** Work that misses a second value is likely to miss the rest of its keys too. */
  async #prefetch(work: Work): Promise<void> {
    const claims = new Claims();
    work.declare(claims);
    const fetches = claims.shards().flatMap((shard) => {
      const names = claims.of(shard);
      return names === WHOLE ? [] : this.#parts.routing.shards[shard].store.prefetch(names.map(keyOfLock));
    });
    await Promise.all(fetches);
  }

  async #lock(claims: Claims, deadlineMs: number): Promise<Transaction> {
    for (;;) {
      const transaction = this.#begin();
      try {
        await transaction.lock(claims);
        return transaction;
      } catch (thrown) {
        transaction.abort();
        if (!(thrown instanceof CallError)) throw thrown;
        if (this.#parts.host.clock.monotonicMs() >= deadlineMs) throw new Abort(`TRYAGAIN ${thrown.message}`);
      }
      await this.#parts.routing.changed.next();
    }
  }

  #begin(): Transaction {
    const { incarnation, peers, routing } = this.#parts;
    return new Transaction(`${incarnation}.${++this.counters.transactions}`, peers, routing, this.outcomes);
  }

  #commit(transaction: Transaction, hold: Hold): Hold {
    void transaction.commit(this.#attempt.handTo(transaction)).then((outcome) => hold.settle(outcome));
    return hold;
  }
}
