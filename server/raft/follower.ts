import type { SnapshotPoint } from '../wal/entry.ts';
import type { ShardLog } from '../wal/shard-log.ts';
import type { Accepted, Append, Heartbeat, HeartbeatReply, Rejected } from './messages.ts';

/** The receiving end of replication: how far this member's log is known to be its leader's, and to be committed. */
export class Follower {
  readonly #log: ShardLog;
  commitIndex: number;
  leaderCommitIndex = 0;
  wantsSnapshot = false;
  /**
   * The leader lacks entries that were committed here. That takes every voter losing them, in a power cut without
   * synced writes or to a forced new cluster. Only a snapshot undoes what the store has applied.
   */
  #diverged = false;

  /** The log equals that of this term's leader up to here. */
  #verifiedIndex = 0;
  #acknowledgedIndex = 0;
  #answerDue = false;
  /** The end of the leader's log once it knew of this member's loss. Nothing acknowledged before lies beyond it. */
  #recoveredIndex = Infinity;

  constructor(log: ShardLog, commitIndex: number) {
    this.#log = log;
    this.commitIndex = commitIndex;
  }

  get diverged(): boolean {
    return this.#diverged;
  }

  startTerm(): void {
    this.#verifiedIndex = this.#acknowledgedIndex = this.leaderCommitIndex = 0;
    this.#answerDue = false;
    this.#recoveredIndex = Infinity;
  }

  /** A success is answered later, by `takeAcknowledgement`. */
  append(message: Append): Rejected | undefined {
    const log = this.#log;
    const { previousIndex, previousTerm, entries } = message;
    if (this.#diverged || this.#contradictsCommitted(message)) {
      this.wantsSnapshot = this.#diverged = true;
      return undefined;
    }
    if (previousIndex < log.baseIndex) return this.#reject(message, log.baseIndex);
    if (log.termAt(previousIndex) !== previousTerm) {
      return this.#reject(message, Math.max(this.commitIndex, log.lastIndexUpTo(previousIndex - 1, previousTerm)));
    }
    for (const entry of entries) if (log.termAt(entry.index) !== entry.term) log.append(entry);
    const lastIndex = previousIndex + entries.length;
    if (entries.length === 0 || lastIndex <= this.#acknowledgedIndex) this.#answerDue = true;
    this.#learn(lastIndex, message.commitIndex);
    return undefined;
  }

  /** The answer promises nothing about the disk, so it waits for no sync. */
  heartbeat(message: Heartbeat): HeartbeatReply {
    const { term, incarnation, loss } = this.#log.hardState;
    const known = message.incarnation === incarnation;
    if (known) this.#recoveredIndex = Math.min(this.#recoveredIndex, message.lastIndex);
    this.#learn(known ? Math.min(message.matchIndex, this.#log.lastIndex) : 0, message.commitIndex);
    const { wantsSnapshot } = this;
    return {
      kind: 'heartbeat-reply',
      term,
      incarnation,
      read: message.read,
      recovering: loss !== 'none',
      wantsSnapshot,
    };
  }

  /** Draws the conclusions from what is verified and what is synced. */
  advance(): void {
    const log = this.#log;
    const committed = Math.min(this.leaderCommitIndex, this.#verifiedIndex, log.applicableIndex);
    if (committed > this.commitIndex) this.commitIndex = committed;
    if (log.hardState.loss !== 'none' && this.#matchIndex >= this.#recoveredIndex) log.saveHardState({ loss: 'none' });
  }

  get hasAcknowledgement(): boolean {
    return (this.#answerDue || this.#matchIndex > this.#acknowledgedIndex) && this.#log.stateSynced;
  }

  /** One answer covers every append since the last. */
  takeAcknowledgement(): Accepted {
    const { term, incarnation } = this.#log.hardState;
    this.#answerDue = false;
    this.#acknowledgedIndex = this.#matchIndex;
    return { kind: 'accepted', term, incarnation, matchIndex: this.#acknowledgedIndex };
  }

  accepts(snapshot: SnapshotPoint): boolean {
    if (this.#diverged) return true;
    return this.wantsSnapshot ? snapshot.index >= this.#log.baseIndex : snapshot.index > this.commitIndex;
  }

  restore(snapshot: SnapshotPoint): void {
    this.#log.continueFrom(snapshot);
    this.commitIndex = this.#diverged ? snapshot.index : Math.max(this.commitIndex, snapshot.index);
    this.wantsSnapshot = this.#diverged = false;
  }

  get #matchIndex(): number {
    return Math.min(this.#verifiedIndex, this.#log.syncedIndex);
  }

  #learn(verifiedIndex: number, commitIndex: number): void {
    this.#verifiedIndex = Math.max(this.#verifiedIndex, verifiedIndex);
    this.leaderCommitIndex = Math.max(this.leaderCommitIndex, commitIndex);
    this.advance();
  }

  #reject({ term, previousIndex }: Append, hintIndex: number): Rejected {
    const { incarnation } = this.#log.hardState;
    return {
      kind: 'rejected',
      term,
      incarnation,
      previousIndex,
      hintIndex,
      hintTerm: this.#log.termAt(hintIndex) ?? 0,
    };
  }

  #contradictsCommitted({ previousIndex, previousTerm, entries }: Append): boolean {
    const log = this.#log;
    if (previousIndex > this.commitIndex) return false;
    if (previousIndex < log.baseIndex) return previousTerm > log.state.base.term;
    // Two logs that agree at an index agree up to it, so the last committed entry of the message settles it.
    const count = Math.min(entries.length, this.commitIndex - previousIndex);
    return log.termAt(previousIndex + count) !== (count === 0 ? previousTerm : entries[count - 1].term);
  }
}
