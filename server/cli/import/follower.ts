import { setTimeout as sleep } from 'node:timers/promises';
import { CommandStream, type Run, type Write } from './command-stream.ts';
import { LinkLost, type Position, ReplicaLink, type Source } from './replica-link.ts';
import type { Target } from './target.ts';

/** One is applied while the next waits. What arrives meanwhile makes the one after them longer, and so cheaper. */
const RUNS_UNDER_WAY = 2;
const RETRY_PAUSE_MS = 500;
const ACKNOWLEDGE_EVERY_MS = 1000;

export interface FollowerOptions {
  readonly source: Source;
  readonly target: Target;
  /** A link whose snapshot, of `position`, the target has. */
  readonly link: ReplicaLink;
  readonly position: Position;
  readonly db: number;
  readonly note: (text: string) => void;
}

/** Applies the source's commands to the target, each once and in order, across lost links. */
export class Follower {
  /** The source's offset up to which the target has committed. */
  appliedOffset: number;
  /** The latest sign of a client that writes to the source. */
  lastWrite: (Write & { readonly atMs: number }) | undefined;
  readonly #options: FollowerOptions;
  /** Undefined from the loss of a link until the source has agreed to go on. */
  #link: ReplicaLink | undefined;
  /** The end of what the target has been given, which is where a new link starts. */
  #sent: Position;
  #db: number;
  #lastRun: Promise<unknown> = Promise.resolve();

  constructor(options: FollowerOptions) {
    this.#options = options;
    this.#link = options.link;
    this.#sent = options.position;
    this.#db = options.db;
    this.appliedOffset = options.position.offset;
  }

  /** The history that the offsets are in, or `undefined` while there is no link. */
  get historyId(): string | undefined {
    return this.#link && this.#sent.historyId;
  }

  /** Ends only by rejecting. `signal` is that of the first link. */
  async run(signal: AbortSignal): Promise<never> {
    const acknowledgements = setInterval(() => this.#acknowledge(), ACKNOWLEDGE_EVERY_MS);
    try {
      for (let { link } = this.#options; ;) {
        const loss = await this.#follow(link);
        this.#link = undefined;
        this.#options.note(`${loss.message}. Connecting again.`);
        link = this.#link = await this.#reconnect(signal);
        this.#options.note(`Following again from offset ${this.#sent.offset}; nothing was missed.`);
      }
    } finally {
      clearInterval(acknowledgements);
    }
  }

  async #follow(link: ReplicaLink): Promise<LinkLost> {
    const { target } = this.#options;
    const stream = new CommandStream(this.#sent.offset, this.#db);
    // After a snapshot without a disk, Redis sends nothing until it has had one.
    this.#acknowledge();
    try {
      for (;;) {
        for (const run of stream.runsAfter(await link.next())) {
          this.#apply(run);
          await target.until(() => target.unansweredRequests < RUNS_UNDER_WAY);
        }
      }
    } catch (error) {
      if (error instanceof LinkLost) return error;
      throw error;
    } finally {
      link.close();
    }
  }

  #apply({ db, requests, endOffset, endDb, write }: Run): void {
    if (requests.length > 0) this.#lastRun = this.#options.target.replay(db, requests);
    if (write !== undefined) this.lastWrite = { ...write, atMs: performance.now() };
    this.#sent = { historyId: this.#sent.historyId, offset: endOffset };
    this.#db = endDb;
    void this.#lastRun.then(() => {
      this.appliedOffset = endOffset;
      this.#acknowledge();
    });
  }

  /** Only what is committed is acknowledged, so `WAIT` on the source may count this replica. */
  #acknowledge(): void {
    this.#link?.acknowledge(this.appliedOffset);
  }

  async #reconnect(signal: AbortSignal): Promise<ReplicaLink> {
    const { source } = this.#options;
    for (
      const giveUpAtMs = performance.now() + source.timeoutMs;
      ;
      await sleep(RETRY_PAUSE_MS, undefined, { signal })
    ) {
      const link = new ReplicaLink(source, signal);
      try {
        const historyId = await link.resume(this.#sent);
        if (historyId === undefined) {
          throw new Error(
            `the source no longer has its commands from offset ${this.#sent.offset} on. It has restarted, or ` +
              'its repl-backlog-size or its client-output-buffer-limit for replicas is too small',
          );
        }
        this.#sent = { historyId, offset: this.#sent.offset };
        return link;
      } catch (error) {
        link.close();
        if (!(error instanceof LinkLost) || performance.now() >= giveUpAtMs) throw error;
      }
    }
  }
}
