import { type FileHandle, open, readdir, rename, rm, stat } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { makeDurableDirectory } from '../bitcask/recovery.ts';
import { messageOf } from '../host/assert.ts';
import { errorCode } from '../host/disk.ts';
import { MIB } from '../host/limits.ts';
import { systemDisk } from '../host/system-disk.ts';
import { BackupError } from './errors.ts';
import { type Content, type ObjectStore, PARTIAL_SUFFIX, type StoredObject } from './object-store.ts';

const FILE_MODE = 0o640;

function unlessMissing(thrown: unknown): undefined {
  if (errorCode(thrown) === 'ENOENT') return undefined;
  throw thrown;
}

/** Objects as files. The directory is made by the first write. */
export class DirectoryStore implements ObjectStore {
  readonly location: string;

  constructor(path: string) {
    this.location = path;
  }

  list(folder: string): Promise<StoredObject[]> {
    const path = resolve(this.location, folder);
    return this.#guard('list', folder, async () => {
      const objects: StoredObject[] = [];
      for (const name of (await readdir(path).catch(unlessMissing)) ?? []) {
        const found = await stat(join(path, name)).catch(unlessMissing);
        if (found?.isFile() === true) objects.push({ name, sizeBytes: found.size, modifiedMs: found.mtimeMs });
      }
      return objects;
    });
  }

  async read(key: string, consume: (chunks: AsyncIterable<Buffer>) => Promise<void>): Promise<boolean> {
    const file = await this.#guard('read', key, () => open(resolve(this.location, key)).catch(unlessMissing));
    if (file === undefined) return false;
    await consume(this.#chunksOf(key, file)).finally(() => file.close());
    return true;
  }

  async write(key: string, content: Content): Promise<void> {
    const path = resolve(this.location, key);
    const partial = path + PARTIAL_SUFFIX;
    const guard = <T>(work: () => Promise<T>): Promise<T> => this.#guard('write', key, work);
    const file = await guard(async () => {
      if (!systemDisk.exists(dirname(path))) await makeDurableDirectory(systemDisk, dirname(path));
      return open(partial, 'w', FILE_MODE);
    });
    try {
      for await (const chunk of content.chunks()) await guard(() => file.writeFile(chunk));
      await guard(async () => {
        await file.datasync();
        await rename(partial, path);
        await systemDisk.syncDirectory(dirname(path));
      });
    } catch (thrown) {
      await rm(partial, { force: true }).catch(() => undefined);
      throw thrown;
    } finally {
      await file.close();
    }
  }

  remove(key: string): Promise<void> {
    const path = resolve(this.location, key);
    return this.#guard('delete', key, async () => {
      await rm(path, { force: true });
      // A power cut must not bring back a manifest whose segments are gone.
      await systemDisk.syncDirectory(dirname(path)).catch(unlessMissing);
    });
  }

  close(): void {
    // No file stays open between calls.
  }

  async *#chunksOf(key: string, file: FileHandle): AsyncGenerator<Buffer> {
    for (;;) {
      const { buffer, bytesRead } = await this.#guard('read', key, () => file.read(Buffer.allocUnsafe(MIB), 0, MIB));
      if (bytesRead === 0) return;
      yield buffer.subarray(0, bytesRead);
    }
  }

  async #guard<T>(verb: string, key: string, work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (thrown) {
      throw new BackupError('STORAGE', `cannot ${verb} ${join(this.location, key)}: ${messageOf(thrown)}`);
    }
  }
}
