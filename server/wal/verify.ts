import { messageOf } from '../host/assert.ts';
import type { Disk } from '../host/disk.ts';
import { describeDamage, scanWal } from './scan.ts';
import { readSavedState, walDirectory } from './state-files.ts';

export interface WalReport {
  readonly files: number;
  readonly entries: number;
  readonly sizeBytes: number;
  /** Each names a file and what is wrong with it. A torn tail is not among them: it was never acknowledged. */
  readonly problems: readonly string[];
}

/** Checks the `raft` directory of a stopped member as a start would, up to the first damage, and changes nothing. */
export async function verifyWal(disk: Disk, directory: string, shards: number): Promise<WalReport> {
  let entries = 0;
  try {
    const { firstFile } = readSavedState(disk, directory, shards);
    if (!disk.exists(walDirectory(directory))) return { files: 0, entries, sizeBytes: 0, problems: [] };
    const { extents, damage } = await scanWal(disk, walDirectory(directory), firstFile, () => entries++);
    const sizeBytes = extents.reduce((sum, extent) => sum + extent.sizeBytes, 0);
    return {
      files: extents.length,
      entries,
      sizeBytes,
      problems: damage === undefined ? [] : [describeDamage(damage)],
    };
  } catch (error) {
    return { files: 0, entries, sizeBytes: 0, problems: [messageOf(error)] };
  }
}
