/** A start has to write before it can serve. This keeps room for that, in case another program fills the disk. */
import { join } from 'node:path';
import { errorCode } from '../host/disk.ts';
import type { Host } from '../host/host.ts';
import { MIB } from '../host/limits.ts';
import { FILE_HEADER_BYTES, fileHeader } from '../host/small-file.ts';

const RESERVE_FORMAT = { magic: 'FIRKNRSV', version: 1 };
const RESERVE_BYTES = 4 * MIB;
/** With less than this free, a start draws on the reserve. */
const NEEDED_BYTES = MIB;
/** With less than this free, the data need the room more. */
const PLENTY_BYTES = 8 * RESERVE_BYTES;

/** Makes the reserve whole if there is room. If there is none it gives up half, so that a later start finds some too. */
export async function tendReserve({ disk, log, random }: Host, dataDir: string): Promise<void> {
  const path = join(dataDir, 'reserve');
  const freeBytes = disk.freeBytes(dataDir);
  const exists = disk.exists(path);
  if (!exists && freeBytes < PLENTY_BYTES) return;
  const file = disk.open(path, exists ? 'write' : 'create');
  try {
    const sizeBytes = file.sizeBytes();
    if (freeBytes < NEEDED_BYTES) {
      const keptBytes = Math.floor(sizeBytes / 2);
      file.truncate(keptBytes);
      // Some file systems hand out freed blocks only after a commit.
      await file.sync();
      log.warn({ freeBytes, path, keptBytes }, 'the disk is full, so this start uses half of the reserve; make room');
    } else if (sizeBytes < RESERVE_BYTES && freeBytes >= PLENTY_BYTES) {
      // Zeros would take no room where files are compressed.
      await file.write(Buffer.concat([fileHeader(RESERVE_FORMAT), random.bytes(RESERVE_BYTES - FILE_HEADER_BYTES)]), 0);
    }
  } finally {
    file.close();
  }
}

/** Puts advice in the place of a start's `ENOSPC`, and lets anything else through. */
export function explainFullDisk(thrown: unknown, dataDir: string): unknown {
  if (errorCode(thrown) !== 'ENOSPC') return thrown;
  return new Error(
    `the disk of ${dataDir} is full, and a start needs ${NEEDED_BYTES / MIB} MiB of it. No data is lost. ` +
      'Enlarge the volume, or remove files of other programs from it; remove nothing from the data directory',
    { cause: thrown },
  );
}
