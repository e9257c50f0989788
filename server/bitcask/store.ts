import type { StorageStatus } from '../admin/status.ts';
import { assert, messageOf } from '../host/assert.ts';
import type { Timer } from '../host/clock.ts';
import { MIB } from '../host/limits.ts';
import type { Meter } from '../host/meter.ts';
import { Compaction, type CompactionOptions, type StoreParts } from './compaction.ts';
import type { Entries } from './entries.ts';
import { DamagedRecordError } from './errors.ts';
import type { KeyDirectory } from './key-directory.ts';
import { HASH_SEED_BYTES } from './packed-key.ts';
import { LoopShare, RateLimit, SerialQueue } from './pacing.ts';
import type { Records, Ref } from './records.ts';
import { recover } from './recovery.ts';
import { scrubSegment } from './scrub.ts';
import { SegmentSet } from './segment-set.ts';
import { SegmentWriter, type StoreHost } from './segment-writer.ts';
import { linkSnapshot, type Snapshot } from './snapshot.ts';
import { Staging } from './staging.ts';
import type { Tail } from './tail.ts';
import type { ValueCache } from './value-cache.ts';
import { ValueReader } from './value-reader.ts';

export const DEFAULT_SEGMENT_BYTES = 64 * MIB;
/** Positions in a segment are 31-bit, and its last record may pass this size. */
export const MAX_SEGMENT_BYTES = 1024 * MIB;
const SCRUB_BYTES_PER_SECOND = 4 * MIB;
const SAVE_HOT_KEYS_EVERY_MS = 300_000;

export interface StoreOptions {
  readonly directory: string;
  readonly host: StoreHost;
  readonly segmentBytes: number;
  readonly cache: ValueCache;
  /** A file of this store's own, in a directory that exists. Without it the cache starts cold. */
  readonly hotKeysPath?: string;
  /** Eight secret bytes; random by default. Stores with the same seed accept each other's scan cursors. */
  readonly hashSeed?: Buffer;
  readonly meter?: Meter | undefined;
}

/** For metrics. All but `keyDirectoryBytes` count from when the store was opened. */
export interface StoreCounters {
  readonly cacheHits: number;
  readonly diskReads: number;
  readonly coldReads: number;
  readonly damagedRecords: number;
  readonly writtenBytes: number;
  readonly checkpoints: number;
  readonly keyDirectoryBytes: number;
}

/**
 * One shard's records. A change is staged, then sealed into a numbered entry, then committed, and can be undone until
 * then. A restart finds exactly the entries up to the last checkpoint; the caller's log has the rest.
 */
export class Store implements Records {
  readonly scanSeed: number;
  readonly segmentBytes: number;
  /** While set, `valueOf` reads a slow disk on the event loop rather than throw `ColdRead`. */
  blockingReads = false;
  /** Called for damage that a read, a scrub or a compaction finds. */
  onDamage: ((error: DamagedRecordError) => void) | undefined;
  readonly #options: StoreOptions;
  readonly #parts: StoreParts;
  readonly #staging: Staging;
  readonly #keys: KeyDirectory;
  readonly #entries: Entries;
  readonly #tail: Tail;
  readonly #writer: SegmentWriter;
  readonly #values: ValueReader;
  /** Sealed and not yet committed, oldest first. */
  readonly #sealed: { readonly index: number; readonly term: number; readonly sizeBytes: number }[] = [];
  readonly #closing = new AbortController();
  readonly #compactions = new SerialQueue();
  readonly #hotKeyJobs = new SerialQueue();
  readonly #hotKeyTimer: Timer | undefined;
  #closed: Promise<boolean> | undefined;
  #damagedRecords = 0;

  /** Makes the store if there is none. Throws `DamagedStoreError` if it holds less than it had checkpointed. */
  static async open(options: StoreOptions): Promise<Store> {
    const { directory, host, segmentBytes, cache } = options;
    assert(segmentBytes > 0 && segmentBytes <= MAX_SEGMENT_BYTES, 'the segment size is in range');
    const staging = new Staging(
      host.clock,
      cache,
      options.hashSeed ?? host.random.bytes(HASH_SEED_BYTES),
      options.meter,
    );
    const segments = new SegmentSet(host.disk, directory);
    const manifest = await recover(host.disk, segments, staging.keys);
    const writer = new SegmentWriter(host, segments, staging.tail, segmentBytes, manifest);
    return new Store(options, { host, staging, segments, writer, segmentBytes });
  }

