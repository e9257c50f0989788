import type { Records } from '../bitcask/records.ts';
import type { Host } from '../host/host.ts';
import type { SizeLimits } from '../host/memory-plan.ts';
import { Abort } from '../resp/reply.ts';
import { type Hold, holdForAll, RELEASED } from '../shard/hold.ts';
import type { Shard } from '../shard/shard.ts';
import { Claims } from './commit/claims.ts';
import { lockName, SHARED_STATE } from './commit/locks.ts';
import type { Participants } from './commit/participants.ts';
import type { Transaction } from './commit/transaction.ts';
import type { WorkMeter } from './memory/work-meter.ts';
import { Outbox, type Publisher } from './publisher.ts';
import type { Routing } from './routing.ts';
import type { Scope } from './scope.ts';

/** Abandons an attempt that touched what it has no right to. It is one object, since a stack trace is dear. */
export const OUT_OF_SCOPE = new Error('out of scope');

/** What was touched in a shard: a key, the cluster-wide state, or (undefined) all of it. */
type Target = Buffer | typeof SHARED_STATE | undefined;

const nameOf = (target: Target): string | undefined =>
  target instanceof Buffer ? lockName(target) : target?.toString();

/** The one `Scope` of a member, begun anew for each attempt. It notes what the attempt touches, so as to undo it. */
export class Attempt implements Scope {
  readonly limits: SizeLimits;
  nowMs = 0;
  stale = false;
  /** What the attempt has published, if anything. */
  outbox: Outbox | undefined;
  /** Whether the attempt has used the cluster-wide state. */
  usedShared = false;

  readonly #host: Host;
  readonly #routing: Routing;
  readonly #participants: Participants;
  readonly #publisher: Publisher;
  readonly #meter: WorkMeter;
  #transaction: Transaction | undefined;
  #blockingReads = false;

  /** The shards in use, each with its savepoint. The arrays are reused, and only the counts reset. */
  readonly #shards: Shard[] = [];
  readonly #savepoints: number[] = [];
  /** The same, from before any work that `proceed` has kept. */
  readonly #firstSavepoints: number[] = [];
  #shardCount = 0;
  #keptShards = 0;
  /** Every access, the one that was refused included. */
  readonly #targets: Target[] = [];
  readonly #targetShards: number[] = [];
  #targetCount = 0;
  #keptTargets = 0;

  constructor(host: Host, routing: Routing, participants: Participants, publisher: Publisher, meter: WorkMeter) {
    this.#host = host;
    this.#routing = routing;
    this.#participants = participants;
    this.#publisher = publisher;
    this.#meter = meter;
    this.limits = meter.limits;
  }

  get shardCount(): number {
    return this.#routing.shards.length;
  }

  /** How many shards the attempt has used. */
  get breadth(): number {
    return this.#shardCount;
  }

  /** The size of all that has been written, the work that `proceed` has kept included. */
  get sizeBytes(): number {
    let sizeBytes = 0;
    for (let at = 0; at < this.#shardCount; at++) {
      sizeBytes += this.#shards[at].store.savepoint() - this.#firstSavepoints[at];
    }
    return sizeBytes;
  }

  begin(transaction: Transaction | undefined, stale: boolean, blockingReads: boolean): void {
    this.stale = stale;
    this.#transaction = transaction;
    this.#blockingReads = blockingReads;
    this.#shardCount = this.#targetCount = 0;
    this.proceed();
  }

