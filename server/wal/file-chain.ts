import { crc32 } from 'node:zlib';
import { assert } from '../host/assert.ts';
import { KIB, MIB } from '../host/limits.ts';
import type { Entry } from './entry.ts';
import { checksumOf, entryOf, isDataOf, readRecordHead, RECORD_HEAD_BYTES, writeRecordHead } from './format.ts';
import type { WalCounters, WalHost } from './options.ts';
import { describeDamage } from './scan.ts';
import type { Changes } from './shard-log.ts';
import { WalFile } from './wal-file.ts';

/** Records are gathered into writes of up to this size. A larger entry is written from where it lies. */
const MAX_STAGED_BYTES = MIB;
const READ_AHEAD_BYTES = 64 * KIB;
const MAX_SPARES = 2;

export interface ChainOptions {
  readonly directory: string;
  readonly fileBytes: number;
  readonly counters: WalCounters;
  /** Runs `attempt` until it no longer fails for want of room. */
  withRoom(attempt: () => Promise<void>): Promise<void>;
}

/** The WAL's files as one stream of records. Only one `append` runs at a time. */
export class FileChain {
  /** Oldest first. All but the last are closed to writes, and synced. */
  readonly files: WalFile[];
  readonly #host: WalHost;
  readonly #options: ChainOptions;
  readonly #spares: string[] = [];
  #staging = Buffer.alloc(0);
  #syncing: Promise<void> | undefined;
  #window: Buffer = Buffer.alloc(0);
  #windowStart = 0;

  constructor(host: WalHost, files: WalFile[], options: ChainOptions) {
    this.#host = host;
    this.files = files;
    this.#options = options;
  }

  get current(): WalFile {
    return this.files[this.files.length - 1];
  }

  get hasSpares(): boolean {
    return this.#spares.length > 0;
  }

