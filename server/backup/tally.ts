export type OnProgress = (doneBytes: number, totalBytes: number) => void;

/** Counts the bytes of a backup that have been dealt with. What a failed attempt had counted is taken back. */
export class Tally {
  readonly #totalBytes: number;
  readonly #onProgress: OnProgress;
  #doneBytes = 0;

  constructor(totalBytes: number, onProgress: OnProgress) {
    this.#totalBytes = totalBytes;
    this.#onProgress = onProgress;
  }

  add(sizeBytes: number): void {
    this.#doneBytes += sizeBytes;
    this.#onProgress(this.#doneBytes, this.#totalBytes);
  }

  /** Passes `chunks` on until `signal` is aborted. */
  async *count(chunks: AsyncIterable<Buffer>, signal: AbortSignal): AsyncGenerator<Buffer> {
    let unconfirmedBytes = 0;
    try {
      for await (const chunk of chunks) {
        signal.throwIfAborted();
        unconfirmedBytes += chunk.length;
        this.add(chunk.length);
        yield chunk;
      }
      unconfirmedBytes = 0;
    } finally {
      this.#doneBytes -= unconfirmedBytes;
    }
  }
}
