import { ColdRead, DamagedRecordError } from '../bitcask/errors.ts';
import { messageOf } from '../host/assert.ts';
import type { Host } from '../host/host.ts';
import { Abort } from '../resp/reply.ts';
import { Hold } from '../shard/hold.ts';
import { type Attempt, OUT_OF_SCOPE } from './attempt.ts';
import { Claims } from './commit/claims.ts';
import { keyOfLock, WHOLE } from './commit/locks.ts';
import { Transaction } from './commit/transaction.ts';
import type { Peers } from './peers/peers.ts';
import { CallError } from './peers/procedure.ts';
import type { Routing } from './routing.ts';

/** After this many waits for the disk, a command reads the rest on the event loop, so that it does end. */
const MAX_COLD_READS = 4096;

/** When a tick is this late, work waits for it. So slow commands, however many, leave room for heartbeats. */
const TICK_OVERDUE_MS = 150;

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
}

export interface ExecutorParts {
  readonly host: Host;
  readonly attempt: Attempt;
  readonly peers: Peers;
  readonly routing: Routing;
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
  readonly #parts: ExecutorParts;
  readonly #attempt: Attempt;
  #tickOverdueMs = Infinity;

  constructor(parts: ExecutorParts) {
    this.#parts = parts;
    this.#attempt = parts.attempt;
  }

  /** Returns a promise only if the work could not run at once. */
  execute(work: Work): Promise<void> | undefined {
    if (this.#tickIsOverdue()) return this.#parts.routing.changed.next().then(() => this.execute(work));
    const obstacle = this.#try(work, undefined, false);
    return obstacle === undefined ? undefined : this.#overcome(work, obstacle);
  }

  tick(): void {
    this.#tickOverdueMs = this.#parts.host.clock.monotonicMs() + TICK_OVERDUE_MS;
  }

  #tickIsOverdue(): boolean {
    return this.#parts.host.clock.monotonicMs() > this.#tickOverdueMs;
  }

  /** Returns what stood in the way: a value on a slow disk, or the locks that the next attempt needs. */
  #try(work: Work, transaction: Transaction | undefined, blockingReads: boolean): ColdRead | Claims | undefined {
    const attempt = this.#attempt;
    attempt.begin(transaction, work.stale && transaction === undefined, blockingReads);
    let wrote: boolean;
    try {
      work.run();
      wrote = attempt.wrote();
      if (wrote && work.mayGrow && this.#parts.disk.full) throw new Abort(DISK_FULL);
    } catch (thrown) {
      return this.#abandon(work, transaction, thrown);
    }
    // A write that rests on a read of another shard is as much a cross-shard command as a write to both.
    const crossShard = transaction !== undefined || (wrote && attempt.breadth > 1);
    const hold = crossShard ? this.#commit(transaction ?? this.#begin()) : attempt.hold();
    attempt.outbox?.sendAfter(hold);
    // Others read the cluster-wide state from their replicas, so they hear of a change before its author does.
    if (wrote && attempt.usedShared) hold.wait({ onSettled: () => this.#parts.routing.shards[0].announceCommit() });
    attempt.end();
    work.done(hold, wrote);
    return undefined;
  }

  #abandon(work: Work, transaction: Transaction | undefined, thrown: unknown): ColdRead | Claims | undefined {
    const claims = thrown === OUT_OF_SCOPE ? (transaction?.claims ?? new Claims()) : undefined;
    if (claims !== undefined) this.#attempt.widen(claims);
    this.#attempt.undo();
    this.#attempt.end();
    work.undo();
    if (thrown instanceof ColdRead) return thrown;
    transaction?.abort();
    if (claims === undefined) work.fail(this.#errorFor(thrown));
    else work.declare(claims);
    return claims;
  }

  #errorFor(thrown: unknown): string {
    if (thrown instanceof Abort) return thrown.message;
    if (thrown instanceof DamagedRecordError) return `ERR ${thrown.message}`;
    this.#parts.host.log.error({ err: thrown }, 'a command failed and was undone');
    return `ERR the command failed and was undone: ${messageOf(thrown)}`;
  }

  /** Each round widens the locks to one more whole shard or fetches a value, so the rounds are bounded. */
  async #overcome(work: Work, first: ColdRead | Claims): Promise<void> {
    const deadlineMs = this.#parts.host.clock.monotonicMs() + this.#parts.leaderWaitMs;
    let transaction: Transaction | undefined;
    const fetched = new Set<number>();
    let blockingReads = false;
    for (let obstacle: ColdRead | Claims | undefined = first; obstacle !== undefined;) {
      try {
        if (obstacle instanceof Claims) {
          transaction = await this.#lock(obstacle, deadlineMs);
        } else {
          this.counters.coldReads++;
          blockingReads = fetched.has(obstacle.fingerprint) || fetched.add(obstacle.fingerprint).size >= MAX_COLD_READS;
          await obstacle.fetch();
          if (fetched.size === 2) await this.#prefetch(work);
        }
        while (this.#tickIsOverdue()) await this.#parts.routing.changed.next();
        if (work.cancelled) throw new Abort('TRYAGAIN the client has gone');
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
    return new Transaction(`${incarnation}.${++this.counters.transactions}`, peers, routing);
  }

  #commit(transaction: Transaction): Hold {
    const hold = new Hold();
    void transaction.commit(this.#attempt.handTo(transaction)).then((outcome) => hold.settle(outcome));
    return hold;
  }
}
