import { verify, type VerifyReport } from '../bitcask/verify.ts';
import type { BadRecord } from '../bitcask/verify-segment.ts';
import { NEVER } from '../bitcask/records.ts';
import { identityPath, readIdentity } from '../cluster/identity.ts';
import { messageOf } from '../host/assert.ts';
import { DirectoryInUseError, type DirectoryLock, lockDirectory } from '../host/directory-lock.ts';
import { MAX_SHARDS } from '../host/limits.ts';
import { systemDisk } from '../host/system-disk.ts';
import { Layout } from '../shard/layout.ts';
import { verifyWal, type WalReport } from '../wal/verify.ts';
import { Progress } from './progress.ts';
import { formatBytes, formatPercent, formatTable } from './table.ts';
import { UsageError } from './usage-error.ts';

/** Checks the directory of a stopped member, prints what it finds, and returns whether all is sound. */
export async function runVerify(dataDir: string, threads: number | undefined): Promise<boolean> {
  const layout = new Layout(systemDisk, dataDir);
  if (!systemDisk.exists(identityPath(dataDir)) && !layout.holdsData()) {
    throw new UsageError(`${dataDir} is not the data directory of a Firkin member`);
  }
  const lock = await lockIfWritable(dataDir);
  try {
    const problems: string[] = [];
    const shards = countShards(layout, problems);
    const progress = new Progress();
    const onProgress = (checkedBytes: number, totalBytes: number): void =>
      progress.show(`Checked ${formatPercent(checkedBytes / totalBytes)} of ${formatBytes(totalBytes)}`);
    const directories = Array.from({ length: shards }, (_, shard) => layout.store(shard));
    const [stores, wal] = await Promise.all([
      verify(directories, { threads, onProgress }),
      verifyWal(systemDisk, layout.raft, shards),
    ]);
    progress.clear();
    return print(stores, wal, [...problems, ...stores.problems, ...wal.problems]);
  } finally {
    lock?.release();
  }
}

/** A running server changes files under the check. A read-only copy cannot be locked, and needs no lock. */
async function lockIfWritable(dataDir: string): Promise<DirectoryLock | undefined> {
  try {
    return await lockDirectory(dataDir);
  } catch (error) {
    if (error instanceof DirectoryInUseError) throw new UsageError(`${error.message}; stop it, or check a copy`);
    return undefined;
  }
}

/** Where the identity cannot tell, the folders that are there do. */
function countShards(layout: Layout, problems: string[]): number {
  try {
    const identity = readIdentity({ disk: systemDisk }, layout.root);
    if (identity !== undefined) return identity.cluster?.shardCount ?? 0;
    problems.push(`${identityPath(layout.root)} is missing`);
  } catch (error) {
    problems.push(messageOf(error));
  }
  return Array.from({ length: MAX_SHARDS }, (_, shard) => systemDisk.exists(layout.store(shard))).lastIndexOf(true) + 1;
}

function print(stores: VerifyReport, wal: WalReport, problems: readonly string[]): boolean {
  const { badRecords } = stores;
  if (badRecords.length > 0) {
    const heading = ['SEGMENT', 'POSITION', 'CHECKSUM', 'TIMESTAMP', 'EXPIRY', 'KEY SIZE', 'VALUE SIZE'];
    console.log(formatTable(heading, badRecords.map(rowOf)));
  }
  for (const problem of problems) console.log(problem);
  console.log(
    `Segments: ${stores.segments}, with ${stores.soundRecords} sound records in ${formatBytes(stores.sizeBytes)}`,
  );
  console.log(`WAL files: ${wal.files}, with ${wal.entries} entries in ${formatBytes(wal.sizeBytes)}`);
  const sound = badRecords.length === 0 && problems.length === 0;
  console.log(sound ? 'Sound' : `DAMAGED. Bad records: ${badRecords.length}. Other problems: ${problems.length}.`);
  return sound;
}

function rowOf({
  segment,
  position,
  checksum,
  timestampMs,
  expiryMs,
  keySize,
  valueSize,
}: BadRecord): (string | number)[] {
  const expiry = expiryMs === NEVER ? 'never' : formatTime(expiryMs);
  return [
    segment,
    position,
    checksum.toString(16).padStart(8, '0'),
    formatTime(timestampMs),
    expiry,
    keySize,
    valueSize,
  ];
}

/** A damaged time may be beyond any date. */
function formatTime(timeMs: number): string {
  const date = new Date(timeMs);
  return Number.isNaN(date.getTime()) ? String(timeMs) : date.toISOString();
}
