import { join } from 'node:path';
import type { Host } from '../host/host.ts';
import { errorCode, type File } from '../host/disk.ts';
import { messageOf } from '../host/assert.ts';
import { MIB } from '../host/limits.ts';
import { FILE_HEADER_BYTES, fileHeader } from '../host/small-file.ts';
import { blockingReader, FileWindow, WINDOW_BYTES } from './file-window.ts';
import { HintWriter } from './hints.ts';
import { RateLimit } from './pacing.ts';
import { isSound } from './record.ts';
import { hintName, SEGMENT_FORMAT, segmentName } from './segment.ts';

/** Small syncs, so that the WAL's never waits behind a whole segment. */
const SYNC_EVERY_BYTES = 4 * MIB;

/** Plain data, as it crosses to a worker thread. */
export interface CopyJob {
  readonly directory: string;
  readonly outputId: number;
  readonly bytesPerSecond: number;
  /** The position and size of each record to keep, in order. */
  readonly inputs: readonly { readonly id: number; readonly positions: Int32Array; readonly sizes: Int32Array }[];
}

export type CopyResult =
  | { readonly outcome: 'copied'; readonly sizeBytes: number; readonly hintBytes: number }
  | { readonly outcome: 'damaged'; readonly path: string; readonly position: number }
  | { readonly outcome: 'failed'; readonly code: string | undefined; readonly message: string };

/** Where the copying of a compaction runs. */
export interface CopyRunner {
  /** One job at a time. Once it has settled, also after an abort, nothing more is written. */
  copy(job: CopyJob, onProgress: (copiedBytes: number) => void, signal: AbortSignal): Promise<CopyResult>;
}

/** Copies on the calling thread: for a simulation, and inside the worker. */
export function inlineRunner(host: Pick<Host, 'clock' | 'disk'>): CopyRunner {
  return {
    async copy(job, onProgress, signal) {
      let output: Output | undefined;
      try {
        output = new Output(host, job, onProgress, signal);
        return await copyRecords(host, job, output);
      } catch (error) {
        return { outcome: 'failed', code: errorCode(error), message: messageOf(error) };
      } finally {
        output?.close();
      }
    },
  };
}

async function copyRecords({ disk }: Pick<Host, 'disk'>, job: CopyJob, output: Output): Promise<CopyResult> {
  for (const { id, positions, sizes } of job.inputs) {
    const path = join(job.directory, segmentName(id));
    const file = disk.open(path, 'read');
    try {
      const window = new FileWindow(blockingReader(file), file.sizeBytes());
      for (let record = 0; record < positions.length; record++) {
        const position = positions[record];
        const sizeBytes = sizes[record];
        const found = window.has(position, sizeBytes) || (await window.load(position, sizeBytes));
        const at = window.offsetOf(position);
        if (!found || !isSound(window.bytes, at, sizeBytes)) return { outcome: 'damaged', path, position };
        if (!output.hasRoomFor(sizeBytes)) await output.flush(sizeBytes);
        output.add(window.bytes, at, sizeBytes);
      }
    } finally {
      file.close();
    }
  }
  return output.finish();
}

/** The new segment and its hints. No manifest lists them yet, so a crash leaves only files that the next start removes. */
class Output {
  readonly #file: File;
  readonly #hints: HintWriter;
  readonly #rate: RateLimit;
  readonly #onProgress: (copiedBytes: number) => void;
  #batch = Buffer.allocUnsafeSlow(WINDOW_BYTES);
  #batchBytes = 0;
  #sizeBytes = FILE_HEADER_BYTES;
  #syncedBytes = 0;

  constructor(
    { clock, disk }: Pick<Host, 'clock' | 'disk'>,
    { directory, outputId, bytesPerSecond }: CopyJob,
    onProgress: (copiedBytes: number) => void,
    signal: AbortSignal,
  ) {
    this.#file = disk.open(join(directory, segmentName(outputId)), 'create');
    this.#hints = new HintWriter(disk, join(directory, hintName(outputId)), outputId);
    this.#rate = new RateLimit(clock, bytesPerSecond, signal);
    this.#onProgress = onProgress;
  }

  hasRoomFor(sizeBytes: number): boolean {
    return this.#batchBytes + sizeBytes <= this.#batch.length;
  }

  add(bytes: Buffer, at: number, sizeBytes: number): void {
    this.#batchBytes += bytes.copy(this.#batch, this.#batchBytes, at, at + sizeBytes);
  }

  /** Writes the batch, and leaves room for at least `nextBytes`. */
  async flush(nextBytes: number): Promise<void> {
    const records = this.#batch.subarray(0, this.#batchBytes);
    await this.#rate.spend(records.length);
    this.#file.writeNow(records, this.#sizeBytes);
    this.#sizeBytes += records.length;
    this.#hints.addRecords(records);
    await this.#hints.flush();
    this.#batchBytes = 0;
    if (nextBytes > this.#batch.length) this.#batch = Buffer.allocUnsafeSlow(nextBytes);
    if (this.#sizeBytes - this.#syncedBytes < SYNC_EVERY_BYTES) return;
    await this.#file.sync();
    this.#syncedBytes = this.#sizeBytes;
    this.#onProgress(this.#sizeBytes - FILE_HEADER_BYTES);
  }

  async finish(): Promise<CopyResult> {
    this.#file.writeNow(fileHeader(SEGMENT_FORMAT), 0);
    await this.flush(0);
    await this.#file.sync();
    return { outcome: 'copied', sizeBytes: this.#sizeBytes, hintBytes: await this.#hints.finish() };
  }

  close(): void {
    this.#hints.close();
    this.#file.close();
  }
}
