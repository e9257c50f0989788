import type { Clock } from '../../server/host/clock.ts';
import type { Disk, File } from '../../server/host/disk.ts';
import type { Random } from '../../server/host/random.ts';
import { Directory, FileTree, Inode, type Name } from './file-tree.ts';

/** The default capacity. Nothing is counted against it. */
export const UNLIMITED_BYTES = 2 ** 40;

/** Thrown at a process that uses the disk after its own end. Its asynchronous calls never settle instead. */
export class SimulatedCrash extends Error {}

export interface SimulatedDiskOptions {
  readonly random: Random;
  /** Completes asynchronous calls after their latency. Without one they complete in a microtask. */
  readonly clock?: Pick<Clock, 'after'> & { block?(durationMs: number): void };
  readonly capacityBytes?: number;
}

const failure = (code: string, path: string) => Object.assign(new Error(`${code}: ${path}`), { code });

const partsOf = (path: string) => path.split('/').filter((part) => part !== '' && part !== '.');

/** A disk in memory that keeps only the promises of `Disk`: what is not synced may be dropped, torn or reordered. */
export class SimulatedDisk implements Disk {
  capacityBytes: number;
  /** An asynchronous call takes a random time up to this long. */
  latencyMs = 1;
  /** Added to every read. `readNow` blocks the clock for it. */
  readLatencyMs = 0;
  /** How many calls have changed or synced something. */
  operations = 0;
  /** Called after the crash that `crashAtOperation` asked for. */
  onCrash: (() => void) | undefined;
  readonly #random: Random;
  readonly #clock: SimulatedDiskOptions['clock'];
  readonly #tree = new FileTree();
  readonly #openFiles = new Map<File, Inode>();
  #life = 0;
  #crashAt = Infinity;
  #failingSyncs: RegExp | undefined;

  constructor({ random, clock, capacityBytes = UNLIMITED_BYTES }: SimulatedDiskOptions) {
    this.#random = random;
    this.#clock = clock;
    this.capacityBytes = capacityBytes;
  }

