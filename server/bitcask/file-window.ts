import type { File } from '../host/disk.ts';
import { KIB } from '../host/limits.ts';

export const WINDOW_BYTES = 256 * KIB;

export type Readable = Pick<File, 'read'>;

/** For a worker thread, which may block, and whose reads should not take libuv's threads from the server. */
export function blockingReader(file: File): Readable {
  return { read: (into, position) => Promise.resolve(file.readNow(into, position)) };
}

/** A view that moves through the first `endPosition` bytes of a file in large reads. */
export class FileWindow {
  /** Valid until the next `load`. */
  bytes = Buffer.alloc(0);
  readonly endPosition: number;
  readonly #file: Readable;
  #memory = this.bytes;
  #position = 0;

  constructor(file: Readable, endPosition: number) {
    this.#file = file;
    this.endPosition = endPosition;
  }

  offsetOf(position: number): number {
    return position - this.#position;
  }

  has(position: number, sizeBytes: number): boolean {
    return position >= this.#position && position + sizeBytes <= this.#position + this.bytes.length;
  }

  /** Brings a range into view, and says whether the file has it. A hot loop asks `has` first, to save the `await`. */
  async load(position: number, sizeBytes: number): Promise<boolean> {
    if (this.has(position, sizeBytes)) return true;
    if (position + sizeBytes > this.endPosition) return false;
    const wanted = Math.min(Math.max(sizeBytes, WINDOW_BYTES), this.endPosition - position);
    if (wanted > this.#memory.length) this.#memory = Buffer.allocUnsafeSlow(wanted);
    this.bytes = this.#memory.subarray(0, await this.#file.read(this.#memory.subarray(0, wanted), position));
    this.#position = position;
    return this.bytes.length >= sizeBytes;
  }
}
