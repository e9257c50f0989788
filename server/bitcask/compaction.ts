import { join } from 'node:path';
import type { CopyRunner } from './compaction-copy.ts';
import { DamagedRecordError, DiskFullError } from './errors.ts';
import { LoopShare } from './pacing.ts';
import { hintName, type Segment, segmentName } from './segment.ts';
import type { SegmentSet } from './segment-set.ts';
import type { SegmentWriter, StoreHost } from './segment-writer.ts';
import type { Staging } from './staging.ts';
import { Survey } from './survey.ts';

const MAX_INPUTS = 64;

export interface CompactionOptions {
  readonly runner: CopyRunner;
  /** Of live records copied. */
  readonly bytesPerSecond: number;
  /** `fraction` goes from 0 to 1. Both count from the start of this run. */
  readonly onProgress?: (fraction: number, reclaimedBytes: number) => void;
}

export interface StoreParts {
  readonly host: StoreHost;
  readonly staging: Staging;
  readonly segments: SegmentSet;
  readonly writer: SegmentWriter;
  readonly segmentBytes: number;
}

const sum = <T>(items: readonly T[], measure: (item: T) => number): number =>
  items.reduce((total, item) => total + measure(item), 0);

/**
 * One pass over a store, oldest segment first. Each step rewrites a few adjacent segments as one, and is durable
 * before the next begins.
 *
 * The order is what makes it safe to drop every tombstone: by the time the pass reaches one, each older segment has
 * been rewritten or found to hold no dead record, so nothing is left for the tombstone to hide.
 */
export class Compaction {
  readonly #parts: StoreParts;
  readonly #options: CompactionOptions;
  readonly #signal: AbortSignal;
  #totalBytes = 0;
  #passedBytes = 0;
  #reclaimedBytes = 0;

  constructor(parts: StoreParts, options: CompactionOptions, signal: AbortSignal) {
    this.#parts = parts;
    this.#options = options;
    this.#signal = signal;
  }

  async run(): Promise<void> {
    const { host, staging, segments, writer, segmentBytes } = this.#parts;
    const share = new LoopShare(host.clock, this.#signal);
    const sealed = await writer.sealAll((manifest) => segments.ordered.slice(0, manifest.segments.length));
    this.#totalBytes = sum(sealed, (segment) => segment.recordBytes);
    let group: Survey[] = [];
    for (const segment of sealed) {
      const survey = new Survey(segment, staging, share);
      await survey.take(host.disk);
      const staysAsItIs = survey.isClean && survey.keptBytes >= segmentBytes / 2;
      const roomBytes = Math.min(segmentBytes, host.disk.freeBytes(segments.directory) / 2);
      const fits = sum(group, (member) => member.keptBytes) + survey.keptBytes <= roomBytes;
      if (staysAsItIs || !fits || group.length === MAX_INPUTS) {
        await this.#rewrite(group);
        group = [];
      }
      if (staysAsItIs) await this.#rewrite([survey]);
      else group.push(survey);
    }
    await this.#rewrite(group);
  }

  async #rewrite(group: readonly Survey[]): Promise<void> {
    const { writer } = this.#parts;
    const inputs = group.map((survey) => survey.segment);
    const inputBytes = sum(inputs, (segment) => segment.recordBytes);
    const keptBytes = sum(group, (survey) => survey.keptBytes);
    if (group.length > 1 || keptBytes < inputBytes) {
      const onCopied = (copiedBytes: number): void => this.#report((copiedBytes / keptBytes) * inputBytes);
      const output = keptBytes === 0 ? undefined : await this.#copy(group, onCopied);
      await writer.replace(inputs, output);
      let start = output?.start ?? 0;
      for (const survey of group) {
        await survey.relocate(start);
        start += survey.keptBytes;
      }
      writer.retire(inputs);
      const failure = await writer.checkpoint();
      if (failure !== undefined) throw failure;
      this.#reclaimedBytes += inputBytes - keptBytes;
    }
    this.#passedBytes += inputBytes;
    this.#report(0);
  }

  async #copy(group: readonly Survey[], onCopied: (copiedBytes: number) => void): Promise<Segment> {
    const { host, segments } = this.#parts;
    const { directory } = segments;
    const { runner, bytesPerSecond } = this.#options;
    // Filling the disk to the last byte would take the WAL's room too.
    if (host.disk.freeBytes(directory) < sum(group, (survey) => survey.keptBytes)) throw new DiskFullError(directory);
    const outputId = segments.nextId++;
    const inputs = group.map(({ segment, positions, sizes }) => ({
      id: segment.id,
      positions: positions.toArray(),
      sizes: sizes.toArray(),
    }));
    const result = await runner.copy({ directory, outputId, bytesPerSecond, inputs }, onCopied, this.#signal);
    if (result.outcome === 'copied') return segments.open({ id: outputId, ...result });
    for (const name of [hintName(outputId), segmentName(outputId)]) await host.disk.remove(join(directory, name));
    this.#signal.throwIfAborted();
    if (result.outcome === 'damaged')
      throw new DamagedRecordError(result.path, result.position, 'its checksum is wrong');
    throw result.code === 'ENOSPC' ? new DiskFullError(directory) : new Error(result.message);
  }

  #report(currentBytes: number): void {
    const fraction = this.#totalBytes === 0 ? 1 : (this.#passedBytes + currentBytes) / this.#totalBytes;
    this.#options.onProgress?.(fraction, this.#reclaimedBytes);
  }
}
