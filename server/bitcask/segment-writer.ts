import type { Timer } from '../host/clock.ts';
import { errorCode } from '../host/disk.ts';
import type { Host } from '../host/host.ts';
import { KIB, MIB } from '../host/limits.ts';
import { fileHeader } from '../host/small-file.ts';
import { DiskFullError } from './errors.ts';
import { HintWriter } from './hints.ts';
import { type Manifest, writeManifest } from './manifest.ts';
import { SerialQueue } from './pacing.ts';
import { recordSizeAt } from './record.ts';
import { type Segment, SEGMENT_FORMAT } from './segment.ts';
import type { SegmentSet } from './segment-set.ts';
import type { Tail } from './tail.ts';

export type StoreHost = Pick<Host, 'clock' | 'disk' | 'random' | 'log' | 'halt'>;

const MIN_WRITE_BYTES = 512 * KIB;
const MAX_WRITE_BYTES = 4 * MIB;
const FULL_DISK_RETRY_MS = 250;

/** The state of the files at one committed entry, taken between two writes. */
interface Cut {
  readonly index: number;
  readonly term: number;
  readonly sizes: ReadonlyMap<Segment, number>;
  readonly active: Segment | undefined;
  readonly retired: readonly Segment[];
}

/**
 * Moves committed records from the tail to segments, and makes them durable at checkpoints. A checkpoint ends by
 * replacing the manifest, which is the one step that changes what a restart finds.
 */
export class SegmentWriter {
  /** The last committed entry. Its records end at `tail.committed`. */
  appliedIndex: number;
  appliedTerm: number;
  durable: Manifest;
  /** Whether the last write or checkpoint found no room. */
  starved = false;
  checkpoints = 0;
  readonly #host: StoreHost;
  readonly #segments: SegmentSet;
  readonly #tail: Tail;
  readonly #segmentBytes: number;
  /** Two queues, so that writes go on while a checkpoint waits for its syncs. */
  readonly #writes = new SerialQueue();
  readonly #checkpoints = new SerialQueue();
  readonly #unfinishedHints = new Map<Segment, HintWriter>();
  /** How much of each segment is known to be on disk. */
  readonly #syncedBytes = new WeakMap<Segment, number>();
  #active: { readonly segment: Segment; readonly hints: HintWriter } | undefined;
  /** Replaced by a compaction. Their files go once a manifest without them is durable. */
  #retired: Segment[] = [];
  #writeQueued = false;
  #retry: Timer | undefined;
  /** Once set, nothing more is written: the store has been closed, or a write or sync has failed. */
  #stopped: Error | undefined;

  constructor(host: StoreHost, segments: SegmentSet, tail: Tail, segmentBytes: number, recovered: Manifest) {
    this.#host = host;
    this.#segments = segments;
    this.#tail = tail;
    this.#segmentBytes = segmentBytes;
    this.appliedIndex = recovered.index;
    this.appliedTerm = recovered.term;
    this.durable = recovered;
    for (const segment of segments.ordered) this.#syncedBytes.set(segment, segment.sizeBytes);
  }

