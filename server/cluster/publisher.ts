import type { Hold, Outcome, Waiter } from '../shard/hold.ts';

/** The subscribers of the whole cluster. The connection layer knows them. */
export interface Publisher {
  /** How many subscribers a message on `channel` would reach. */
  audience(channel: Buffer, sharded: boolean): number;
  send(channel: Buffer, message: Buffer, sharded: boolean): void;
}

/** What one attempt has published. It is sent only if the attempt commits, and is in no log, so never sent again. */
export class Outbox implements Waiter {
  readonly #publisher: Publisher;
  readonly #messages: Parameters<Publisher['send']>[] = [];

  constructor(publisher: Publisher) {
    this.#publisher = publisher;
  }

  add(channel: Buffer, message: Buffer, sharded: boolean): number {
    this.#messages.push([Buffer.from(channel), Buffer.from(message), sharded]);
    return this.#publisher.audience(channel, sharded);
  }

  sendAfter(hold: Hold): void {
    hold.wait(this);
  }

  onSettled(outcome: Outcome): void {
    if (outcome !== 'committed') return;
    for (const message of this.#messages) this.#publisher.send(...message);
  }
}
