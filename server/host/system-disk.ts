import fs from 'node:fs';
import { promisify } from 'node:util';
import type { Disk, File } from './disk.ts';

const read = promisify(fs.read);
const write = promisify(fs.write);
const fdatasync = promisify(fs.fdatasync);

class SystemFile implements File {
  readonly #descriptor: number;

  constructor(descriptor: number) {
    this.#descriptor = descriptor;
  }

  sizeBytes(): number {
    return fs.fstatSync(this.#descriptor).size;
  }

  readNow(into: Uint8Array, position: number): number {
    let done = 0;
    while (done < into.length) {
      const count = fs.readSync(this.#descriptor, into, done, into.length - done, position + done);
      if (count === 0) break;
      done += count;
    }
    return done;
  }

  async read(into: Uint8Array, position: number): Promise<number> {
    let done = 0;
    while (done < into.length) {
      const { bytesRead } = await read(this.#descriptor, into, done, into.length - done, position + done);
      if (bytesRead === 0) break;
      done += bytesRead;
    }
    return done;
  }

  writeNow(bytes: Uint8Array, position: number): void {
    for (let done = 0; done < bytes.length;) {
      done += fs.writeSync(this.#descriptor, bytes, done, bytes.length - done, position + done);
    }
  }

  async write(bytes: Uint8Array, position: number): Promise<void> {
    for (let done = 0; done < bytes.length;) {
      done += (await write(this.#descriptor, bytes, done, bytes.length - done, position + done)).bytesWritten;
    }
  }

  truncate(sizeBytes: number): void {
    fs.ftruncateSync(this.#descriptor, sizeBytes);
  }

  sync(): Promise<void> {
    return fdatasync(this.#descriptor);
  }

  close(): void {
    fs.closeSync(this.#descriptor);
  }
}

const OPEN_FLAGS = { read: 'r', write: 'r+', create: 'w+' } as const;

export const systemDisk: Disk = {
  open: (path, mode) => new SystemFile(fs.openSync(path, OPEN_FLAGS[mode], 0o640)),
  exists: (path) => fs.statSync(path, { throwIfNoEntry: false }) !== undefined,
  list: (directory) => fs.readdirSync(directory).sort(),
  makeDirectory(path) {
    fs.mkdirSync(path, { recursive: true });
  },
  rename: (from, to) => fs.renameSync(from, to),
  link: (existing, created) => fs.linkSync(existing, created),
  remove: (path) => fs.promises.rm(path, { recursive: true, force: true }),
  async syncDirectory(path) {
    const directory = await fs.promises.open(path, 'r');
    try {
      await directory.sync();
    } finally {
      await directory.close();
    }
  },
  freeBytes(path) {
    const { bavail, bsize } = fs.statfsSync(path);
    return bavail * bsize;
  },
};
