import type { LogPosition } from '../wal/entry.ts';
import type { Hold } from './hold.ts';

interface Held {
  readonly hold: Hold;
  /** When to stop waiting, and to answer with an error. */
  deadlineMs: number;
}

/** An entry that was proposed here. Its fate is settled by whatever commits in its place, under whichever leader. */
interface HeldWrite extends Held, LogPosition {}

/** A turn that only read. It needs the entries before it committed, and its leadership confirmed after it. */
interface HeldRead extends Held {
  readonly index: number;
  readonly read: number;
}

/** The turns of one shard whose replies are waiting, oldest first. */
export class HeldBatches {
  readonly #writes: HeldWrite[] = [];
  readonly #reads: HeldRead[] = [];

  get empty(): boolean {
    return this.#writes.length + this.#reads.length === 0;
  }

  addWrite(write: HeldWrite): void {
    this.#writes.push(write);
  }

  addRead(read: HeldRead): void {
    this.#reads.push(read);
  }

  /** Terms never fall along a log, so an entry of a later term also rules out every write that would follow it. */
  onApplied({ index, term }: LogPosition): void {
    const writes = this.#writes;
    while (writes.length > 0 && (writes[0].index <= index || writes[0].term < term)) {
      const stands = writes[0].index === index && writes[0].term === term;
      writes.shift()?.hold.settle(stands ? 'committed' : 'lost');
    }
  }

  releaseReads(appliedIndex: number, confirmedRead: number): void {
    const reads = this.#reads;
    while (reads.length > 0 && reads[0].index <= appliedIndex && reads[0].read <= confirmedRead) {
      reads.shift()?.hold.settle('committed');
    }
  }

  /** The next leader may still commit the writes, so they wait until `deadlineMs` to hear. */
  onDeposed(deadlineMs: number): void {
    for (const { hold } of this.#reads.splice(0)) hold.settle('lost');
    for (const write of this.#writes) write.deadlineMs = Math.min(write.deadlineMs, deadlineMs);
  }

  expire(nowMs: number): void {
    while (this.#reads.length > 0 && this.#reads[0].deadlineMs <= nowMs) this.#reads.shift()?.hold.settle('lost');
    while (this.#writes.length > 0 && this.#writes[0].deadlineMs <= nowMs) this.#writes.shift()?.hold.settle('unknown');
  }
}
