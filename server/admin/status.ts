/** The reply to `FIRKIN STATUS`: one member's view of itself and of each Raft group. */
export interface MemberStatus {
  readonly id: string;
  /** Null while the member is blank. */
  readonly clusterId: string | null;
  readonly state: MemberState;
  /** The peer address that it advertises; null without a peer port. */
  readonly address: string | null;
  readonly version: string;
  /** What `/readyz` answers: every shard has a known leader, and this member has caught up with it. */
  readonly ready: boolean;
  /** The IDs of the members that it has a link to. */
  readonly linked: readonly string[];
  /** Empty while the member is blank. */
  readonly shards: readonly ShardStatus[];
  /** What is in force for new connections: at the TLS port, and between members. Each is absent without TLS. */
  readonly tls?: { readonly client?: CertificateStatus; readonly peer?: CertificateStatus };
}

/** A fingerprint is the SHA-256 of a certificate's DER bytes, in lower-case hex. Times are milliseconds since 1970. */
export interface CertificateStatus {
  readonly fingerprint: string;
  readonly expiresMs: number;
  /** The CAs that the other end's certificate is checked against, in the order of their file. */
  readonly authorities: readonly { readonly fingerprint: string; readonly expiresMs: number }[];
}

export type MemberState = 'blank' | 'serving' | 'stopping' | 'removed';

export type MemberRole = 'voter' | 'promotable' | 'non_voter';

export interface ShardStatus {
  readonly shard: number;
  /** A member's ID, or null if none is known. */
  readonly leader: string | null;
  readonly term: number;
  readonly commitIndex: number;
  readonly appliedIndex: number;
  readonly members: readonly GroupMember[];
  readonly storage: StorageStatus;
  readonly compaction: CompactionStatus;
  /** Present while this member receives a snapshot of the shard. */
  readonly snapshot?: { readonly receivedBytes: number; readonly totalBytes: number };
}

export interface GroupMember {
  readonly id: string;
  readonly role: MemberRole;
  readonly address: string;
  /** Only the leader knows these: the last entry that the member holds, and whether it answered of late. */
  readonly matchIndex?: number;
  readonly live?: boolean;
  /** Present while this member sends it a snapshot. */
  readonly snapshot?: { readonly sentBytes: number; readonly totalBytes: number };
}

export interface StorageStatus {
  /** Live records, the elements of collections included. */
  readonly records: number;
  readonly segments: number;
  readonly liveBytes: number;
  readonly deadBytes: number;
}

/** Compaction on this member. The counts survive a restart. */
export interface CompactionStatus {
  /** `running` from the moment that `FIRKIN COMPACT` replies, also while the shard waits for its turn. */
  readonly state: 'idle' | 'running';
  /** Of the current run, from 0 to 1. */
  readonly progress: number;
  readonly completedRuns: number;
  /** By all runs together. */
  readonly reclaimedBytes: number;
  /** Milliseconds since 1970, or null before the first run. */
  readonly lastStartedMs: number | null;
  readonly lastFinishedMs: number | null;
}