  /** The disk as one process sees it: the next `crash` or `kill` cuts it off, so that it cannot act from the grave. */
  attach(): Disk {
    const life = this.#life;
    const now = <T>(call: () => T): T => {
      if (life !== this.#life) throw new SimulatedCrash();
      return call();
    };
    const later = (call: () => Promise<void>) => (life === this.#life ? call() : new Promise<void>(() => {}));
    return {
      open: (path, mode) => now(() => this.open(path, mode)),
      exists: (path) => now(() => this.exists(path)),
      list: (path) => now(() => this.list(path)),
      makeDirectory: (path) => now(() => this.makeDirectory(path)),
      rename: (from, to) => now(() => this.rename(from, to)),
      link: (existing, created) => now(() => this.link(existing, created)),
      remove: (path) => later(() => this.remove(path)),
      syncDirectory: (path) => later(() => this.syncDirectory(path)),
      freeBytes: () => now(() => this.freeBytes()),
    };
  }

  /** `kill -9`: open files and pending calls die, and the page cache lives on, still unsynced. */
  kill(): void {
    this.#life++;
    this.#openFiles.clear();
    this.#crashAt = Infinity;
  }

  /** Loss of power. The disk can be used again at once. */
  crash(): void {
    this.kill();
    this.#tree.losePower(this.#random);
  }

  /** Loses power in place of the `count`th change or sync from now; 1 is the next. */
  crashAtOperation(count: number): void {
    this.#crashAt = this.operations + count;
  }

  /** The next sync of a matching file fails with `EIO` and loses its bytes, so that a retry would seem to succeed. */
  failNextSync(path = /(?:)/): void {
    this.#failingSyncs = path;
  }

  /** Flips bits of one byte, durably. */
  corrupt(path: string, position: number, mask = 0xff): void {
    const inode = this.#inode(path);
    for (const bytes of [inode.visible, inode.durable]) if (position < bytes.size) bytes.buffer[position] ^= mask;
  }

  /** The path of every file, sorted. */
  paths(): string[] {
    return [...this.#tree.files().keys()].sort();
  }

  /** A copy of a file's bytes. */
  contents(path: string): Buffer {
    const { buffer, size } = this.#inode(path).visible;
    return Buffer.from(buffer.subarray(0, size));
  }

  get openFiles(): number {
    return this.#openFiles.size;
  }

  /** A removed file takes room for as long as it is open. */
  get usedBytes(): number {
    const inodes = new Set([...this.#tree.files().values(), ...this.#openFiles.values()]);
    return [...inodes].reduce((sum, inode) => sum + inode.visible.size, 0);
  }

  freeBytes(): number {
    return this.capacityBytes >= UNLIMITED_BYTES
      ? this.capacityBytes
      : Math.max(0, this.capacityBytes - this.usedBytes);
  }

  open(path: string, mode: 'read' | 'write' | 'create'): File {
    if (mode === 'create') {
      const name = this.#name(path);
      this.#count();
      if (this.exists(path)) this.#inode(path).change({ position: 0 });
      else this.#tree.change({ ...name, node: new Inode() });
    }
    return this.#openFile(path, this.#inode(path), mode !== 'read');
  }

  exists(path: string): boolean {
    return this.#find(partsOf(path)) !== undefined;
  }

  list(directory: string): string[] {
    return [...this.#directory(directory).visible.keys()].sort();
  }

  makeDirectory(path: string): void {
    let directory = this.#tree.root;
    for (const name of partsOf(path)) {
      if (!directory.visible.has(name)) {
        this.#count();
        this.#tree.change({ directory, name, node: new Directory() });
      }
      const next = directory.visible.get(name);
      if (!(next instanceof Directory)) throw failure('ENOTDIR', path);
      directory = next;
    }
  }

  rename(from: string, to: string): void {
    const node = this.#find(partsOf(from));
    if (node === undefined) throw failure('ENOENT', from);
    const replaced = this.#find(partsOf(to));
    if (replaced instanceof Directory && replaced.visible.size > 0) throw failure('ENOTEMPTY', to);
    const target = this.#name(to);
    this.#count();
    this.#tree.change(this.#name(from), { ...target, node });
  }

  link(existing: string, created: string): void {
    if (this.exists(created)) throw failure('EEXIST', created);
    const edit = { ...this.#name(created), node: this.#inode(existing) };
    this.#count();
    this.#tree.change(edit);
  }

  /** As on a real disk, a directory goes entry by entry, so a crash may leave a part of it. */
  remove(path: string): Promise<void> {
    const unlink = ({ directory, name }: Name) => {
      const node = directory.visible.get(name);
      if (node instanceof Directory)
        for (const child of [...node.visible.keys()]) unlink({ directory: node, name: child });
      this.#count();
      this.#tree.change({ directory, name });
    };
    return this.#later(() => () => (this.exists(path) ? unlink(this.#name(path)) : undefined));
  }

  syncDirectory(path: string): Promise<void> {
    return this.#later(() => {
      const sync = this.#tree.prepareSync(this.#directory(path));
      return () => {
        this.#count();
        sync();
      };
    });
  }

  #openFile(path: string, inode: Inode, writable: boolean): File {
    const life = this.#life;
    const check = (writes = false) => {
      if (life !== this.#life) throw new SimulatedCrash();
      if (!this.#openFiles.has(file) || (writes && !writable)) throw failure('EBADF', path);
    };
    const read = (into: Uint8Array, position: number) => {
      check();
      const { buffer, size } = inode.visible;
      return position >= size ? 0 : buffer.copy(into, 0, position, Math.min(size, position + into.length));
    };
    const file: File = {
      sizeBytes: () => (check(), inode.visible.size),
      readNow: (into, position) => {
        this.#clock?.block?.(this.readLatencyMs);
        return read(into, position);
      },
      read: (into, position) => this.#later(() => () => read(into, position), life, this.readLatencyMs),
      writeNow: (bytes, position) => {
        check(true);
        this.#count();
        const grows = position + bytes.length > inode.visible.size;
        const fitting = grows ? Math.max(0, inode.visible.size + this.freeBytes() - position) : bytes.length;
        if (fitting > 0) inode.change({ position, bytes: Buffer.from(bytes.subarray(0, fitting)) });
        if (fitting < bytes.length) throw failure('ENOSPC', path);
      },
      write: (bytes, position) => this.#later(() => () => file.writeNow(bytes, position), life),
      truncate: (sizeBytes) => {
        check(true);
        this.#count();
        inode.change({ position: sizeBytes });
      },
      sync: () =>
        this.#later(() => {
          // A sync covers only the writes that had finished when it began.
          const writes = [...inode.unsynced];
          return () => {
            check();
            this.#count();
            const fails = this.#failingSyncs?.test(path) ?? false;
            inode.settle(writes, fails);
            if (!fails) return;
            this.#failingSyncs = undefined;
            throw failure('EIO', path);
          };
        }, life),
      close: () => {
        if (life !== this.#life) return;
        check();
        this.#openFiles.delete(file);
      },
    };
    this.#openFiles.set(file, inode);
    return file;
  }

  /** Runs `begin` now, and the step that it returns after the latency, unless the process has died by then. */
  #later<T>(begin: () => () => T, life = this.#life, extraMs = 0): Promise<T> {
    return new Promise((resolve, reject) => {
      if (life !== this.#life) return;
      const finish = begin();
      const complete = () => {
        try {
          if (life === this.#life) resolve(finish());
        } catch (error) {
          if (!(error instanceof SimulatedCrash)) reject(error);
        }
      };
      if (this.#clock === undefined) queueMicrotask(complete);
      else this.#clock.after(extraMs + this.#random.fraction() * this.latencyMs, complete);
    });
  }

  #count(): void {
    if (++this.operations < this.#crashAt) return;
    this.crash();
    this.onCrash?.();
    throw new SimulatedCrash();
  }

  #find(parts: readonly string[]): Inode | Directory | undefined {
    let node: Inode | Directory | undefined = this.#tree.root;
    for (const part of parts) node = node instanceof Directory ? node.visible.get(part) : undefined;
    return node;
  }

  #inode(path: string): Inode {
    const node = this.#find(partsOf(path));
    if (!(node instanceof Inode)) throw failure(node === undefined ? 'ENOENT' : 'EISDIR', path);
    return node;
  }

  #directory(path: string): Directory {
    const node = this.#find(partsOf(path));
    if (!(node instanceof Directory)) throw failure(node === undefined ? 'ENOENT' : 'ENOTDIR', path);
    return node;
  }

  #name(path: string): Name {
    const parts = partsOf(path);
    return { directory: this.#directory(parts.slice(0, -1).join('/')), name: parts[parts.length - 1] };
  }
}
