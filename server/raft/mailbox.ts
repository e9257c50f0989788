import type { ShardLog } from '../wal/shard-log.ts';
import type { Message, Outbox } from './messages.ts';

interface Letter {
  readonly to: string;
  readonly message: Message;
}

/** A disk that never answers must not fill the memory. Raft takes the loss of any message. */
const MAX_HELD = 256;
const NONE: readonly Message[] = [];

/** Messages on their way out, of which some must wait until the log's changes so far are synced. */
export class Mailbox {
  readonly #log: ShardLog;
  readonly #ready: Letter[] = [];
  readonly #held: (Letter & { readonly mark: number })[] = [];

  constructor(log: ShardLog) {
    this.#log = log;
  }

  get hasOutput(): boolean {
    return this.#ready.length > 0;
  }

  send(to: string, message: Message): void {
    this.#ready.push({ to, message });
  }

  /** The log must have a change that is not yet synced. */
  sendWhenSynced(to: string, message: Message): void {
    if (this.#held.push({ to, message, mark: this.#log.writeMark }) > MAX_HELD) this.#held.shift();
  }

  /** Lets go of what waited for the last sync, and returns the messages that `self` sent to itself. */
  release(self: string): readonly Message[] {
    if (this.#held.length === 0) return NONE;
    const due = this.#held.splice(0, this.#held.findLastIndex(({ mark }) => mark <= this.#log.syncedMark) + 1);
    this.#ready.push(...due.filter(({ to }) => to !== self));
    return due.filter(({ to }) => to === self).map(({ message }) => message);
  }

  flush(outbox: Outbox): void {
    if (this.#ready.length === 0) return;
    for (const { to, message } of this.#ready) outbox.send(to, message);
    this.#ready.length = 0;
  }
}
