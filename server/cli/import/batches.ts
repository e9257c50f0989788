import { KIB } from '../../host/limits.ts';
import { writeItem } from '../../rdb/batch.ts';
import { Output } from '../../rdb/output.ts';
import type { Part } from '../../rdb/parts.ts';
import type { KeyEnd, KeyStart } from '../../rdb/read-file.ts';
import type { Target } from './target.ts';

/** A batch is sent once it passes one of these, so that it holds the member's event loop for only some milliseconds. */
const BATCH_BYTES = 256 * KIB;
const BATCH_PARTS = 2048;
/** Room for the part that fills a batch, so that most batches are one chunk. */
const CHUNK_BYTES = BATCH_BYTES + 16 * KIB;

/** The next batch of one shard. */
class Batch {
  readonly #shard: number;
  #chunks: Buffer[] = [];
  readonly output = new Output(CHUNK_BYTES, (chunk) => this.#chunks.push(chunk));
  #startOffset = 0;
  parts = 0;

  constructor(shard: number) {
    this.#shard = shard;
  }

  get isFull(): boolean {
    return this.parts >= BATCH_PARTS || this.output.offset - this.#startOffset >= BATCH_BYTES;
  }

  sendTo(target: Target): void {
    this.output.flush();
    if (this.#chunks.length > 0) target.load(this.#shard, this.#chunks);
    this.#chunks = [];
    this.#startOffset = this.output.offset;
    this.parts = 0;
  }
}

/** Sorts keys into a batch for each shard, so that none needs a commit across shards. A long value spans batches. */
export class Batches {
  readonly #target: Target;
  readonly #byShard = new Map<number, Batch>();
  #open: { readonly start: KeyStart; readonly batch: Batch; hasParts: boolean } | undefined;

  constructor(target: Target) {
    this.#target = target;
  }

  add(item: KeyStart | Part | KeyEnd): void {
    if (item.kind === 'key') this.#open = { start: item, batch: this.#batchOf(item.key), hasParts: false };
    if (this.#open === undefined) return;
    const { start, batch, hasParts } = this.#open;
    if (item.kind !== 'key' && item.kind !== 'end') {
      // A key exists only once it has a part, and only then can a later batch go on with it.
      if (hasParts && batch.isFull) {
        batch.sendTo(this.#target);
        writeItem(batch.output, { ...start, kind: 'resume' });
      }
      this.#open.hasParts = true;
      batch.parts++;
    }
    writeItem(batch.output, item);
    if (item.kind === 'end' && batch.isFull) batch.sendTo(this.#target);
  }

  flush(): void {
    for (const batch of this.#byShard.values()) batch.sendTo(this.#target);
  }

  #batchOf(key: Buffer): Batch {
    const shard = this.#target.shardOf(key);
    let batch = this.#byShard.get(shard);
    if (batch === undefined) this.#byShard.set(shard, (batch = new Batch(shard)));
    return batch;
  }
}
