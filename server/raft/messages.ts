import type { Entry } from '../wal/entry.ts';

/** A `trial` is a pre-vote: it asks about the term after the sender's, and changes nothing. */
export const CAMPAIGNS = ['trial', 'election', 'transfer'] as const;
export type Campaign = (typeof CAMPAIGNS)[number];

/** `unsure` is a yes from a member that may have lost entries in a power cut. */
export const VERDICTS = ['no', 'yes', 'unsure'] as const;
export type Verdict = (typeof VERDICTS)[number];

export interface VoteRequest {
  readonly kind: 'vote-request';
  /** The term that the sender wants to lead. */
  readonly term: number;
  readonly campaign: Campaign;
  readonly lastIndex: number;
  readonly lastTerm: number;
}

export interface Vote {
  readonly kind: 'vote';
  /** The voter's term after a no, and otherwise the term asked for. */
  readonly term: number;
  readonly campaign: Campaign;
  readonly verdict: Verdict;
}

/** Without entries it asks whether the logs match at `previousIndex`. */
export interface Append {
  readonly kind: 'append';
  readonly term: number;
  readonly previousIndex: number;
  readonly previousTerm: number;
  readonly commitIndex: number;
  readonly entries: readonly Entry[];
}

export interface Accepted {
  readonly kind: 'accepted';
  readonly term: number;
  readonly incarnation: number;
  /** The follower's synced log equals the leader's up to here. */
  readonly matchIndex: number;
}

export interface Rejected {
  readonly kind: 'rejected';
  readonly term: number;
  readonly incarnation: number;
  readonly previousIndex: number;
  /** An entry of the follower's near which to try next. */
  readonly hintIndex: number;
  readonly hintTerm: number;
}

export interface Heartbeat {
  readonly kind: 'heartbeat';
  readonly term: number;
  /** The follower's, as far as the leader knows. `matchIndex` holds only for that incarnation. */
  readonly incarnation: number;
  readonly matchIndex: number;
  readonly commitIndex: number;
  readonly lastIndex: number;
  readonly read: number;
}

export interface HeartbeatReply {
  readonly kind: 'heartbeat-reply';
  readonly term: number;
  readonly incarnation: number;
  readonly read: number;
  readonly recovering: boolean;
  readonly wantsSnapshot: boolean;
}

/** From a leader to its successor: campaign now. */
export interface TakeOver {
  readonly kind: 'take-over';
  readonly term: number;
}

/** From a member that hears no leader: "I was a member at `index`. Am I still?" */
export interface Inquiry {
  readonly kind: 'inquiry';
  readonly index: number;
}

/** The committed configuration at `index` does not have the receiver. That is true in any term. */
export interface Removed {
  readonly kind: 'removed';
  readonly index: number;
}

/** Any message may be lost, doubled or overtaken. Only `append` can be large. */
export type Message =
  VoteRequest | Vote | Append | Accepted | Rejected | Heartbeat | HeartbeatReply | TakeOver | Inquiry | Removed;

/** Where `Raft.flush` puts its output. Neither method may call back into the group. */
export interface Outbox {
  send(to: string, message: Message): void;
  /** Asks for a snapshot to be streamed. It is not asked for again before `snapshotEnded`, or a new term. */
  sendSnapshot(to: string): void;
}
