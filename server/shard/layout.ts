import { dirname, join } from 'node:path';
import type { Disk } from '../host/disk.ts';

const PER_SHARD_FOLDERS = ['raft', 'dedicated', 'prob'];
const SHARD_FOLDER = /^shard_\d+$/;

/** Where things are in a data directory. docs/formats/data-directory.md describes it. */
export class Layout {
  readonly root: string;
  readonly #disk: Disk;

  constructor(disk: Disk, root: string) {
    this.#disk = disk;
    this.root = root;
  }

  get raft(): string {
    return join(this.root, 'raft');
  }

  /** An empty file that exists while the directory is being filled offline. */
  get unfinished(): string {
    return join(this.raft, 'unfinished');
  }

  /** The snapshots that clients are reading. */
  get held(): string {
    return join(this.raft, 'held');
  }

  get registry(): string {
    return join(this.root, 'registry');
  }

  get hints(): string {
    return join(this.root, 'hints');
  }

  /** A shard's segments. A flat `shard_N` under the root takes the place of `data/shard_N`. */
  store(shard: number): string {
    const flat = join(this.root, `shard_${shard}`);
    return this.#disk.exists(flat) ? flat : join(this.root, 'data', `shard_${shard}`);
  }

  /** A file or folder among a shard's Raft state. */
  raftOf(shard: number, name: string): string {
    return join(this.raft, `shard_${shard}`, name);
  }

  /** Whether there is a log, or a segment of any shard. */
  holdsData(): boolean {
    const stores = [this.root, join(this.root, 'data')].flatMap((folder) =>
      this.#list(folder).flatMap((name) => (SHARD_FOLDER.test(name) ? [join(folder, name)] : [])),
    );
    const folders = [join(this.raft, 'wal'), ...stores];
    return folders.some((folder) => this.#list(folder).some((name) => name !== 'lost+found'));
  }

  /** Durably makes whatever is missing. */
  async create(shardCount: number): Promise<void> {
    const folders = [this.root, this.raft, join(this.root, 'data'), this.registry, this.hints];
    for (let shard = 0; shard < shardCount; shard++) {
      folders.push(this.store(shard), ...PER_SHARD_FOLDERS.map((folder) => join(this.root, folder, `shard_${shard}`)));
    }
    if (!this.#disk.exists(this.root)) {
      this.#disk.makeDirectory(this.root);
      await this.#disk.syncDirectory(dirname(this.root));
    }
    for (const folder of folders) this.#disk.makeDirectory(folder);
    for (const parent of new Set(folders.slice(1).map(dirname))) await this.#disk.syncDirectory(parent);
  }

  #list(folder: string): string[] {
    return this.#disk.exists(folder) ? this.#disk.list(folder) : [];
  }
}