  /** Keeps what has run so far, for `handTo`, and starts other work on top of it that can be undone by itself. */
  proceed(): void {
    this.nowMs = this.#host.clock.wallMs();
    this.outbox = undefined;
    this.usedShared = false;
    this.#keptShards = this.#shardCount;
    this.#keptTargets = this.#targetCount;
    for (let at = 0; at < this.#shardCount; at++) this.#savepoints[at] = this.#shards[at].store.savepoint();
  }

  /** Lets go of the keys, each of which keeps a whole chunk of a client's input alive. */
  end(): void {
    for (let at = 0; at < this.#targetCount; at++) this.#targets[at] = undefined;
    if (this.#blockingReads) for (const shard of this.#routing.shards) shard.store.blockingReads = false;
  }

  random(): number {
    return this.#host.random.fraction();
  }

  shardOf(key: Buffer): number {
    return this.#routing.shardOf(key);
  }

  recordsFor(key: Buffer): Records {
    return this.#use(this.#routing.shardOf(key), key);
  }

  recordsAt(shard: number): Records {
    return this.#use(shard, undefined);
  }

  /** A shard, with the right to one name whatever its slot. */
  recordsNamed(shard: number, name: Buffer): Records {
    return this.#use(shard, name);
  }

  sharedRecords(): Records {
    this.usedShared = true;
    return this.#use(0, SHARED_STATE);
  }

  peekSharedRecords(): Records {
    const shard = this.#routing.shards[0];
    if (!shard.readable) throw new Abort('TRYAGAIN this member is restoring its replica of shard 0');
    if (this.#blockingReads) shard.store.blockingReads = true;
    return shard.store;
  }

  publish(channel: Buffer, message: Buffer, sharded: boolean): number {
    this.#meter.willPublish(channel.length + message.length);
    return (this.outbox ??= new Outbox(this.#publisher)).add(channel, message, sharded);
  }

  wrote(): boolean {
    for (let at = 0; at < this.#shardCount; at++) {
      if (this.#shards[at].store.savepoint() > this.#savepoints[at]) return true;
    }
    return false;
  }

  undo(): void {
    for (let at = 0; at < this.#shardCount; at++) this.#shards[at].store.rollbackTo(this.#savepoints[at]);
    this.#shardCount = this.#keptShards;
    while (this.#targetCount > this.#keptTargets) this.#targets[--this.#targetCount] = undefined;
  }

  /** Keeps the attempt as it stands: one shard's writes, or reads of any number of shards. */
  hold(): Hold {
    if (this.#shardCount === 1 && !this.stale) return this.#shards[0].hold();
    if (this.#shardCount === 0) return RELEASED;
    // Even a stale read must not show what may never commit.
    const shards = this.#shards.slice(0, this.#shardCount).filter((shard) => !this.stale || shard.speculative);
    return shards.length === 0 ? RELEASED : holdForAll(shards.map((shard) => shard.hold()));
  }

  /** Undoes the attempt, locks for `transaction` all that it used, and returns its records for each shard. */
  handTo(transaction: Transaction): Map<number, Buffer> {
    const effects = new Map<number, Buffer>();
    for (let at = 0; at < this.#shardCount; at++) {
      const { number, store } = this.#shards[at];
      effects.set(number, store.recordsSince(this.#firstSavepoints[at]));
      store.rollbackTo(this.#firstSavepoints[at]);
    }
    const unlocked = new Claims();
    for (let at = 0; at < this.#targetCount; at++) {
      const name = nameOf(this.#targets[at]);
      if (!transaction.claims.covers(this.#targetShards[at], name)) unlocked.add(this.#targetShards[at], name);
    }
    for (const shard of unlocked.shards()) {
      const participant = this.#participants.of(shard);
      if (participant !== undefined) transaction.seize(shard, participant, unlocked.of(shard));
    }
    return effects;
  }

  /**
   * After `OUT_OF_SCOPE`, adds what the next attempt should lock. An attempt that went beyond its locks may compute
   * another key each time, so it gets the whole shard.
   */
  widen(claims: Claims): void {
    for (let at = this.#keptTargets; at < this.#targetCount; at++) {
      claims.add(this.#targetShards[at], nameOf(this.#targets[at]));
    }
    if (this.#transaction !== undefined) claims.add(this.#targetShards[this.#targetCount - 1]);
  }

  #use(number: number, target: Target): Records {
    this.#targets[this.#targetCount] = target;
    this.#targetShards[this.#targetCount++] = number;
    const shard = this.#routing.shards[number];
    if (!this.#mayUse(shard, target)) throw OUT_OF_SCOPE;

    let at = 0;
    while (at < this.#shardCount && this.#shards[at] !== shard) at++;
    if (at === this.#shardCount) {
      this.#shards[at] = shard;
      this.#savepoints[at] = this.#firstSavepoints[at] = shard.store.savepoint();
      this.#shardCount++;
      if (this.#blockingReads) shard.store.blockingReads = true;
    }
    return shard.store;
  }

  #mayUse(shard: Shard, target: Target): boolean {
    const transaction = this.#transaction;
    if (this.stale || transaction?.claims.covers(shard.number, nameOf(target)) === true) return shard.readable;
    const participant = this.#participants.of(shard.number);
    if (participant === undefined || !shard.accepting) return false;
    if (transaction?.maySeize(shard.number, participant) === false) return false;
    if (participant.locks.empty) return true;
    const name = nameOf(target);
    return name !== undefined && participant.locks.isFree(name);
  }
}
