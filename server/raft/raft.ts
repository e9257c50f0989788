import { assert } from '../host/assert.ts';
import { votersOf, type Configuration, type Entry, type SnapshotPoint } from '../wal/entry.ts';
import type { ShardLog } from '../wal/shard-log.ts';
import { compareLogs, Election, judge, mayStand } from './election.ts';
import { Follower } from './follower.ts';
import { Leader } from './leader.ts';
import { Mailbox } from './mailbox.ts';
import type { Append, Campaign, Heartbeat, Message, Outbox, TakeOver, Vote, VoteRequest } from './messages.ts';
import type { RaftOptions, Refusal } from './options.ts';
import type { Progress } from './progress.ts';
import { Standing } from './standing.ts';

export type RaftState = 'follower' | 'pre-candidate' | 'candidate' | 'leader';
export type FollowerView = Readonly<Pick<Progress, 'matchIndex' | 'live' | 'sound' | 'sendingSnapshot'>>;

const NOT_LEADER: Refusal = { reason: 'this member is not the leader', transient: true };
/** The ticks between one voter's campaign and the next one's, when all have seen their leader go. */
const STAGGER_TICKS = 2;

/**
 * One member's part in one group. Ticks, messages and proposals go in; changes to the log and messages come out.
 *
 * At the end of each turn call `flush` if `hasOutput`, and then flush the WAL. Call `synced` when the log has been
 * synced. Any call may change `state`, `term` and `commitIndex`.
 */
export class Raft {
  readonly log: ShardLog;
  /** Elections that this member has stood in, not counting pre-votes, and terms whose leader it has come to know. */
  readonly counters = { elections: 0, leaders: 0 };
  readonly #options: RaftOptions;
  readonly #follower: Follower;
  readonly #mailbox: Mailbox;
  readonly #standing: Standing;
  #election: Election | undefined;
  #office: Leader | undefined;
  #officeHasOutput = false;
  #leader: string | null = null;
  #lastLedTerm = 0;
  #silentTicks = 0;
  #timeoutTicks = 0;
  #lastRead = 0;
  #commitIndexAtTick = 0;

  /** `log` has been reconciled with a store that is at `appliedIndex`. */
  constructor(log: ShardLog, appliedIndex: number, options: RaftOptions) {
    this.log = log;
    this.#options = options;
    this.#follower = new Follower(log, Math.max(log.baseIndex, Math.min(appliedIndex, log.lastIndex)));
    this.#mailbox = new Mailbox(log);
    this.#standing = new Standing(options.id, log, this.#mailbox);
    this.#follow(null);
    const voters = votersOf(this.configuration);
    if (voters.length === 1 && voters[0] === options.id) this.#campaign('election');
  }