  /** Makes the next file, which vouches for all of the last: so that one must be synced. */
  async extend(sequence: number): Promise<void> {
    const { disk, random } = this.#host;
    const last = this.files.at(-1);
    const salt = random.bytes(4).readUInt32LE() || 1;
    const header = { sequence, salt, previous: last?.header.sequence ?? 0, previousBytes: last?.sizeBytes ?? 0 };
    const start = (last?.start ?? 0) + header.previousBytes;
    this.files.push(await WalFile.create(disk, this.#options.directory, header, start, this.#spares.pop()));
  }

  async append(group: readonly Changes[]): Promise<void> {
    const { fileBytes, counters } = this.#options;
    let staged = 0;
    for (const { log, generation, entries } of group) {
      for (const { index, term, kind, data } of entries) {
        const large = RECORD_HEAD_BYTES + data.length > MAX_STAGED_BYTES;
        const full = this.current.sizeBytes + staged >= fileBytes;
        if (staged > 0 && (full || staged + RECORD_HEAD_BYTES + data.length > MAX_STAGED_BYTES)) {
          await this.#write(this.#staging.subarray(0, staged));
          staged = 0;
        }
        if (full) await this.#roll();
        const { header, start, sizeBytes, syncedBytes } = this.current;
        const dataChecksum = large ? await this.#checksumInTurns(data) : checksumOf(data);
        const head = {
          kind,
          shard: log.shard,
          generation,
          index,
          term,
          syncedBytes,
          dataBytes: data.length,
          dataChecksum,
        };
        this.#reserve(staged, RECORD_HEAD_BYTES + (large ? 0 : data.length));
        writeRecordHead(this.#staging, staged, header.salt, head);
        log.written(index, start + sizeBytes + staged);
        counters.entries++;
        if (large) {
          await this.#write(this.#staging.subarray(0, RECORD_HEAD_BYTES));
          await this.#write(data);
        } else {
          this.#staging.set(data, staged + RECORD_HEAD_BYTES);
          staged += RECORD_HEAD_BYTES + data.length;
        }
      }
    }
    if (staged > 0) await this.#write(this.#staging.subarray(0, staged));
  }

  /** Syncs run one after another, because the kernel reports a failure to only one of two that overlap. */
  async sync(): Promise<void> {
    while (this.#syncing !== undefined) await this.#syncing;
    if (!this.current.needsSync) return;
    const { counters } = this.#options;
    counters.batchBytes.add(this.current.sizeBytes - this.current.syncedBytes);
    const startMs = this.#host.clock.monotonicMs();
    // After a failure this stays set, so every later sync fails too.
    await (this.#syncing = this.current.sync());
    this.#syncing = undefined;
    counters.syncs++;
    counters.syncMs.add(this.#host.clock.monotonicMs() - startMs);
  }

  /** Damage found here ends the process. The next start finds it again, and knows what to do about it. */
  read(address: number): Entry {
    const source = this.files.findLast(({ start }) => start <= address);
    assert(source !== undefined, 'a trimmed entry is not read');
    const head = readRecordHead(this.#copy(source, address, RECORD_HEAD_BYTES), 0, source.header.salt);
    const data = this.#copy(source, address + RECORD_HEAD_BYTES, head?.dataBytes ?? 0);
    const entry = head !== undefined && isDataOf(head, data) ? entryOf(head, data) : undefined;
    this.#options.counters.diskReads++;
    if (entry !== undefined) return entry;
    const damage = { path: source.path, position: address - source.start, cause: 'a record is damaged' };
    const error = new Error(describeDamage(damage));
    this.#host.halt(error);
    throw error;
  }

  /** Lets go of the oldest files, which no start will read again. Full ones are kept to be written over. */
  async drop(count: number): Promise<void> {
    const { fileBytes } = this.#options;
    for (const { file, path, recyclable, allocatedBytes } of this.files.splice(0, count)) {
      file.close();
      if (recyclable && allocatedBytes <= 2 * fileBytes && this.#spares.length < MAX_SPARES) this.#spares.push(path);
      else await this.#host.disk.remove(path);
    }
  }

  async dropSpares(): Promise<void> {
    for (const path of this.#spares.splice(0)) await this.#host.disk.remove(path);
  }

  close(): void {
    for (const { file } of this.files) file.close();
  }

  async #roll(): Promise<void> {
    const last = this.current;
    await this.sync();
    // A seal may follow the last entry, and the next file vouches for that too.
    if (last.syncedBytes < last.sizeBytes) await last.sync();
    await this.#options.withRoom(() => this.extend(last.header.sequence + 1));
    last.markContinued();
  }

  #write(bytes: Buffer): Promise<void> {
    this.#options.counters.writtenBytes += bytes.length;
    return this.#options.withRoom(() => this.current.append(bytes, this.#options.fileBytes));
  }

  #reserve(stagedBytes: number, moreBytes: number): void {
    if (stagedBytes + moreBytes <= this.#staging.length) return;
    const larger = Buffer.allocUnsafeSlow(Math.min(2 * (stagedBytes + moreBytes), MAX_STAGED_BYTES));
    this.#staging.copy(larger, 0, 0, stagedBytes);
    this.#staging = larger;
  }

  /** At one go, the largest entry would hold up heartbeats. */
  async #checksumInTurns(data: Buffer): Promise<number> {
    let checksum = 0;
    for (let offset = 0; offset < data.length; offset += MAX_STAGED_BYTES) {
      checksum = crc32(data.subarray(offset, offset + MAX_STAGED_BYTES), checksum);
      await new Promise<void>((resolve) => this.#host.clock.endOfTurn(resolve));
    }
    return checksum;
  }

  /** Entries are read in order, so small ones come from a window that is read ahead. */
  #copy(source: WalFile, address: number, sizeBytes: number): Buffer {
    const readAt = (count: number): Buffer => {
      const bytes = Buffer.allocUnsafe(count);
      return bytes.subarray(0, source.file.readNow(bytes, address - source.start));
    };
    if (sizeBytes > READ_AHEAD_BYTES) return readAt(sizeBytes);
    if (address < this.#windowStart || address + sizeBytes > this.#windowStart + this.#window.length) {
      this.#window = readAt(Math.min(READ_AHEAD_BYTES, source.start + source.sizeBytes - address));
      this.#windowStart = address;
    }
    const offset = address - this.#windowStart;
    return Buffer.from(this.#window.subarray(offset, offset + sizeBytes));
  }
}
