import type { Random } from '../../server/host/random.ts';

const SECTOR_BYTES = 512;

class Bytes {
  buffer = Buffer.alloc(0);
  size = 0;

  resize(size: number): void {
    if (size > this.buffer.length) this.buffer = Buffer.concat([this.buffer], Math.max(size, 2 * this.buffer.length));
    if (size < this.size) this.buffer.fill(0, size, this.size);
    this.size = size;
  }

  /** Without `bytes`, truncates at `position`. */
  apply({ position, bytes }: Write): void {
    if (bytes === undefined) return this.resize(position);
    this.resize(Math.max(this.size, position + bytes.length));
    this.buffer.set(bytes, position);
  }
}

interface Write {
  readonly position: number;
  readonly bytes?: Buffer;
}

/** A file's bytes as a process sees them, and as they would survive a loss of power. */
export class Inode {
  readonly visible = new Bytes();
  readonly durable = new Bytes();
  unsynced: Write[] = [];

  change(write: Write): void {
    this.visible.apply(write);
    this.unsynced.push(write);
  }

  /** Settles those of `writes` that are still unsynced. After a failed sync they are `lost`, yet look written. */
  settle(writes: readonly Write[], lost: boolean): void {
    const covered = new Set(writes);
    if (!lost) for (const write of this.unsynced) if (covered.has(write)) this.durable.apply(write);
    this.unsynced = this.unsynced.filter((write) => !covered.has(write));
  }

  /** Each unsynced write is kept, dropped, cut at any byte, or kept in only some of its sectors. */
  losePower(random: Random): void {
    const dropsAll = random.fraction() < 0.25;
    for (const write of dropsAll ? [] : this.unsynced) {
      const { position, bytes } = write;
      const fate = random.fraction();
      if (fate < 0.25) continue;
      if (fate < 0.65 || bytes === undefined) {
        this.durable.apply(write);
      } else if (fate < 0.85) {
        this.durable.apply({ position, bytes: bytes.subarray(0, Math.floor(random.fraction() * bytes.length)) });
      } else {
        for (let at = 0, end; at < bytes.length; at = end) {
          end = at + SECTOR_BYTES - ((position + at) % SECTOR_BYTES);
          if (random.fraction() < 0.5) this.durable.apply({ position: position + at, bytes: bytes.subarray(at, end) });
        }
      }
    }
    this.unsynced = [];
    this.visible.resize(0);
    this.visible.apply({ position: 0, bytes: this.durable.buffer.subarray(0, this.durable.size) });
  }
}

export class Directory {
  visible = new Map<string, Inode | Directory>();
  readonly durable = new Map<string, Inode | Directory>();
}

export interface Name {
  readonly directory: Directory;
  readonly name: string;
}

/** Binds a name to `node`, or without one removes it. */
interface Edit extends Name {
  readonly node?: Inode | Directory;
}

/** Edits that survive together or not at all, as the two halves of a rename do. */
type Change = readonly Edit[];

const overlap = (a: Change, b: Change) =>
  a.some((x) => b.some((y) => x.directory === y.directory && x.name === y.name));

function applyChange(change: Change, view: 'visible' | 'durable'): void {
  for (const { directory, name, node } of change) {
    if (node === undefined) directory[view].delete(name);
    else directory[view].set(name, node);
  }
}

/** The names on a disk. Unsynced changes survive in any combination that keeps the order of those to one name. */
export class FileTree {
  readonly root = new Directory();
  #unsynced: Change[] = [];

  change(...change: Edit[]): void {
    applyChange(change, 'visible');
    this.#unsynced.push(change);
  }

  /** Returns the step that makes durable what has been done in `directory` so far. */
  prepareSync(directory: Directory): () => void {
    const needed: Change[] = [];
    for (const change of this.#unsynced.toReversed()) {
      const inDirectory = change.some((edit) => edit.directory === directory);
      if (inDirectory || needed.some((later) => overlap(change, later))) needed.push(change);
    }
    return () => {
      for (const change of this.#unsynced) if (needed.includes(change)) applyChange(change, 'durable');
      this.#unsynced = this.#unsynced.filter((change) => !needed.includes(change));
    };
  }

  losePower(random: Random): void {
    const dropped: Change[] = [];
    for (const change of this.#unsynced) {
      if (random.fraction() < 0.4 || dropped.some((earlier) => overlap(earlier, change))) dropped.push(change);
      else applyChange(change, 'durable');
    }
    this.#unsynced = [];
    const restore = (directory: Directory) => {
      directory.visible = new Map(directory.durable);
      for (const node of directory.visible.values()) if (node instanceof Directory) restore(node);
    };
    restore(this.root);
    for (const inode of new Set(this.files().values())) inode.losePower(random);
  }

  /** Every file under `directory`, by path. */
  files(directory = this.root, path = '', found = new Map<string, Inode>()): Map<string, Inode> {
    for (const [name, node] of directory.visible) {
      if (node instanceof Inode) found.set(`${path}/${name}`, node);
      else this.files(node, `${path}/${name}`, found);
    }
    return found;
  }
}
