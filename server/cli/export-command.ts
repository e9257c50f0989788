import {
  closeSync,
  existsSync,
  fsyncSync,
  mkdtempSync,
  openSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { type AdminTarget, withAdmin } from '../admin/client.ts';
import { type MemberSnapshot, withSnapshot } from '../backup/member-snapshot.ts';
import { DEFAULT_SEGMENT_BYTES, Store } from '../bitcask/store.ts';
import { ValueCache } from '../bitcask/value-cache.ts';
import { messageOf } from '../host/assert.ts';
import { MIB } from '../host/limits.ts';
import { systemDisk } from '../host/system-disk.ts';
import { storedKeys } from '../rdb/stored-keys.ts';
import { FileWriter } from '../rdb/write-file.ts';
import { openLog } from './log.ts';
import { formatBar, Progress } from './progress.ts';
import { systemHost } from './system-host.ts';
import { formatBytes } from './table.ts';
import { UsageError } from './usage-error.ts';
import { VERSION } from './version.ts';

/** Most values are read once, so the cache is only for those of one small collection. */
const CACHE_BYTES = 4 * MIB;
/** The writing is synchronous. This often it lets a signal be heard. */
const TURN_MS = 100;
const OWNER_ONLY = 0o600;

/** The cluster at one instant, as a store for each shard. */
interface Copy {
  readonly directories: readonly string[];
  readonly timeMs: number;
}

/**
 * Copies the shards to a folder beside the file, and lets the member's snapshot go before the slow part. Then it writes
 * the file there, deleting each copy when it is done with it, and renames the file into its place.
 */
export async function runExport(target: AdminTarget, file: string, overwrites: boolean): Promise<void> {
  const path = resolve(file);
  if (existsSync(path) && !statSync(path).isFile()) throw new UsageError(`${file} is not a regular file`);
  if (existsSync(path) && !overwrites) throw new UsageError(`${file} exists. Give --overwrite to replace it.`);
  const folder = makeFolderBeside(path);
  const cleanUp = (): void => rmSync(folder, { recursive: true, force: true });
  for (const name of ['SIGINT', 'SIGTERM']) {
    process.once(name, () => {
      cleanUp();
      process.kill(process.pid, name);
    });
  }
  const progress = new Progress();
  const draft = join(folder, 'dump.rdb');
  const descriptor = openSync(draft, 'wx', OWNER_ONLY);
  try {
    const copy = await withAdmin(target, (client) => withSnapshot(client, (held) => download(held, folder, progress)));
    const summary = await write(copy, descriptor, progress);
    fsyncSync(descriptor);
    renameSync(draft, path);
    await systemDisk.syncDirectory(dirname(path));
    progress.clear();
    console.log(`Exported ${summary} to ${file} (${formatBytes(statSync(path).size)}).`);
  } finally {
    progress.clear();
    closeSync(descriptor);
    cleanUp();
  }
}

function makeFolderBeside(path: string): string {
  try {
    return mkdtempSync(join(dirname(path), `.${basename(path)}.partial-`));
  } catch (error) {
    throw new UsageError(`cannot write in ${dirname(path)}: ${messageOf(error)}`);
  }
}

async function download(snapshot: MemberSnapshot, folder: string, progress: Progress): Promise<Copy> {
  const { shards, timeMs } = snapshot.description;
  const directories = shards.map((_, shard) => join(folder, `shard_${shard}`));
  const totalBytes = shards.flatMap(({ segments }) => segments).reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);
  let doneBytes = 0;
  for (const [shard, directory] of directories.entries()) {
    await snapshot.saveStore(systemDisk, shard, directory, (count) => {
      progress.show(`fetching ${formatBar((doneBytes += count), totalBytes)}`);
    });
  }
  return { directories, timeMs };
}

/** Returns what it wrote, in words. */
async function write({ directories, timeMs }: Copy, descriptor: number, progress: Progress): Promise<string> {
  const host = systemHost(await openLog('error'));
  const writer = new FileWriter((chunk) => writeFileSync(descriptor, chunk), {
    'firkin-ver': VERSION,
    ctime: String(Math.floor(timeMs / 1000)),
  });
  let keys = 0;
  let libraries = 0;
  for (const [shard, directory] of directories.entries()) {
    const cache = new ValueCache(CACHE_BYTES);
    const store = await Store.open({ directory, host, segmentBytes: DEFAULT_SEGMENT_BYTES, cache });
    try {
      store.blockingReads = true;
      if (shard === 0) libraries = writer.libraries(store);
      let turnEndMs = performance.now() + TURN_MS;
      for (const entry of storedKeys(store, timeMs)) {
        writer.key(entry);
        keys++;
        if (performance.now() < turnEndMs) continue;
        progress.show(`writing shard ${shard + 1} of ${directories.length}, ${keys} keys`);
        await nextTurn();
        turnEndMs = performance.now() + TURN_MS;
      }
    } finally {
      await store.close();
    }
    await host.disk.remove(directory);
  }
  writer.end();
  return `${keys} keys and ${libraries} function libraries, as of ${new Date(timeMs).toISOString()},`;
}
