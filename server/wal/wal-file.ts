import { join } from 'node:path';
import { errorCode, type Disk, type File } from '../host/disk.ts';
import { KIB, MIB } from '../host/limits.ts';
import { encodeHeader, encodeMarker, fileName, HEADER_BYTES, type Marker, type WalHeader } from './format.ts';
import type { Extent } from './scan.ts';

/** Up to this size, copying to the page cache costs less than the trip to another thread and back. */
const MAX_INLINE_WRITE_BYTES = 256 * KIB;
const MIN_GROWTH_BYTES = 64 * KIB;
const MAX_GROWTH_BYTES = MIB;

/** The name under which a file is made ready. Under its own it always has a synced header. */
export const NEXT_FILE = 'next';

/** One open file of the WAL. */
export class WalFile implements Extent {
  readonly header: WalHeader;
  readonly start: number;
  readonly path: string;
  readonly file: File;
  /** One from before the start is not: it may be linked from `damaged/`. */
  readonly recyclable: boolean;
  #sizeBytes: number;
  #allocatedBytes: number;
  #syncedBytes = HEADER_BYTES;
  /** The end of the last record that is not a marker, and the same at the last seal. */
  #entryBytes = HEADER_BYTES;
  #sealedBytes = HEADER_BYTES;

  constructor(disk: Disk, directory: string, { header, start, sizeBytes }: Extent, recyclable: boolean) {
    this.header = header;
    this.start = start;
    this.path = join(directory, fileName(header.sequence));
    this.file = disk.open(this.path, 'write');
    this.recyclable = recyclable;
    this.#sizeBytes = sizeBytes;
    this.#allocatedBytes = this.file.sizeBytes();
  }

  /** Makes a file durably, from the trimmed file at `spare` if there is one. Only `ENOSPC` allows another attempt. */
  static async create(
    disk: Disk,
    directory: string,
    header: WalHeader,
    start: number,
    spare?: string,
  ): Promise<WalFile> {
    const path = spare ?? join(directory, NEXT_FILE);
    const file = disk.open(path, spare === undefined ? 'create' : 'write');
    try {
      file.writeNow(encodeHeader(header), 0);
      await file.sync();
    } finally {
      file.close();
    }
    disk.rename(path, join(directory, fileName(header.sequence)));
    await disk.syncDirectory(directory);
    return new WalFile(disk, directory, { header, start, sizeBytes: HEADER_BYTES }, true);
  }

  get sizeBytes(): number {
    return this.#sizeBytes;
  }

  get allocatedBytes(): number {
    return this.#allocatedBytes;
  }

  get syncedBytes(): number {
    return this.#syncedBytes;
  }

  get needsSync(): boolean {
    return this.#entryBytes > this.#syncedBytes;
  }

  /** After `ENOSPC` it can be repeated with the same bytes. */
  async append(bytes: Buffer, fileBytes: number): Promise<void> {
    if (bytes.length <= MAX_INLINE_WRITE_BYTES) this.file.writeNow(bytes, this.#sizeBytes);
    else await this.file.write(bytes, this.#sizeBytes);
    this.#entryBytes = this.#sizeBytes += bytes.length;
    if (this.#sizeBytes <= this.#allocatedBytes) return;
    this.#allocatedBytes = this.#sizeBytes;
    // Zeros ahead make the next syncs overwrites, which need no journal commit. Large writes would gain nothing.
    if (bytes.length > MIN_GROWTH_BYTES) return;
    const wanted = Math.min(Math.max(this.#sizeBytes, MIN_GROWTH_BYTES), MAX_GROWTH_BYTES, fileBytes - this.#sizeBytes);
    if (wanted > 0 && this.#writeIfRoom(Buffer.alloc(wanted))) this.#allocatedBytes += wanted;
  }

  async sync(): Promise<void> {
    const sizeBytes = this.#sizeBytes;
    await this.file.sync();
    this.#syncedBytes = Math.max(this.#syncedBytes, sizeBytes);
  }

  /** After a failed sync the page cache may hold bytes that it takes for written. Only writing them again helps. */
  async rewriteAndSync(from: number): Promise<void> {
    const bytes = Buffer.allocUnsafe(this.#sizeBytes - from);
    await this.file.read(bytes, from);
    await this.file.write(bytes, from);
    await this.sync();
  }

  /** Without a record after them, damage to the last entries would look like a torn write. */
  seal(): void {
    if (this.needsSync || this.#sealedBytes === this.#entryBytes) return;
    const sizeBytes = this.#mark('seal');
    if (sizeBytes > 0) this.#sealedBytes = this.#entryBytes;
    this.#sizeBytes += sizeBytes;
  }

  /** Lets a start notice that the next file is gone. It is not synced, and nothing else rests on it. */
  markContinued(): void {
    this.#mark('continued');
  }

  #mark(kind: Marker): number {
    const bytes = encodeMarker(kind, this.header.salt, this.#syncedBytes);
    return this.#writeIfRoom(bytes) ? bytes.length : 0;
  }

  #writeIfRoom(bytes: Buffer): boolean {
    try {
      this.file.writeNow(bytes, this.#sizeBytes);
      return true;
    } catch (error) {
      if (errorCode(error) === 'ENOSPC') return false;
      throw error;
    }
  }
}
