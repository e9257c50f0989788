import type { MemberRole } from '../admin/status.ts';
import type { Records } from '../bitcask/records.ts';
import type { Store } from '../bitcask/store.ts';
import { assert } from '../host/assert.ts';
import type { Clock } from '../host/clock.ts';
import { KIB, MIB } from '../host/limits.ts';
import { Signal } from '../host/signal.ts';
import type { Message, Outbox } from '../raft/messages.ts';
import type { Raft } from '../raft/raft.ts';
import { type Configuration, type Entry, NO_DATA, type SnapshotPoint } from '../wal/entry.ts';
import { HeldBatches } from './held-batches.ts';
import { Hold } from './hold.ts';

/** One turn applies this much at most, so that catching up does not stall the loop. */
const APPLY_BYTES_PER_TURN = 2 * MIB;
/** While the WAL is busy, turns add to one entry until it has this size. */
const MAX_GATHERED_BYTES = 256 * KIB;
/** How long a reply waits for a leader that keeps its office and yet commits nothing. */
const STALLED_COMMIT_MS = 30_000;
/** A follower counts as caught up for this long after it last was, so that a burst does not take it out of service. */
const CAUGHT_UP_MS = 5000;

export interface ShardEvents {
  /** It leads, has applied all that earlier leaders committed, and has served nothing yet. */
  onLeading(shard: Shard): void;
  /** It no longer leads, and what was not committed has been undone. */
  onDeposed(shard: Shard): void;
  /** It has another leader or other members. */
  onRegrouped(): void;
  /** Either that, or it has begun or ceased to take commands. */
  onChanged(): void;
  /** It has just applied an entry from `markDigest`. */
  onDigestMark(shard: Shard): void;
}

export interface ShardParts {
  readonly clock: Clock;
  readonly selfId: string;
  readonly leaderWaitMs: number;
  /** With more than this uncommitted a leader takes no commands. With twice this unwritten nor does a follower apply. */
  readonly backlogBytes: number;
  readonly events: ShardEvents;
  readonly outbox: Outbox;
  /** Asks for `flush` at the end of this turn. */
  readonly flushSoon: () => void;
}

/**
 * One Raft group joined to one store.
 *
 * On the leader, commands write to the store at once and take a `hold`. At the end of the turn what they wrote becomes
 * one entry. On a follower, the store gets entries only once they are committed.
 */
export class Shard {
  readonly number: number;
  readonly raft: Raft;
  /** Raised whenever Raft may have moved on, and on every tick. */
  readonly progress: Signal;
  /** Whether a command may start here now. */
  accepting = false;
  /** Whether this member was asked to lead, rather than elected. */
  pinned = false;

  readonly #parts: ShardParts;
  readonly #held = new HeldBatches();
  #store: Store;
  #onChange: Store['onChange'];
  #appliedIndex: number;
  /** True while the store is being replaced by a snapshot. */
  #restoring = false;
  #draining = false;
  /** The term in which this member serves as leader, or 0. */
  #officeTerm = 0;
  /** The hold of the commands since the last entry. */
  #open: Hold | undefined;
  #proposedIndex = 0;
  #uncommittedBytes = 0;
  #caughtUpMs = -Infinity;
  #leaderCommitAtTick = Infinity;
  #lastLeader: string | null = null;
  #lastMembers: Configuration | undefined;

  constructor(store: Store, raft: Raft, parts: ShardParts) {
    this.number = raft.log.shard;
    this.raft = raft;
    this.progress = new Signal(parts.clock);
    this.#parts = parts;
    this.#store = store;
    this.#appliedIndex = store.appliedIndex;
  }

  get store(): Store {
    return this.#store;
  }

  get appliedIndex(): number {
    return this.#appliedIndex;
  }

  get term(): number {
    return this.raft.term;
  }

  get leader(): string | undefined {
    return this.raft.leader ?? undefined;
  }

  get members(): Configuration {
    return this.raft.configuration;
  }