  /** Starts a write in the background once enough has been committed for a large one. */
  writeIfDue(): void {
    const tail = this.#tail;
    if (this.#writeQueued || this.starved || tail.committed - tail.written < MIN_WRITE_BYTES) return;
    this.#writeQueued = true;
    void this.#guard(() => this.#writes.run(() => this.#writeUpTo(tail.committed))).then((failure) => {
      this.#writeQueued = false;
      if (failure === undefined) this.writeIfDue();
    });
  }

  /** Resolves to what prevented it, if anything did. */
  checkpoint(): Promise<Error | undefined> {
    return this.#checkpoints.run(() => this.#guard(() => this.#checkpoint(false)));
  }

  /** Checkpoints with every segment sealed. No file that the manifest lists is removed before `use` has settled. */
  sealAll<T>(use: (manifest: Manifest) => Promise<T> | T): Promise<T> {
    return this.#checkpoints.run(async () => {
      const failure = await this.#guard(() => this.#checkpoint(true));
      if (failure !== undefined) throw failure;
      return use(this.durable);
    });
  }

  /**
   * Puts a compaction's output, already synced, in the place of its adjacent inputs. It happens between two cuts, so
   * a manifest that lists the output also covers every committed record on whose strength one was left out of it.
   */
  replace(inputs: readonly Segment[], output: Segment | undefined): Promise<void> {
    return this.#writes.run(() => {
      const { ordered } = this.#segments;
      ordered.splice(ordered.indexOf(inputs[0]), inputs.length, ...(output === undefined ? [] : [output]));
      if (output !== undefined) this.#syncedBytes.set(output, output.sizeBytes);
    });
  }

  /** Closes replaced segments, and has the next checkpoint remove them. */
  retire(inputs: readonly Segment[]): void {
    this.#segments.forget(inputs);
    this.#retired.push(...inputs);
  }

  /** Resolves to what prevented the last checkpoint, if anything did. The files are closed in any case. */
  close(): Promise<Error | undefined> {
    return this.#checkpoints.run(async () => {
      const failure = await this.#guard(() => this.#checkpoint(true));
      this.#stopped ??= new Error(`the store in ${this.#segments.directory} is closed`);
      await this.#writes.run(() => {
        this.#retry?.cancel();
        for (const hints of this.#unfinishedHints.values()) hints.close();
        this.#segments.close();
      });
      return failure;
    });
  }

  /** A full disk is waited out. Any other failure leaves the files in doubt, and halts. */
  async #guard(work: () => Promise<void>): Promise<Error | undefined> {
    if (this.#stopped !== undefined) return this.#stopped;
    try {
      await work();
      this.starved = false;
    } catch (error) {
      if (this.#stopped === undefined && errorCode(error) === 'ENOSPC') return this.#starve();
      this.#halt(error);
    }
    return this.#stopped;
  }

  #starve(): Error {
    const { directory } = this.#segments;
    if (!this.starved) this.#host.log.warn({ directory }, 'the disk is full; records wait in memory');
    this.starved = true;
    this.#retry ??= this.#host.clock.after(FULL_DISK_RETRY_MS, () => {
      this.#retry = undefined;
      void this.checkpoint();
    });
    return new DiskFullError(directory);
  }

  #halt(cause: unknown): void {
    if (this.#stopped !== undefined) return;
    this.#stopped = cause instanceof Error ? cause : new Error(String(cause));
    this.#host.halt(cause);
  }

  /** A failed sync halts whatever its code: the kernel may have dropped the bytes, and would not say so again. */
  async #mustSync<T>(sync: Promise<T>): Promise<T> {
    try {
      return await sync;
    } catch (error) {
      this.#halt(error);
      throw error;
    }
  }

  async #writeUpTo(end: number): Promise<void> {
    const tail = this.#tail;
    while (tail.written < end) {
      if (this.#stopped !== undefined) throw this.#stopped;
      const { segment, hints } = (this.#active ??= this.#startSegment());
      if (segment.recordBytes === 0) await segment.file.write(fileHeader(SEGMENT_FORMAT), 0);
      const waiting = tail.view(tail.written, end);
      const wanted = Math.min(waiting.length, MAX_WRITE_BYTES, this.#segmentBytes - segment.recordBytes);
      let sizeBytes = 0;
      while (sizeBytes < wanted) sizeBytes += recordSizeAt(waiting, sizeBytes);
      const records = waiting.subarray(0, sizeBytes);
      await segment.file.write(records, segment.sizeBytes);
      hints.addRecords(records);
      segment.sizeBytes += sizeBytes;
      tail.release(sizeBytes);
      await hints.flush();
      if (segment.recordBytes >= this.#segmentBytes) this.#active = undefined;
    }
  }

  #startSegment(): { segment: Segment; hints: HintWriter } {
    const segment = this.#segments.create(this.#tail.written);
    const hints = new HintWriter(this.#host.disk, segment.hintPath, segment.id);
    this.#unfinishedHints.set(segment, hints);
    return { segment, hints };
  }

  async #cut(seals: boolean): Promise<Cut> {
    const { appliedIndex: index, appliedTerm: term } = this;
    await this.#writeUpTo(this.#tail.committed);
    if (seals) this.#active = undefined;
    const sizes = new Map(this.#segments.ordered.map((segment) => [segment, segment.sizeBytes]));
    return { index, term, sizes, active: this.#active?.segment, retired: [...this.#retired] };
  }

  async #checkpoint(seals: boolean): Promise<void> {
    const { disk } = this.#host;
    const { directory } = this.#segments;
    const { index, term, sizes, active, retired } = await this.#writes.run(() => this.#cut(seals));
    for (const [segment, sizeBytes] of sizes) {
      if (this.#syncedBytes.get(segment) !== sizeBytes) await this.#mustSync(segment.file.sync());
      this.#syncedBytes.set(segment, sizeBytes);
      const hints = this.#unfinishedHints.get(segment);
      if (hints === undefined || segment === active) continue;
      segment.hintBytes = await this.#mustSync(hints.finish());
      this.#unfinishedHints.delete(segment);
    }
    const segments = [...sizes].map(([{ id, hintBytes }, sizeBytes]) => ({ id, sizeBytes, hintBytes }));
    const manifest = { index, term, nextSegmentId: this.#segments.nextId, segments };
    if (JSON.stringify(manifest) !== JSON.stringify(this.durable)) {
      const known = new Set(this.durable.segments.map(({ id }) => id));
      if (segments.some(({ id }) => !known.has(id))) await this.#mustSync(disk.syncDirectory(directory));
      await writeManifest(disk, directory, manifest);
      this.durable = manifest;
      this.checkpoints++;
    }
    this.#retired = this.#retired.slice(retired.length);
    for (const segment of retired) {
      await disk.remove(segment.hintPath);
      await disk.remove(segment.path);
    }
  }
}
