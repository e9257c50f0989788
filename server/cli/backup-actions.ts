import { writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import type { BackupErrorCode, BackupFailure, BackupResult, BackupSummary } from '../admin/backup.ts';
import type { PruneResult, RestoreResult } from '../admin/backup.ts';
import { AdminError, withAdmin } from '../admin/client.ts';
import { Archive } from '../backup/archive.ts';
import { backUp } from '../backup/back-up.ts';
import { BackupError } from '../backup/errors.ts';
import { summaryOf } from '../backup/manifest.ts';
import { withSnapshot } from '../backup/member-snapshot.ts';
import { type ReadOptions, restore, verify } from '../backup/restore.ts';
import { deleteBackup, limitsAnything, prune, type Retention } from '../backup/retention.ts';
import { makeDurableDirectory } from '../bitcask/recovery.ts';
import { DirectoryNotEmptyError, isVacant } from '../cluster/founding.ts';
import { messageOf } from '../host/assert.ts';
import { lockDirectory } from '../host/directory-lock.ts';
import { type Location, openStore, type S3Flags } from './backup-location.ts';
import { type ConnectionFlags, targetOf } from './connection-flags.ts';
import { openLog } from './log.ts';
import { Progress } from './progress.ts';
import { systemHost } from './system-host.ts';
import { formatBytes, formatPercent, formatTable } from './table.ts';
import { UsageError } from './usage-error.ts';

export interface CommonFlags extends S3Flags {
  readonly json?: true;
  readonly resultFile?: string;
}

export interface PruneFlags extends CommonFlags, Retention {}

export interface BackupFlags extends PruneFlags, ConnectionFlags {
  readonly bytesPerSecond: number;
  readonly full?: true;
}

export interface VerifyFlags extends CommonFlags {
  readonly backup?: string;
}

export interface RestoreFlags extends VerifyFlags {
  readonly dataDir: string;
  readonly shards?: number;
  readonly ifEmpty?: true;
}

/** What a command has to say, for a person and for a program. */
interface Report<Result = unknown> {
  readonly text: string;
  readonly json: Result;
}

export function runBackup(to: Location, flags: BackupFlags): Promise<void> {
  return run(to, flags, async (archive, control): Promise<Report<BackupResult>> => {
    const startMs = performance.now();
    const options = { ...control, bytesPerSecond: flags.bytesPerSecond, full: flags.full === true };
    const made = await withAdmin(targetOf(flags), (client) =>
      withSnapshot(client, (snapshot) => backUp(snapshot, archive, options)),
    );
    const json = { ...made, durationMs: Math.round(performance.now() - startMs) };
    const text = `Made ${describe(made)}, of which ${formatBytes(made.uploadedBytes)} had to be uploaded.`;
    if (!limitsAnything(flags)) return { text, json };
    try {
      const pruned = await prune(archive, flags, control.signal, made);
      return { text: `${text}\n${describePruning(pruned)}`, json: { ...json, pruned } };
    } catch (thrown) {
      const pruneError = messageOf(thrown);
      return {
        text: `${text}\nThe backup is whole, but retention failed: ${pruneError}`,
        json: { ...json, pruneError },
      };
    }
  });
}

export function runList(from: Location, flags: CommonFlags): Promise<void> {
  return run(from, flags, async (archive) => {
    const backups: BackupSummary[] = [];
    const unreadable: { id: string; message: string }[] = [];
    for await (const manifest of archive.manifests((id, { message }) => unreadable.push({ id, message }))) {
      backups.push(summaryOf(manifest));
    }
    const rows = backups.map((row) => [row.id, row.clusterId, row.memberId, row.shards, formatBytes(row.sizeBytes)]);
    const table =
      rows.length === 0
        ? `There is no backup in ${archive.store.location}.`
        : formatTable(['ID', 'CLUSTER', 'MEMBER', 'SHARDS', 'SIZE'], rows);
    return { text: [table, ...unreadable.map(({ message }) => message)].join('\n'), json: { backups, unreadable } };
  });
}

export function runVerify(from: Location, flags: VerifyFlags): Promise<void> {
  return run(from, flags, async (archive, control) => {
    const manifest = await archive.choose(flags.backup);
    await verify(archive, manifest, control);
    const json = summaryOf(manifest);
    return { text: `Checked ${describe(json)}. It is sound.`, json };
  });
}

export function runPrune(from: Location, flags: PruneFlags): Promise<void> {
  return run(from, flags, async (archive, { signal }) => {
    const json = await prune(archive, flags, signal);
    return { text: describePruning(json), json };
  });
}

export function runDelete(from: Location, id: string, flags: CommonFlags): Promise<void> {
  return run(from, flags, async (archive, { signal }) => {
    const json = await deleteBackup(archive, id, signal);
    return { text: describePruning(json), json };
  });
}

export function runRestore(from: Location, flags: RestoreFlags): Promise<void> {
  return run(from, flags, async (archive, control): Promise<Report<RestoreResult>> => {
    const { dataDir, shards } = flags;
    const host = systemHost(await openLog('error'));
    if (!isVacant(host, dataDir)) {
      if (flags.ifEmpty) return { text: `${dataDir} holds data, and is left as it is.`, json: { restored: false } };
      throw new DirectoryNotEmptyError(`${dataDir} holds data already; restore into an empty directory`);
    }
    const manifest = await archive.choose(flags.backup);
    const backup = summaryOf(manifest);
    if (shards !== undefined && shards !== backup.shards) {
      throw new BackupError('FAILED', `backup ${backup.id} has ${backup.shards} shards, not ${shards}`);
    }
    if (!host.disk.exists(dataDir)) await makeDurableDirectory(host.disk, resolve(dataDir));
    const lock = await lockDirectory(dataDir);
    const { clusterId, memberId } = await restore(host, archive, manifest, dataDir, control).finally(() =>
      lock.release(),
    );
    const text = `Restored ${describe(backup)}.
${memberId} is the only member of the new cluster ${clusterId}. Start it, then add members with "firkin admin member add".`;
    return { text, json: { restored: true, clusterId, memberId, backup } };
  });
}

function describe({ id, clusterId, sizeBytes }: BackupSummary): string {
  return `backup ${id} of cluster ${clusterId}: ${formatBytes(sizeBytes)}`;
}

function describePruning({ backups, segments, sizeBytes, postponed }: PruneResult): string {
  const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;
  const rest = postponed
    ? '. Segments are left for the next time, since a backup is running.'
    : ` and ${counted(segments, 'segment')} (${formatBytes(sizeBytes)}).`;
  return `Deleted ${counted(backups, 'backup')}${rest}`;
}

/** Gives `action` its location, a line of progress and a way to be interrupted, and reports how it ended. */
async function run(
  place: Location,
  flags: CommonFlags,
  action: (archive: Archive, control: ReadOptions) => Promise<Report>,
): Promise<void> {
  if (flags.resultFile !== undefined) clearResult(flags.resultFile);
  const interruption = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM'] as const) {
    process.once(name, () => interruption.abort(new Error(`stopped by ${name}`)));
  }
  const { signal } = interruption;
  const progress = new Progress();
  const onProgress = (doneBytes: number, totalBytes: number): void =>
    progress.show(`${formatBytes(doneBytes)} of ${formatBytes(totalBytes)} (${formatPercent(doneBytes / totalBytes)})`);
  const publish = (json: unknown, text?: string): void => {
    progress.clear();
    const shown = flags.json ? JSON.stringify(json, null, 2) : text;
    if (shown !== undefined) console.log(shown);
    if (flags.resultFile !== undefined) writeFileSync(flags.resultFile, `${JSON.stringify(json)}\n`);
  };

  const store = await openStore(place, flags, signal);
  const { json, text } = await action(new Archive(store), { signal, onProgress })
    .catch((thrown: unknown) => {
      publish({ error: { code: codeOf(thrown), message: messageOf(thrown) } } satisfies BackupFailure);
      throw thrown;
    })
    .finally(() => store.close());
  publish(json, text);
}

/** Before any work, so that a wrong path shows at once, and a run that is killed does not leave the last one's result. */
function clearResult(path: string): void {
  try {
    writeFileSync(path, '');
  } catch (thrown) {
    throw new UsageError(`cannot write the result file ${path}: ${messageOf(thrown)}`);
  }
}

function codeOf(thrown: unknown): BackupErrorCode {
  if (thrown instanceof BackupError) return thrown.code;
  if (thrown instanceof DirectoryNotEmptyError) return 'NOT_EMPTY';
  return thrown instanceof AdminError ? 'MEMBER' : 'FAILED';
}
