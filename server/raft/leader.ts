import { encodeConfiguration, NO_DATA, votersOf, type Configuration, type Entry } from '../wal/entry.ts';
import type { ShardLog } from '../wal/shard-log.ts';
import { refuseChange } from './membership.ts';
import type { Accepted, HeartbeatReply, Outbox, Rejected } from './messages.ts';
import type { RaftOptions, Refusal } from './options.ts';
import { Progress } from './progress.ts';
import { quorumOf, reachedByQuorum } from './quorum.ts';

/** The log is kept for a silent follower for this many election timeouts. */
const RETENTION_TIMEOUTS = 600;

/** One term of office. */
export class Leader {
  readonly byTransfer: boolean;
  readonly #log: ShardLog;
  readonly #options: RaftOptions;
  readonly #firstIndex: number;
  #followers: Progress[] = [];
  /** The followers that vote. */
  #voters: Progress[] = [];
  #votesItself = false;
  /** One number for each voter, reused. */
  #tally: number[] = [];
  /** Who is to be told, once the newest configuration commits, that it is not in it. */
  #departed: string[] = [];

  #commitIndex: number;
  #commitIndexAtTick = Infinity;
  #commitIndexAtBeat = 0;
  #ticks = 0;

  #requestedRead = 0;
  #sentRead = 0;
  #confirmedRead = 0;

  #successor: Progress | undefined;
  #transferTicks = 0;
  #takeOverDue = false;

  constructor(log: ShardLog, options: RaftOptions, commitIndex: number, byTransfer: boolean) {
    this.byTransfer = byTransfer;
    this.#log = log;
    this.#options = options;
    this.#commitIndex = commitIndex;
    this.#track(log.configuration.members);
    this.#firstIndex = this.append('noop', NO_DATA);
    this.heartbeat();
  }

  get commitIndex(): number {
    return this.#commitIndex;
  }

  get established(): boolean {
    return this.#commitIndex >= this.#firstIndex;
  }

  get confirmedRead(): number {
    return this.#confirmedRead;
  }

  get successor(): string | null {
    return this.#successor?.id ?? null;
  }

  /** Whether a committed configuration has taken its own vote away. */
  get retired(): boolean {
    return !this.#votesItself && this.#configurationCommitted;
  }

