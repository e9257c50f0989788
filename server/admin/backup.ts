/** What `firkin backup` and `firkin restore` give with `--json` or `--result-file`. docs/backup.md describes it. */

export interface BackupSummary {
  /** IDs sort by time. */
  readonly id: string;
  /** The instant that the backup shows, by its member's clock, in ISO 8601. */
  readonly time: string;
  readonly clusterId: string;
  readonly memberId: string;
  readonly shards: number;
  readonly segments: number;
  readonly sizeBytes: number;
}

/** What was deleted. */
export interface PruneResult {
  readonly backups: number;
  readonly segments: number;
  readonly sizeBytes: number;
  /** True if segments were left for the next time, because a backup was running. */
  readonly postponed: boolean;
}

export interface BackupResult extends BackupSummary {
  readonly uploadedSegments: number;
  readonly uploadedBytes: number;
  readonly durationMs: number;
  /** With a retention, one of these two is set. */
  readonly pruned?: PruneResult;
  readonly pruneError?: string;
}

export type RestoreResult =
  | { readonly restored: true; readonly clusterId: string; readonly memberId: string; readonly backup: BackupSummary }
  | { readonly restored: false };

export type BackupErrorCode = 'MEMBER' | 'STORAGE' | 'NO_BACKUP' | 'DAMAGED' | 'NOT_EMPTY' | 'FAILED';

export interface BackupFailure {
  readonly error: { readonly code: BackupErrorCode; readonly message: string };
}
