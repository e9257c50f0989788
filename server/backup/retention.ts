import { randomBytes } from 'node:crypto';
import type { BackupSummary, PruneResult } from '../admin/backup.ts';
import { type Archive, MANIFESTS, SEGMENTS } from './archive.ts';
import { BackupError } from './errors.ts';
import { segmentsOf, summaryOf } from './manifest.ts';
import { backupIdOf, isBackupId, isSegmentName } from './names.ts';
import { tidyDeletions, whileDeleting } from './notices.ts';
import { PARTIAL_SUFFIX } from './object-store.ts';
import { sideBySide } from './side-by-side.ts';

const DAY_MS = 86_400_000;

/** A backup stays if either rule keeps it. Without any, all stay. */
export interface Retention {
  readonly keep?: number | undefined;
  readonly keepDays?: number | undefined;
}

export function limitsAnything({ keep, keepDays }: Retention): boolean {
  return keep !== undefined || keepDays !== undefined;
}

/** `backups` are oldest first. Each cluster's are counted apart, and its newest always stays. */
export function expiredAmong(backups: readonly BackupSummary[], retention: Retention, nowMs: number): BackupSummary[] {
  if (!limitsAnything(retention)) return [];
  const { keep = 1, keepDays } = retention;
  const counts = new Map<string, number>();
  return backups
    .toReversed()
    .filter(({ clusterId, time }) => {
      const place = (counts.get(clusterId) ?? 0) + 1;
      counts.set(clusterId, place);
      return place > keep && (keepDays === undefined || nowMs - Date.parse(time) > keepDays * DAY_MS);
    })
    .reverse();
}

/** With `fresh`, a backup that has just been made, only its cluster's backups are deleted, and never it. */
export async function prune(
  archive: Archive,
  retention: Retention,
  signal: AbortSignal,
  fresh?: BackupSummary,
): Promise<PruneResult> {
  const backups: BackupSummary[] = [];
  for await (const manifest of archive.manifests()) {
    if (fresh === undefined || manifest.clusterId === fresh.clusterId) backups.push(summaryOf(manifest));
  }
  // Where a clock has gone back, the fresh backup is not the newest.
  const expired = expiredAmong(backups, retention, Date.now()).filter(({ id }) => id !== fresh?.id);
  for (const { id } of expired) await archive.store.remove(`${MANIFESTS}/${id}`);
  return { backups: expired.length, ...(await collectGarbage(archive, signal)) };
}

/** The backup's manifest may be damaged. */
export async function deleteBackup(archive: Archive, id: string, signal: AbortSignal): Promise<PruneResult> {
  if (!(await archive.backupIds()).includes(id)) {
    throw new BackupError('NO_BACKUP', `there is no backup ${id} in ${archive.store.location}`);
  }
  await archive.store.remove(`${MANIFESTS}/${id}`);
  return { backups: 1, ...(await collectGarbage(archive, signal)) };
}

/** Deletes what no manifest needs. A manifest that cannot be read may need anything, so it is an error. */
async function collectGarbage(archive: Archive, signal: AbortSignal): Promise<Omit<PruneResult, 'backups'>> {
  const garbage = await listDeletable(archive);
  const spareNeeded = async (): Promise<void> => {
    for await (const manifest of archive.manifests()) {
      for (const { name } of segmentsOf(manifest)) garbage.delete(`${SEGMENTS}/${name}`);
    }
  };
  await spareNeeded();
  const deleted = { segments: 0, sizeBytes: 0 };
  const id = backupIdOf(Date.now(), randomBytes(4).toString('hex'));
  const done =
    garbage.size === 0 ||
    (await whileDeleting(archive, id, [...garbage.keys()], async () => {
      // A backup may have ended since the first look.
      await spareNeeded();
      await sideBySide([...garbage], signal, async ([key, sizeBytes]) => {
        await archive.store.remove(key);
        deleted.segments++;
        deleted.sizeBytes += sizeBytes;
      });
    }));
  await tidyDeletions(archive);
  return { ...deleted, postponed: !done };
}

/** The size by key of each segment, and of each half-written object. Files that Firkin did not name are left alone. */
async function listDeletable({ store }: Archive): Promise<Map<string, number>> {
  const whole = (name: string): string => name.replace(PARTIAL_SUFFIX, '');
  const sizes = new Map<string, number>();
  for (const { name, sizeBytes } of await store.list(SEGMENTS)) {
    if (isSegmentName(whole(name))) sizes.set(`${SEGMENTS}/${name}`, sizeBytes);
  }
  for (const { name, sizeBytes } of await store.list(MANIFESTS)) {
    if (name !== whole(name) && isBackupId(whole(name))) sizes.set(`${MANIFESTS}/${name}`, sizeBytes);
  }
  return sizes;
}
