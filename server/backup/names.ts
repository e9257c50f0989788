// The names of objects. See docs/formats/backup.md.

const BACKUP_ID = /^\d{8}T\d{6}\.\d{3}Z-[0-9a-f]{8}$/;
const SHA256 = /^[0-9a-f]{64}$/;
const SHA256_DIGITS = 64;

/** `random` is hexadecimal. */
export function backupIdOf(timeMs: number, random: string): string {
  return `${new Date(timeMs).toISOString().replace(/[-:]/g, '')}-${random.slice(0, 8)}`;
}

export function isBackupId(text: string): boolean {
  return BACKUP_ID.test(text);
}

/** With the ID of the backup that uploads it, so that a name, once deleted, never comes back. */
export function segmentNameOf(sha256: string, backupId: string): string {
  return `${sha256}-${backupId}`;
}

export function sha256InName(name: string): string {
  return name.slice(0, SHA256_DIGITS);
}

export function isSegmentName(name: string): boolean {
  return SHA256.test(sha256InName(name)) && name[SHA256_DIGITS] === '-' && isBackupId(name.slice(SHA256_DIGITS + 1));
}
