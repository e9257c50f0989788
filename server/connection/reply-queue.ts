import { MIB } from '../host/limits.ts';
import { ReplyWriter } from '../resp/reply-writer.ts';
import type { Hold, Waiter } from '../shard/hold.ts';

export const NOT_APPLIED = 'TRYAGAIN the leader changed, and the command took no effect';
export const UNCERTAIN = 'UNCERTAIN contact with the cluster was lost, and the command may or may not take effect';

/** Past either of these a connection runs no more commands until replies have left. */
const MAX_HELD_REPLIES = 2048;
const MAX_HELD_BYTES = MIB;

/** Replies in the order of their commands. Each leaves once it and all before it may. */
export class ReplyQueue {
  readonly writer = new ReplyWriter();
  readonly #waiter: Waiter;

  /** The replies that wait for a hold, from `#first` on. Parallel arrays spare an object for each command. */
  readonly #holds: Hold[] = [];
  readonly #starts: number[] = [];
  readonly #ends: number[] = [];
  readonly #wrote: boolean[] = [];
  #first = 0;
  /** The hold that `#waiter` waits for. */
  #awaited: Hold | undefined;
  /** The offsets at which muting starts and ends by turns, and whether the next byte to leave is muted. */
  readonly #muteChanges: number[] = [];
  #muted = false;

  /** `waiter` hears when `release` has more to give. */
  constructor(waiter: Waiter) {
    this.#waiter = waiter;
  }

  /** How many replies wait for a commit. */
  get heldReplies(): number {
    return this.#holds.length - this.#first;
  }

  get full(): boolean {
    return this.heldReplies >= MAX_HELD_REPLIES || this.writer.heldBytes >= MAX_HELD_BYTES;
  }

  /** Makes the reply that was written from `start` on wait for `hold`. */
  hold(start: number, hold: Hold, wrote: boolean): void {
    if (hold.outcome === 'committed') return;
    this.#holds.push(hold);
    this.#starts.push(start);
    this.#ends.push(this.writer.offset);
    this.#wrote.push(wrote);
  }

  /** Sets whether what is written from now on is left out. It is held like the rest. Returns the former setting. */
  mute(muted: boolean): boolean {
    const wasMuted = this.#muted !== (this.#muteChanges.length % 2 === 1);
    if (muted !== wasMuted) this.#muteChanges.push(this.writer.offset);
    return wasMuted;
  }

  /** Removes what may be sent. A reply whose hold did not commit is replaced by an error that says so. */
  release(): Buffer[] {
    const { writer } = this;
    const chunks: Buffer[] = [];
    for (; this.#first < this.#holds.length; this.#first++) {
      const { outcome } = this.#holds[this.#first];
      if (outcome === undefined) break;
      if (outcome === 'committed') continue;
      const error = outcome === 'unknown' && this.#wrote[this.#first] ? UNCERTAIN : NOT_APPLIED;
      this.#takeInto(chunks, this.#starts[this.#first]);
      if (writer.take(this.#ends[this.#first]).length > 0 && !this.#muted) chunks.push(Buffer.from(`-${error}\r\n`));
      writer.onError?.(error);
    }
    const open = this.#holds.at(this.#first);
    this.#takeInto(chunks, open === undefined ? writer.offset : this.#starts[this.#first]);
    if (open !== this.#awaited) open?.wait(this.#waiter);
    this.#awaited = open;
    if (open === undefined || this.#first >= MAX_HELD_REPLIES) this.#compact();
    return chunks;
  }

  #takeInto(chunks: Buffer[], end: number): void {
    const changes = this.#muteChanges;
    for (let passed = 0; ; passed++, this.#muted = !this.#muted) {
      const isLast = passed === changes.length || changes[passed] > end;
      const bytes = this.writer.take(isLast ? end : changes[passed]);
      if (bytes.length > 0 && !this.#muted) chunks.push(bytes);
      if (!isLast) continue;
      if (passed > 0) changes.splice(0, passed);
      return;
    }
  }

  #compact(): void {
    const remaining = this.heldReplies;
    for (const column of [this.#holds, this.#starts, this.#ends, this.#wrote]) {
      if (remaining > 0) column.copyWithin(0, this.#first);
      column.length = remaining;
    }
    this.#first = 0;
  }
}
