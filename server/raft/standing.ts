import type { ShardLog } from '../wal/shard-log.ts';
import type { Mailbox } from './mailbox.ts';
import type { Inquiry } from './messages.ts';

/**
 * Whether this member still belongs to the group. Its own log cannot tell: a leader stops replicating to a member that
 * it removes, and a newcomer replays configurations from before its time. So it is told, or asks.
 */
export class Standing {
  readonly #id: string;
  readonly #log: ShardLog;
  readonly #mailbox: Mailbox;
  #removedIndex = 0;

  constructor(id: string, log: ShardLog, mailbox: Mailbox) {
    this.#id = id;
    this.#log = log;
    this.#mailbox = mailbox;
  }

  get removed(): boolean {
    return this.#removedIndex > 0;
  }

  inquire(): void {
    const index = this.#lastIndexAsMember();
    if (this.removed || index === undefined) return;
    for (const { id } of this.#log.configuration.members) {
      if (id !== this.#id) this.#mailbox.send(id, { kind: 'inquiry', index });
    }
  }

  answer(from: string, inquiry: Inquiry, commitIndex: number): void {
    const { index, members } = this.#log.configuration;
    if (index > inquiry.index && index <= commitIndex && !members.some(({ id }) => id === from)) {
      this.#mailbox.send(from, { kind: 'removed', index });
    }
  }

  noteRemoval(index: number): void {
    if (index > (this.#lastIndexAsMember() ?? 0)) this.#removedIndex = Math.max(this.#removedIndex, index);
  }

  /** A leader that has committed the removal, and yet replicates to this member, has added it again. */
  noteReplication(leaderCommitIndex: number): void {
    if (leaderCommitIndex >= this.#removedIndex) this.#removedIndex = 0;
  }

  #lastIndexAsMember(): number | undefined {
    return this.#log.state.configurations.findLast(({ members }) => members.some(({ id }) => id === this.#id))?.index;
  }
}
