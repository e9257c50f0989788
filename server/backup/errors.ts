import type { BackupErrorCode } from '../admin/backup.ts';

/** A failure whose code goes into the result. */
export class BackupError extends Error {
  readonly code: BackupErrorCode;

  constructor(code: BackupErrorCode, message: string) {
    super(message);
    this.code = code;
  }
}