  /** Followers get twice their own timeout, so that a leader does not give up before they would. */
  get hasQuorum(): boolean {
    let count = this.#votesItself ? 1 : 0;
    for (const voter of this.#voters) if (voter.silentTicks < 2 * this.#options.electionTicks) count++;
    return count >= quorumOf(this.#tally.length);
  }

  /** The voter that could take over soonest. */
  get bestSuccessor(): string | null {
    const sound = this.#voters.filter((voter) => voter.sound);
    return sound.sort((a, b) => b.matchIndex - a.matchIndex)[0]?.id ?? null;
  }

  get #configurationCommitted(): boolean {
    return this.#commitIndex >= this.#log.configuration.index;
  }

  follower(id: string): Progress | undefined {
    for (const follower of this.#followers) if (follower.id === id) return follower;
    return undefined;
  }

  append(kind: Entry['kind'], data: Buffer): number {
    const index = this.#log.lastIndex + 1;
    this.#log.append({ index, term: this.#log.hardState.term, kind, data });
    return index;
  }

  reconfigure(next: Configuration): number | Refusal {
    // Without an entry of its own term, a leader cannot know that no rival configuration is about to win.
    if (!this.established) return { reason: 'the leader has only just been elected', transient: true };
    if (!this.#configurationCommitted) return { reason: 'another membership change is in progress', transient: true };
    if (this.#successor !== undefined) return { reason: 'leadership is being transferred', transient: true };
    const isLive = (id: string): boolean => id === this.#options.id || this.follower(id)?.live === true;
    const refusal = refuseChange(this.#log.configuration.members, next, isLive);
    if (refusal !== undefined) {
      // Early in a term, a voter that has not answered may only be a little slower than those that have.
      const early = this.#ticks < this.#options.electionTicks;
      const lacksOnlyAnswers = refuseChange(this.#log.configuration.members, next, () => true) === undefined;
      return { ...refusal, transient: early && lacksOnlyAnswers };
    }
    const before = this.#followers;
    this.#track(next);
    this.#departed.push(...before.filter((follower) => !this.#followers.includes(follower)).map(({ id }) => id));
    return this.append('configuration', encodeConfiguration(next));
  }

  transferTo(id: string): Refusal | undefined {
    const follower = this.follower(id);
    if (follower?.voter !== true) return { reason: `${id} is not a voter`, transient: false };
    if (!follower.live) return { reason: `${id} does not answer`, transient: !this.established };
    if (!follower.sound) return { reason: `${id} is repairing its data`, transient: true };
    if (this.#successor === follower) return undefined;
    this.#successor = follower;
    this.#transferTicks = 0;
    this.#takeOverDue = true;
    return undefined;
  }

  requestRead(read: number): void {
    this.#requestedRead = read;
    if (this.#voters.length === 0) this.#confirmedRead = read;
  }

  heartbeat(): void {
    this.#commitIndexAtBeat = this.#commitIndex;
    for (const follower of this.#followers) follower.heartbeatDue = true;
  }

  /** Returns whether there is something to send. */
  tick(): boolean {
    const { electionTicks, heartbeatTicks, idleHeartbeatTicks } = this.#options;
    let retained = Infinity;
    let delivered = this.#commitIndexAtTick;
    for (const follower of this.#followers) {
      follower.tick();
      if (follower.silentTicks < RETENTION_TIMEOUTS * electionTicks) retained = Math.min(retained, follower.matchIndex);
      if (follower.live) delivered = Math.min(delivered, follower.matchIndex);
    }
    this.#log.retainAfter(retained);
    this.#log.evict(delivered);

    if (this.#successor !== undefined) {
      this.#takeOverDue = true;
      if (++this.#transferTicks >= electionTicks) this.#successor = undefined;
    }
    const promoted = this.#promote();
    this.#commitIndexAtTick = this.#commitIndex;
    const intervalTicks = this.#commitIndexAtBeat === this.#log.lastIndex ? idleHeartbeatTicks : heartbeatTicks;
    const beat = ++this.#ticks % intervalTicks === 0 || this.#confirmedRead < this.#sentRead;
    if (beat) this.heartbeat();
    return this.#followers.length > 0 && (beat || promoted || this.#successor !== undefined);
  }

  step(from: string, message: Accepted | Rejected | HeartbeatReply): void {
    const follower = this.follower(from);
    if (follower?.hear(message.incarnation) !== true) return;
    switch (message.kind) {
      case 'accepted':
        follower.accept(Math.min(message.matchIndex, this.#log.lastIndex));
        this.advanceCommit();
        break;
      case 'rejected':
        follower.reject(message);
        break;
      case 'heartbeat-reply':
        follower.recovering = message.recovering;
        follower.wantsSnapshot = message.wantsSnapshot;
        follower.askIfStalled();
        if (message.read > follower.read) {
          follower.read = message.read;
          this.#confirmReads();
        }
    }
  }

  advanceCommit(): void {
    const index = Math.min(this.#agreed('matchIndex', this.#log.syncedIndex), this.#log.applicableIndex);
    // An entry of an earlier term can be on a majority and still be replaced. It commits with the first of this term.
    if (index >= this.#firstIndex && index > this.#commitIndex) this.#commitIndex = index;
  }

  flush(outbox: Outbox): void {
    const { term } = this.#log.hardState;
    const { lastIndex } = this.#log;
    const commitIndex = this.#commitIndex;
    if (this.#sentRead < this.#requestedRead) this.#startReadRound();
    const read = this.#sentRead;
    for (const follower of this.#followers) {
      follower.replicate(outbox, commitIndex);
      if (!follower.heartbeatDue) continue;
      follower.heartbeatDue = false;
      const { id, incarnation, matchIndex } = follower;
      outbox.send(id, { kind: 'heartbeat', term, incarnation, matchIndex, commitIndex, lastIndex, read });
    }
    if (this.#takeOverDue && this.#successor?.matchIndex === lastIndex) {
      this.#takeOverDue = false;
      outbox.send(this.#successor.id, { kind: 'take-over', term });
    }
    if (this.#departed.length > 0 && this.#configurationCommitted) {
      const { index } = this.#log.configuration;
      for (const id of this.#departed.splice(0)) outbox.send(id, { kind: 'removed', index });
    }
  }

  /** Asks only as many voters as a quorum needs, those first that answered last time. `tick` asks the rest. */
  #startReadRound(): void {
    this.#sentRead = this.#requestedRead;
    const needed = quorumOf(this.#tally.length) - (this.#votesItself ? 1 : 0);
    for (let position = 0; position < needed; position++) {
      const voters = this.#voters;
      for (let other = position + 1; other < voters.length; other++) {
        const voter = voters[other];
        if (voter.read <= voters[position].read) continue;
        voters[other] = voters[position];
        voters[position] = voter;
      }
      voters[position].heartbeatDue = true;
    }
  }

  #confirmReads(): void {
    this.#confirmedRead = Math.max(this.#confirmedRead, this.#agreed('read', this.#requestedRead));
  }

  #agreed(field: 'matchIndex' | 'read', own: number): number {
    let count = 0;
    for (const voter of this.#voters) this.#tally[count++] = field === 'read' ? voter.read : voter.matchIndex;
    if (this.#votesItself) this.#tally[count] = own;
    return reachedByQuorum(this.#tally);
  }

  /** A learner has caught up when it holds what was committed a tick ago. Under load it may never hold more. */
  #promote(): boolean {
    if (this.#voters.length === this.#followers.length) return false;
    const { members } = this.#log.configuration;
    const ready = members.find(({ id, role }) => {
      const follower = role === 'promotable' ? this.follower(id) : undefined;
      return follower?.sound === true && follower.matchIndex >= this.#commitIndexAtTick;
    });
    if (ready === undefined) return false;
    const next = members.map((peer) => (peer === ready ? { ...peer, role: 'voter' as const } : peer));
    return typeof this.reconfigure(next) === 'number';
  }

  #track(configuration: Configuration): void {
    const voters = votersOf(configuration);
    this.#followers = configuration
      .filter(({ id }) => id !== this.#options.id)
      .map(({ id }) => this.follower(id) ?? new Progress(id, this.#log, this.#options));
    for (const follower of this.#followers) follower.voter = voters.includes(follower.id);
    this.#voters = this.#followers.filter((follower) => follower.voter);
    this.#votesItself = voters.includes(this.#options.id);
    this.#tally = voters.map(() => 0);
    this.#confirmReads();
  }
}