  private constructor(options: StoreOptions, parts: StoreParts) {
    const { host, staging, segments } = parts;
    const { keys, tail } = staging;
    this.#options = options;
    this.#parts = parts;
    this.#staging = staging;
    this.#keys = keys;
    this.#entries = keys.entries;
    this.#tail = tail;
    this.#writer = parts.writer;
    this.#values = new ValueReader(host.clock, { keys, tail, segments, cache: options.cache }, (error) =>
      this.#report(error),
    );
    this.scanSeed = keys.scanSeed;
    this.segmentBytes = options.segmentBytes;
    if (options.hotKeysPath === undefined) return;
    const share = new LoopShare(host.clock, this.#closing.signal);
    void this.#withHotKeys((path) =>
      this.#values.hotKeys.warm(host.disk, path, share, (refs) => this.#values.fetch(refs, 1)),
    );
    this.#hotKeyTimer = host.clock.every(SAVE_HOT_KEYS_EVERY_MS, () => void this.#saveHotKeys());
  }

  find(space: number, key: Buffer): Ref {
    return this.#keys.find(space, key, 0, key.length);
  }

  spaceOf(ref: Ref): number {
    return this.#entries.space(ref);
  }

  keyOf(ref: Ref): Buffer {
    return this.#entries.key(ref);
  }

  kindOf(ref: Ref): number {
    return this.#entries.kind(ref);
  }

  expiryOf(ref: Ref): number {
    return this.#entries.expiryMs(ref);
  }

  valueSizeOf(ref: Ref): number {
    return this.#entries.valueSize(ref);
  }

  valueOf(ref: Ref): Buffer {
    return this.#values.read(ref, this.blockingReads);
  }

  /** For a command that has met `ColdRead` and names many keys: fetches them side by side. It never rejects. */
  prefetch(keys: readonly Buffer[]): Promise<void> {
    return this.#values.prefetch(keys);
  }

  put(space: number, key: Buffer, kind: number, value: Buffer, expiryMs: number): void {
    this.#staging.put(space, key, kind, value, expiryMs);
  }

  delete(space: number, key: Buffer): boolean {
    return this.#staging.delete(space, key);
  }

  count(space: number): number {
    return this.#keys.count(space);
  }

  expiringCount(space: number): number {
    return this.#keys.expiringCount(space);
  }

  revision(space: number): number {
    return this.#keys.revision(space);
  }

  scan(space: number, cursor: number, effort: number, visit: (ref: Ref) => void): number {
    return this.#keys.scan(space, cursor, effort, visit);
  }

  sample(space: number, fraction: number): Ref {
    return this.#keys.sample(space, fraction);
  }

  expired(nowMs: number, limit: number, visit: (ref: Ref) => void): void {
    for (const ref of this.#keys.expired(nowMs, limit)) visit(ref);
  }

  rank(space: number, key: Buffer): number {
    return this.#keys.rank(space, key);
  }

  at(space: number, rank: number): Ref {
    return this.#keys.at(space, rank);
  }

  /** Called after each record that is put, deleted, staged or applied; not on a rollback. It must not change the store. */
  set onChange(hook: ((space: number, key: Buffer) => void) | undefined) {
    this.#staging.onChange = hook;
  }

  get appliedIndex(): number {
    return this.#writer.appliedIndex;
  }

  get appliedTerm(): number {
    return this.#writer.appliedTerm;
  }

  get durableIndex(): number {
    return this.#writer.durable.index;
  }

  get durableTerm(): number {
    return this.#writer.durable.term;
  }

  /** Of the records that are not yet sealed. */
  get stagedBytes(): number {
    return this.#tail.end - this.#tail.sealed;
  }

  /** Committed, and waiting in memory. Up to half a MiB waits for the next checkpoint; more means a slow or full disk. */
  get unwrittenBytes(): number {
    return this.#tail.committed - this.#tail.written;
  }

  /** Whether the last write found the disk full. It is tried again until there is room. */
  get starved(): boolean {
    return this.#writer.starved;
  }

  /** Valid until the next `seal`. */
  savepoint(): number {
    return this.stagedBytes;
  }

  rollbackTo(savepoint: number): void {
    assert(savepoint <= this.stagedBytes, 'a savepoint is in the open entry');
    if (savepoint < this.stagedBytes) this.#staging.truncate(this.#tail.sealed + savepoint);
  }

  /** A copy. */
  recordsSince(savepoint: number): Buffer {
    return Buffer.from(this.#tail.view(this.#tail.sealed + savepoint, this.#tail.end));
  }

  /** Stages records that `recordsSince` or `seal` returned, here or on another store. */
  stage(records: Buffer): void {
    this.#staging.append(records, true);
  }

  /** Makes what is staged an entry, and returns a copy of its records. */
  seal(index: number, term: number): Buffer {
    assert(index > (this.#sealed.at(-1)?.index ?? this.appliedIndex), 'entries are sealed in order');
    const records = this.recordsSince(0);
    this.#sealed.push({ index, term, sizeBytes: records.length });
    this.#tail.sealed = this.#tail.end;
    return records;
  }

  /** Commits the sealed entries up to `index`. */
  commit(index: number): void {
    while (this.#sealed.length > 0 && this.#sealed[0].index <= index) {
      const entry = this.#sealed[0];
      this.#sealed.shift();
      this.#advance(entry.index, entry.term, entry.sizeBytes);
    }
    this.#staging.undo.dropBefore(this.#tail.committed);
  }

  /** Undoes all that is not committed. */
  rollback(): void {
    this.#staging.truncate(this.#tail.committed);
    this.#tail.sealed = this.#tail.committed;
    this.#sealed.length = 0;
  }

  /** Takes a committed entry. No record may be uncommitted, though empty entries may be sealed after this one. */
  apply(index: number, term: number, records: Buffer): void {
    assert(this.#tail.end === this.#tail.committed, 'no record is uncommitted when an entry is applied');
    assert(index > this.appliedIndex, 'entries are applied in order');
    if (records.length > 0) this.#staging.append(records, false);
    this.#tail.sealed = this.#tail.end;
    this.#advance(index, term, records.length);
  }

  /** Makes all that is committed durable. It never rejects: false means a full disk, or that the host was halted. */
  async checkpoint(): Promise<boolean> {
    return (await this.#writer.checkpoint()) === undefined;
  }

  /** Checkpoints, and links the files into `directory`, which is emptied first. Throws `DiskFullError`. */
  createSnapshot(directory: string): Promise<Snapshot> {
    return this.#writer.sealAll((manifest) =>
      linkSnapshot(this.#parts.host.disk, this.#options.directory, directory, manifest),
    );
  }

  /** Of the committed content: spaces, keys, kinds, expiries and values. It is kept as records come and go. */
  digest(): { index: number; digest: string } {
    return { index: this.appliedIndex, digest: this.#staging.committedDigest().toString() };
  }

  /** Reclaims all that is dead now. Closing the store stops it, and it then rejects with an `AbortError`. */
  compact(options: CompactionOptions): Promise<void> {
    return this.#compactions.run(async () => {
      this.#closing.signal.throwIfAborted();
      try {
        await new Compaction(this.#parts, options, this.#closing.signal).run();
      } catch (error) {
        if (error instanceof DamagedRecordError) this.#report(error);
        throw error;
      }
    });
  }

  /** Checks every record on disk, and reports damage to `onDamage`. It ends early on an abort or a close. */
  async scrub(signal: AbortSignal, bytesPerSecond = SCRUB_BYTES_PER_SECOND): Promise<void> {
    const stop = AbortSignal.any([signal, this.#closing.signal]);
    const rate = new RateLimit(this.#parts.host.clock, bytesPerSecond, stop);
    try {
      for (const segment of [...this.#parts.segments.ordered]) {
        if (!segment.isOpen || segment.recordBytes === 0) continue;
        const damage = await segment.hold(() => scrubSegment(segment, this.#options.cache.gate, rate));
        stop.throwIfAborted();
        if (damage !== undefined && segment.isOpen) this.#report(damage);
      }
    } catch (error) {
      if (!stop.aborted) throw error;
    }
  }

  stats(): StorageStatus {
    const { ordered } = this.#parts.segments;
    const { records, liveBytes } = this.#keys;
    const totalBytes = ordered.reduce((sum, segment) => sum + segment.recordBytes, this.#tail.end - this.#tail.written);
    return { records, segments: ordered.length, liveBytes, deadBytes: totalBytes - liveBytes };
  }

  /** The most that one step of a compaction may need to write. */
  get largestSegmentBytes(): number {
    return this.#parts.segments.ordered.reduce(
      (most, segment) => Math.max(most, segment.sizeBytes + segment.hintBytes),
      0,
    );
  }

  get keyMemory(): Pick<KeyDirectory, 'slotBytes' | 'pageBytes' | 'tableBytes'> {
    return this.#keys;
  }

  counters(): StoreCounters {
    const { cacheHits, diskReads, coldReads } = this.#values;
    return {
      cacheHits,
      diskReads,
      coldReads,
      damagedRecords: this.#damagedRecords,
      writtenBytes: this.#tail.written,
      checkpoints: this.#writer.checkpoints,
      keyDirectoryBytes: this.#keys.memoryBytes,
    };
  }

  /** Stops background work, checkpoints and closes the files. Resolves as `checkpoint` does. */
  close(): Promise<boolean> {
    return (this.#closed ??= this.#close());
  }

  async #close(): Promise<boolean> {
    this.#closing.abort();
    this.#hotKeyTimer?.cancel();
    this.#values.close();
    await this.#compactions.run(() => undefined);
    await this.#saveHotKeys();
    return (await this.#writer.close()) === undefined;
  }

  #advance(index: number, term: number, sizeBytes: number): void {
    this.#tail.committed += sizeBytes;
    this.#writer.appliedIndex = index;
    this.#writer.appliedTerm = term;
    this.#writer.writeIfDue();
  }

  #report(error: DamagedRecordError): void {
    this.#damagedRecords++;
    this.onDamage?.(error);
  }

  #saveHotKeys(): Promise<void> {
    const { clock, disk } = this.#parts.host;
    return this.#withHotKeys((path) =>
      this.#values.hotKeys.save(disk, path, new LoopShare(clock, new AbortController().signal)),
    );
  }

  /** The list only makes a start faster, so no failure with it is worth more than a warning. */
  async #withHotKeys(job: (path: string) => Promise<void>): Promise<void> {
    const path = this.#options.hotKeysPath;
    try {
      if (path !== undefined) await this.#hotKeyJobs.run(() => job(path));
    } catch (error) {
      if (error === this.#closing.signal.reason) return;
      this.#parts.host.log.warn({ path, cause: messageOf(error) }, 'cannot use the list of hot keys');
    }
  }
}