  get state(): RaftState {
    if (this.#office !== undefined) return 'leader';
    if (this.#election === undefined) return 'follower';
    return this.#election.request.campaign === 'trial' ? 'pre-candidate' : 'candidate';
  }

  get term(): number {
    return this.log.hardState.term;
  }

  get leader(): string | null {
    return this.#leader;
  }

  get commitIndex(): number {
    return (this.#office ?? this.#follower).commitIndex;
  }

  /** The highest that this term's leader has told of. */
  get leaderCommitIndex(): number {
    return this.#office?.commitIndex ?? this.#follower.leaderCommitIndex;
  }

  /** The newest, which holds from the moment it is in the log. */
  get configuration(): Configuration {
    return this.log.configuration.members;
  }

  /** Whether this member leads, and an entry of its term has committed. */
  get established(): boolean {
    return this.#office?.established ?? false;
  }

  get electedByTransfer(): boolean {
    return this.#office?.byTransfer ?? false;
  }

  /** The member to which leadership is being transferred. */
  get successor(): string | null {
    return this.#office?.successor ?? null;
  }

  get bestSuccessor(): string | null {
    return this.#office?.bestSuccessor ?? null;
  }

  /** The highest number from `requestRead` for which a quorum has confirmed this term's leadership. */
  get confirmedRead(): number {
    return this.#office?.confirmedRead ?? 0;
  }

  get wantsSnapshot(): boolean {
    return this.#follower.wantsSnapshot;
  }

  /** Whether this member has learned, since it started, that its removal is committed. */
  get removed(): boolean {
    return this.#standing.removed;
  }

  get hasOutput(): boolean {
    return this.#officeHasOutput || this.#mailbox.hasOutput || this.#acknowledges;
  }

  get #acknowledges(): boolean {
    return this.#leader !== null && this.#follower.hasAcknowledgement;
  }

  follower(id: string): FollowerView | undefined {
    return this.#office?.follower(id);
  }

  /** The committed entries from `first` on, ending with the one that reaches `maxBytes`. */
  committedEntries(first: number, maxBytes: number): Entry[] {
    return this.log.entries(first, this.commitIndex, maxBytes);
  }

  /** For a leader. It keeps `data`, and returns the entry's index. A transfer waits for proposals to stop. */
  propose(data: Buffer): number {
    return this.#lead().append('data', data);
  }

  /** For a leader. A read that began before this call is linearizable once `confirmedRead` reaches the result. */
  requestRead(): number {
    this.#lead().requestRead(++this.#lastRead);
    return this.#lastRead;
  }

  /** Returns the index of the entry. The change is made once that index commits in the present term. */
  proposeConfiguration(next: Configuration): number | Refusal {
    return this.#office === undefined ? NOT_LEADER : this.#lead().reconfigure(next);
  }

  /** The attempt is given up after an election timeout. */
  transferTo(id: string): Refusal | undefined {
    if (this.#office === undefined) return NOT_LEADER;
    return id === this.#options.id ? undefined : this.#lead().transferTo(id);
  }

  heartbeatNow(): void {
    if (this.#office !== undefined) this.#lead().heartbeat();
  }

  /** What was in flight to the peer may be lost. */
  peerReconnected(id: string): void {
    const follower = this.#office?.follower(id);
    if (follower === undefined) return;
    follower.probe(this.log.lastIndex);
    follower.heartbeatDue = this.#officeHasOutput = true;
  }

  /** The link to the leader closed. If the leader is well, the other voters refuse the pre-vote that follows. */
  leaderUnreachable(): void {
    if (this.#office !== undefined || this.#leader === null) return;
    const rivals = votersOf(this.configuration).filter((id) => id !== this.#leader);
    this.#leader = null;
    this.#campaignWithin(1 + STAGGER_TICKS * Math.max(0, rivals.indexOf(this.#options.id)));
  }

  /** The store is damaged, or behind the log's base. A leader hands over first, if it can. */
  requestSnapshot(): void {
    this.#follower.wantsSnapshot = true;
  }

  /** The transfer that `sendSnapshot` asked for is over, well or badly. The follower's log tells which. */
  snapshotEnded(to: string): void {
    if (this.#office !== undefined) this.#lead().follower(to)?.snapshotEnded();
  }

  /** Whether a snapshot offered by `from`, as the leader of `term`, is of use. */
  acceptsSnapshot(from: string, term: number, snapshot: SnapshotPoint): boolean {
    if (term < this.term) return false;
    this.#hearLeader(from, term);
    return this.#follower.accepts(snapshot);
  }

  /**
   * Asks again, once the files have arrived. If true: stop applying, await `Wal.sync`, replace the store, and call
   * `finishRestore`. A crash anywhere in between is mended by `ShardLog.reconcile`.
   */
  beginRestore(from: string, term: number, snapshot: SnapshotPoint): boolean {
    if (!this.acceptsSnapshot(from, term, snapshot)) return false;
    this.log.expectSnapshot(snapshot);
    return true;
  }

  /** The store is now at `snapshot`, which may be before `commitIndex`. */
  finishRestore(snapshot: SnapshotPoint): void {
    if (this.state !== 'follower') this.#follow(null);
    this.#follower.restore(snapshot);
  }

  tick(): void {
    const office = this.#office;
    if (office === undefined) {
      this.log.evict(this.#commitIndexAtTick);
      this.#commitIndexAtTick = this.commitIndex;
      if (++this.#silentTicks < this.#timeoutTicks) return;
      this.#follow(null);
      this.#standing.inquire();
      this.#campaign('trial');
      return;
    }
    if (office.tick()) this.#officeHasOutput = true;
    if (!office.hasQuorum) this.#follow(null);
    else if (this.wantsSnapshot && office.successor === null) this.transferTo(office.bestSuccessor ?? this.#options.id);
  }

  step(from: string, message: Message): void {
    switch (message.kind) {
      case 'append':
      case 'heartbeat':
      case 'take-over':
        this.#obey(from, message);
        break;
      case 'accepted':
      case 'rejected':
      case 'heartbeat-reply':
        if (message.term > this.term) this.#enterTerm(message.term);
        else if (message.term === this.term && this.#office !== undefined) this.#lead().step(from, message);
        break;
      case 'vote-request':
        this.#answerCandidate(from, message);
        break;
      case 'vote':
        this.#countVote(from, message);
        break;
      case 'inquiry':
        this.#standing.answer(from, message, this.commitIndex);
        break;
      case 'removed':
        this.#standing.noteRemoval(message.index);
    }
  }

  synced(): void {
    for (const vote of this.#mailbox.release(this.#options.id)) this.step(this.#options.id, vote);
    if (this.#office === undefined) this.#follower.advance();
    else this.#lead().advanceCommit();
  }

  flush(outbox: Outbox): void {
    this.#officeHasOutput = false;
    this.#mailbox.flush(outbox);
    if (this.#office?.retired === true) this.#retire(this.#office, outbox);
    else if (this.#office !== undefined) this.#office.flush(outbox);
    else if (this.#leader !== null && this.#acknowledges)
      outbox.send(this.#leader, this.#follower.takeAcknowledgement());
  }

  #lead(): Leader {
    assert(this.#office !== undefined, 'only a leader is asked to lead');
    this.#officeHasOutput = true;
    return this.#office;
  }

  #retire(office: Leader, outbox: Outbox): void {
    office.heartbeat();
    office.flush(outbox);
    const successor = office.bestSuccessor;
    if (successor !== null) outbox.send(successor, { kind: 'take-over', term: this.term });
    this.#standing.noteRemoval(this.log.configuration.index);
    this.#follow(null);
  }

  #obey(from: string, message: Append | Heartbeat | TakeOver): void {
    if (message.term < this.term) {
      const { term, incarnation } = this.log.hardState;
      // The term in this answer deposes the sender.
      this.#mailbox.send(from, { kind: 'accepted', term, incarnation, matchIndex: 0 });
      return;
    }
    this.#hearLeader(from, message.term);
    if (message.kind === 'take-over') {
      this.#campaign('transfer');
      return;
    }
    this.#standing.noteReplication(message.commitIndex);
    const answer = message.kind === 'append' ? this.#follower.append(message) : this.#follower.heartbeat(message);
    if (answer !== undefined) this.#mailbox.send(from, answer);
  }

  #hearLeader(from: string, term: number): void {
    if (term > this.term) this.#enterTerm(term);
    assert(this.#office === undefined, 'a term has one leader');
    if (this.#leader === from) this.#silentTicks = 0;
    else this.#follow(from);
  }

  #answerCandidate(from: string, request: VoteRequest): void {
    const { campaign } = request;
    const loyal = this.#leader !== null && this.#silentTicks < this.#options.electionTicks;
    if (loyal && campaign !== 'transfer') return;
    if (campaign !== 'trial' && request.term > this.term) this.#enterTerm(request.term);
    const verdict = judge(from, request, this.log);
    const lead = compareLogs(request, this.log);
    if (verdict === 'no') {
      // Someone else misses the leader too, and this member has the better log.
      if (lead < 0 && this.state !== 'candidate' && !this.wantsSnapshot) this.#campaignWithin(STAGGER_TICKS);
      this.#mailbox.send(from, { kind: 'vote', term: this.term, campaign, verdict });
    } else if (campaign === 'trial') {
      // Of two that try at once, one gives way, or they would split the vote.
      if (this.state === 'pre-candidate' && (lead > 0 || from < this.#options.id)) this.#election = undefined;
      this.#mailbox.send(from, { kind: 'vote', term: request.term, campaign, verdict });
    } else {
      this.log.saveHardState({ vote: from });
      this.#follow(null);
      this.#mailbox.sendWhenSynced(from, { kind: 'vote', term: request.term, campaign, verdict });
    }
  }

  #campaign(campaign: Campaign): void {
    const { id } = this.#options;
    if (this.removed || this.#follower.diverged || !mayStand(id, this.log, this.commitIndex)) return;
    const election = new Election(this.log, campaign);
    const { request } = election;
    const vote: Vote = { kind: 'vote', term: request.term, campaign, verdict: judge(id, request, this.log) };
    if (campaign !== 'trial') this.#enterTerm(request.term, id);
    if (campaign !== 'trial') this.counters.elections++;
    this.#election = election;
    for (const voter of election.voters) {
      if (voter === id) continue;
      if (campaign === 'trial') this.#mailbox.send(voter, request);
      else this.#mailbox.sendWhenSynced(voter, request);
    }
    // Even a sole voter must not lead a term that a crash could make it lead again.
    if (campaign === 'trial') this.#countVote(id, vote);
    else this.#mailbox.sendWhenSynced(id, vote);
  }

  #countVote(from: string, { term, campaign, verdict }: Vote): void {
    if (verdict === 'no') {
      if (term > this.term) this.#enterTerm(term);
      return;
    }
    const election = this.#election;
    if (election?.request.term !== term || election.request.campaign !== campaign) return;
    if (!election.count(from, verdict)) return;
    if (campaign === 'trial') this.#campaign('election');
    else this.#takeOffice(campaign === 'transfer');
  }

  #takeOffice(byTransfer: boolean): void {
    // Whatever this log lacks is gone from the group, so there is nothing left to repair.
    if (this.log.hardState.loss !== 'none') this.log.saveHardState({ loss: 'none' });
    this.#follow(this.#options.id);
    this.#office = new Leader(this.log, this.#options, this.commitIndex, byTransfer);
    this.#officeHasOutput = true;
  }

  #enterTerm(term: number, vote: string | null = null): void {
    this.log.saveHardState({ term, vote });
    this.#follower.startTerm();
    this.#follow(null);
  }

  #follow(leader: string | null): void {
    this.#follower.commitIndex = this.commitIndex;
    this.#office = this.#election = undefined;
    this.#leader = leader;
    if (leader !== null && this.term > this.#lastLedTerm) {
      this.#lastLedTerm = this.term;
      this.counters.leaders++;
    }
    this.log.retainAfter(Infinity);
    const { electionTicks, timeoutFraction } = this.#options;
    this.#silentTicks = 0;
    // A member with a bad store lets the others go first, but stands in the end: its log may be the only one that wins.
    this.#timeoutTicks = Math.floor(electionTicks * ((this.wantsSnapshot ? 3 : 1) + timeoutFraction(this.term)));
  }

  #campaignWithin(ticks: number): void {
    this.#leader = null;
    this.#timeoutTicks = Math.min(this.#timeoutTicks, this.#silentTicks + ticks);
  }
}
