export interface RaftOptions {
  readonly id: string;
  readonly heartbeatTicks: number;
  /** In its place while the log stands still and the followers have been told that all of it is committed. */
  readonly idleHeartbeatTicks: number;
  /** A follower campaigns after between one and two times this much silence. */
  readonly electionTicks: number;
  /** Where in that range, as a number in [0, 1). */
  readonly timeoutFraction: (term: number) => number;
  /** One append ends with the entry that reaches this size. */
  readonly maxAppendBytes: number;
  /** No further append goes to a follower that has this much unacknowledged. */
  readonly maxInFlightBytes: number;
}

/** Why a leader will not do something. */
export interface Refusal {
  readonly reason: string;
  /** Whether the same request may succeed in a moment, with nobody doing anything. */
  readonly transient: boolean;
}