  /** This member's, if it is in the group. */
  get role(): MemberRole | undefined {
    return this.raft.removed ? undefined : this.members.find(({ id }) => id === this.#parts.selfId)?.role;
  }

  get leading(): boolean {
    return this.#officeTerm !== 0;
  }

  /** A successor needs the log to stand still, so even work that is under way may not write during a transfer. */
  get writable(): boolean {
    return this.leading && this.raft.successor === null;
  }

  /** False while the store is missing entries that only a snapshot can bring. */
  get readable(): boolean {
    return !this.#restoring && this.#appliedIndex >= this.raft.log.baseIndex;
  }

  /** Whether the store shows anything that is not committed. */
  get speculative(): boolean {
    return this.leading && (this.#store.stagedBytes > 0 || this.#proposedIndex > this.#appliedIndex);
  }

  /** Whether no reply waits for this shard. */
  get quiet(): boolean {
    return this.#open === undefined && this.#held.empty;
  }

  get caughtUp(): boolean {
    if (this.leading) return true;
    const recently = this.#parts.clock.monotonicMs() - this.#caughtUpMs < CAUGHT_UP_MS;
    return recently && this.readable && this.leader !== undefined;
  }

  /** For a leader: whether the member is in the group, or will be again if the last change is lost. */
  mentions(id: string): boolean {
    const committed = this.raft.log.configurationAt(this.raft.commitIndex);
    return [...this.members, ...committed].some((member) => member.id === id);
  }

  /** While set, a leader starts no new commands. */
  setDraining(draining: boolean): void {
    this.#draining = draining;
    this.observe();
  }

  /** For a leader. Settles once all that has been written to the store or read from it so far is known to stand. */
  hold(): Hold {
    if (this.#open !== undefined) return this.#open;
    assert(this.leading, 'only a leader holds replies');
    this.#parts.flushSoon();
    return (this.#open = new Hold());
  }

  /** Tells the followers the commit index now, rather than with the next entry or heartbeat. */
  announceCommit(): void {
    this.raft.heartbeatNow();
    this.#parts.flushSoon();
  }

  /** For a leader. Proposes an entry without records, at which every member notes its digest, and returns its index. */
  markDigest(): number {
    this.#closeBatch();
    this.#propose();
    this.#parts.flushSoon();
    return this.#proposedIndex;
  }

  /** Reads on the event loop however slow the disk is. For the few records that the cluster itself needs. */
  readBlocking<T>(read: (records: Records) => T): T {
    this.#store.blockingReads = true;
    try {
      return read(this.#store);
    } finally {
      this.#store.blockingReads = false;
    }
  }

  watchRecords(onChange: Store['onChange']): void {
    this.#store.onChange = this.#onChange = onChange;
  }

  step(from: string, message: Message): void {
    this.raft.step(from, message);
    this.observe();
  }

  synced(): void {
    this.raft.synced();
    this.observe();
  }

  tick(nowMs: number): void {
    // The followers can commit without a leader whose own disk has stalled.
    this.#closeBatch();
    this.raft.tick();
    this.observe();
    this.#held.expire(nowMs);
    if (this.#appliedIndex >= this.#leaderCommitAtTick) this.#caughtUpMs = nowMs;
    this.#leaderCommitAtTick = this.raft.leaderCommitIndex || Infinity;
  }

  /** Whether commands have run that no entry or read round covers yet. */
  get gathering(): boolean {
    return this.#open !== undefined;
  }

  /**
   * The end of a turn. The WAL is flushed after every shard has been. An entry made while it is busy would only wait,
   * and cost the followers a message and a sync of its own, so writes then go on gathering.
   */
  flush(walIsBusy: boolean): void {
    const hadWork = this.#open !== undefined || this.raft.hasOutput || this.#appliedIndex < this.raft.commitIndex;
    if (!hadWork) return;
    const { stagedBytes } = this.#store;
    if (!walIsBusy || !this.accepting || stagedBytes === 0 || stagedBytes >= MAX_GATHERED_BYTES) this.#closeBatch();
    this.raft.flush(this.#parts.outbox);
    // Asking again for the log's sake would never end the turn, since no sync completes within it.
    this.#react();
    if (this.raft.hasOutput) this.#parts.flushSoon();
  }

  /** Draws the consequences of whatever has been done to `raft`. */
  observe(): void {
    const { raft } = this;
    this.#react();
    if (raft.hasOutput || raft.log.writeMark > raft.log.syncedMark) this.#parts.flushSoon();
  }

  #react(): void {
    const { raft } = this;
    if (this.leading && (raft.state !== 'leader' || raft.term !== this.#officeTerm)) this.#leaveOffice();
    this.#apply();
    if (!this.leading && raft.established && this.readable && this.#appliedIndex >= raft.commitIndex) {
      this.#officeTerm = raft.term;
      this.pinned = raft.electedByTransfer;
      this.#parts.events.onLeading(this);
    }
    this.#held.releaseReads(this.#appliedIndex, raft.confirmedRead);
    this.progress.raise();

    const { backlogBytes } = this.#parts;
    const swamped = this.#uncommittedBytes > backlogBytes || this.#store.unwrittenBytes > 2 * backlogBytes;
    const accepting = this.writable && !this.#draining && !swamped;
    const regrouped = raft.leader !== this.#lastLeader || this.members !== this.#lastMembers;
    if (accepting === this.accepting && !regrouped) return;
    this.accepting = accepting;
    this.#lastLeader = raft.leader;
    this.#lastMembers = this.members;
    if (regrouped) this.#parts.events.onRegrouped();
    this.#parts.events.onChanged();
  }

  /** Once Raft has agreed to `point`. `replace` closes the store and opens the snapshot in its place. */
  async restore(point: SnapshotPoint, replace: () => Promise<Store>): Promise<void> {
    this.#restoring = true;
    this.observe();
    this.#held.expire(Infinity);
    const store = await replace();
    assert(store.appliedIndex === point.index, 'a snapshot opens at its own index');
    store.onChange = this.#onChange;
    this.#store = store;
    this.#appliedIndex = point.index;
    this.raft.finishRestore(point);
    this.#restoring = false;
    this.observe();
  }

  /** Ends all waiting. The store is left with what is committed. */
  stop(): void {
    this.#restoring = true;
    this.accepting = false;
    if (this.leading) this.#leaveOffice();
    this.#held.expire(Infinity);
  }

  #closeBatch(): void {
    const hold = this.#open;
    if (hold === undefined) return;
    this.#open = undefined;
    const deadlineMs = this.#parts.clock.monotonicMs() + STALLED_COMMIT_MS;
    if (this.#store.stagedBytes === 0) {
      this.#held.addRead({ hold, deadlineMs, index: this.raft.log.lastIndex, read: this.raft.requestRead() });
      return;
    }
    // The commit of this entry also confirms the leadership under which the turn's reads were made.
    this.#propose();
    this.#held.addWrite({ hold, deadlineMs, index: this.#proposedIndex, term: this.#officeTerm });
  }

  #propose(): void {
    const records = this.#store.seal(this.raft.log.lastIndex + 1, this.#officeTerm);
    this.#proposedIndex = this.raft.propose(records);
    this.#uncommittedBytes += records.length;
  }

  #apply(): void {
    if (this.#appliedIndex >= this.raft.commitIndex || !this.readable) return;
    if (!this.leading && this.#store.unwrittenBytes > 2 * this.#parts.backlogBytes) return;
    // A leader's store has the records already, so committing them costs nothing, whatever their size.
    const entries = this.raft.committedEntries(this.#appliedIndex + 1, this.leading ? Infinity : APPLY_BYTES_PER_TURN);
    for (const entry of entries) {
      this.#applyEntry(entry);
      this.#appliedIndex = entry.index;
      this.#held.onApplied(entry);
      if (entry.kind === 'data' && entry.data.length === 0) this.#parts.events.onDigestMark(this);
    }
    if (this.#appliedIndex < this.raft.commitIndex) this.#parts.clock.endOfTurn(this.#parts.flushSoon);
  }

  #applyEntry({ index, term, kind, data }: Entry): void {
    if (kind !== 'data') {
      // Beneath uncommitted records the store cannot note it, and need not: the next entry takes it past.
      if (!this.speculative) this.#store.apply(index, term, NO_DATA);
    } else if (this.leading) {
      this.#store.commit(index);
      this.#uncommittedBytes -= data.length;
    } else {
      this.#store.apply(index, term, data);
    }
  }

  #leaveOffice(): void {
    this.#officeTerm = this.#proposedIndex = this.#uncommittedBytes = 0;
    this.accepting = false;
    this.#store.rollback();
    const open = this.#open;
    this.#open = undefined;
    open?.settle('lost');
    this.#held.onDeposed(this.#parts.clock.monotonicMs() + this.#parts.leaderWaitMs);
    this.#parts.events.onDeposed(this);
  }
}
