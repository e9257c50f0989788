/**
 * How backups and deletions keep out of each other's way, with no lock and no conditional write. Each posts a notice
 * and only then looks for the other's, so of any two at least one sees the other.
 *
 * - A backup that sees a deletion's notice does not use the segments named there. It never waits.
 * - A deletion that sees a backup's notice deletes nothing.
 *
 * A backup's notice that has gone stale is taken down, and a backup that finds its notice gone fails. So the clock
 * decides only who gives way.
 */
import { z } from 'zod';
import { type Archive, SEGMENTS } from './archive.ts';
import { BackupError } from './errors.ts';
import type { Document } from './manifest.ts';
import { isBackupId } from './names.ts';
import { PARTIAL_SUFFIX } from './object-store.ts';

const RUNNING = 'running';
const DELETING = 'deleting';
/** The notice itself is written once, so that a backup cannot put back one that was taken down. */
const HEARTBEAT_SUFFIX = '.alive';
const HEARTBEAT_MS = 60_000;
const STALE_MS = 10 * HEARTBEAT_MS;

const RUNNING_NOTICE: Document<object> = { format: { magic: 'FKNBKRUN', version: 1 }, schema: z.object({}) };
const DELETING_NOTICE: Document<string[]> = { format: { magic: 'FKNBKDEL', version: 1 }, schema: z.array(z.string()) };

export interface RunningBackup {
  /** The keys that this backup may not rely on, though the location has them now. */
  readonly doomed: ReadonlySet<string>;
  /** Rejects if segments may have been deleted under it. */
  confirm(): Promise<void>;
}

/** While `work` runs, what it uploads and what it finds outside `doomed` stays. */
export async function whileRunning<T>(
  archive: Archive,
  id: string,
  work: (running: RunningBackup) => Promise<T>,
): Promise<T> {
  const notice = `${RUNNING}/${id}`;
  const heartbeat = notice + HEARTBEAT_SUFFIX;
  // A lost heartbeat shows in `confirm`, and a notice that stays goes stale.
  const ignore = (): void => undefined;
  await archive.writeDocument(RUNNING_NOTICE, notice, {});
  let beating: Promise<void> | undefined;
  const timer = setInterval(() => {
    beating ??= archive
      .writeDocument(RUNNING_NOTICE, heartbeat, {})
      .catch(ignore)
      .finally(() => (beating = undefined));
  }, HEARTBEAT_MS);
  try {
    const doomed = new Set([...(await deletions(archive)).values()].flat());
    const confirm = async (): Promise<void> => {
      if ((await archive.readDocument(RUNNING_NOTICE, notice)) !== undefined) return;
      throw new BackupError('STORAGE', `${archive.pathOf(notice)} was removed: this backup was taken for dead`);
    };
    return await work({ doomed, confirm });
  } finally {
    clearInterval(timer);
    await beating;
    await Promise.all([heartbeat, notice].map((key) => archive.store.remove(key).catch(ignore)));
  }
}

/**
 * Runs `work`, unless a backup is running, and says whether it did. From then on no backup comes to rely on any of
 * `keys`, and each that has done so has written its manifest.
 */
export async function whileDeleting(
  archive: Archive,
  id: string,
  keys: string[],
  work: () => Promise<void>,
): Promise<boolean> {
  const { store } = archive;
  const notice = `${DELETING}/${id}`;
  await archive.writeDocument(DELETING_NOTICE, notice, keys);
  const nowMs = (await store.list(DELETING)).find(({ name }) => name === id)?.modifiedMs ?? NaN;
  const alone = await takeDownStale(archive, nowMs);
  // After a failure the notice stays, since a request to delete may still be on its way.
  if (alone) await work();
  await store.remove(notice);
  return alone;
}

/** Removes the notices that interrupted deletions have left, once they name no segment that exists. */
export async function tidyDeletions(archive: Archive): Promise<void> {
  const { store } = archive;
  const notices = await deletions(archive);
  if (notices.size === 0) return;
  const existing = new Set((await store.list(SEGMENTS)).map(({ name }) => `${SEGMENTS}/${name}`));
  for (const [notice, keys] of notices) if (!keys.some((key) => existing.has(key))) await store.remove(notice);
}

async function deletions(archive: Archive): Promise<Map<string, string[]>> {
  const notices = new Map<string, string[]>();
  for (const { name } of await archive.store.list(DELETING)) {
    const key = `${DELETING}/${name}`;
    if (isBackupId(name)) notices.set(key, (await archive.readDocument(DELETING_NOTICE, key)) ?? []);
  }
  return notices;
}

/** Returns whether no backup is running. `nowMs` is by the store's clock, and NaN makes nothing stale. */
async function takeDownStale({ store }: Archive, nowMs: number): Promise<boolean> {
  const ownerOf = (name: string): string => name.replace(PARTIAL_SUFFIX, '').replace(HEARTBEAT_SUFFIX, '');
  const objects = (await store.list(RUNNING)).filter(({ name }) => isBackupId(ownerOf(name)));
  if (!objects.every(({ modifiedMs }) => nowMs - modifiedMs > STALE_MS)) return false;
  for (const { name } of objects) await store.remove(`${RUNNING}/${name}`);
  return true;
}
