import { weightOf } from '../wal/entry.ts';
import type { ShardLog } from '../wal/shard-log.ts';
import type { Outbox, Rejected } from './messages.ts';
import type { RaftOptions } from './options.ts';

/** How long appends may go unacknowledged by a follower that answers heartbeats, before it is asked about them. */
const STALL_TICKS = 2;

/**
 * A leader's view of one follower, and the flow of entries to it. Entries are streamed on the assumption that they
 * arrive. After a rejection the leader probes, with empty appends, until it knows where the logs match.
 */
export class Progress {
  readonly id: string;
  readonly #log: ShardLog;
  readonly #options: RaftOptions;
  voter = false;
  matchIndex = 0;
  incarnation = 0;
  recovering = false;
  wantsSnapshot = false;
  /** The highest read that it has acknowledged. */
  read = 0;
  heartbeatDue = false;

  #nextIndex: number;
  #probing = false;
  #probeDue = false;
  readonly #inFlight: { readonly lastIndex: number; readonly sizeBytes: number }[] = [];
  #inFlightBytes = 0;
  #heard = false;
  #silentTicks = 0;
  #stalledTicks = 0;
  #sendingSnapshot = false;
  #snapshotPauseTicks = 0;

  constructor(id: string, log: ShardLog, options: RaftOptions) {
    this.id = id;
    this.#log = log;
    this.#options = options;
    this.#nextIndex = log.lastIndex + 1;
  }

  /** Since it last answered, or since this leader first knew of it. */
  get silentTicks(): number {
    return this.#silentTicks;
  }

  get live(): boolean {
    return this.#heard && this.#silentTicks < this.#options.electionTicks;
  }

  /** Whether it could take over or vote, once it has the whole log. */
  get sound(): boolean {
    return this.live && !this.recovering && !this.wantsSnapshot;
  }

  get sendingSnapshot(): boolean {
    return this.#sendingSnapshot;
  }

  tick(): void {
    this.#silentTicks++;
    this.#stalledTicks = this.matchIndex < this.#log.lastIndex ? this.#stalledTicks + 1 : 0;
    if (this.#snapshotPauseTicks > 0) this.#snapshotPauseTicks--;
  }

  /** Notes an answer. False if it dates from before the follower lost entries, and so is void. */
  hear(incarnation: number): boolean {
    if (incarnation < this.incarnation) return false;
    if (incarnation > this.incarnation) {
      this.incarnation = incarnation;
      this.matchIndex = 0;
      this.probe(this.#log.lastIndex);
    }
    this.#heard = true;
    this.#silentTicks = 0;
    return true;
  }

  /** An empty append travels behind the entries already sent, so it finds a loss without sending anything twice. */
  askIfStalled(): void {
    if (this.#stalledTicks > STALL_TICKS) this.#probeDue = true;
  }

  probe(previousIndex: number): void {
    this.#nextIndex = Math.max(previousIndex, this.matchIndex) + 1;
    this.#probing = this.#probeDue = true;
    this.#inFlight.length = this.#inFlightBytes = 0;
  }

  accept(matchIndex: number): void {
    if (matchIndex >= this.#nextIndex - 1) {
      this.#nextIndex = matchIndex + 1;
      this.#probing = this.#probeDue = false;
    }
    if (matchIndex <= this.matchIndex) return;
    this.matchIndex = matchIndex;
    this.#stalledTicks = 0;
    while (this.#inFlight.length > 0 && this.#inFlight[0].lastIndex <= matchIndex) {
      this.#inFlightBytes -= this.#inFlight[0].sizeBytes;
      this.#inFlight.shift();
    }
  }

  reject({ previousIndex, hintIndex, hintTerm }: Rejected): void {
    if (this.#probing && previousIndex !== this.#nextIndex - 1) return;
    if (hintIndex > previousIndex) {
      // The follower's log starts later than the append did.
      if (hintIndex >= this.#nextIndex) this.probe(Math.min(hintIndex, this.#log.lastIndex));
    } else if (previousIndex > this.matchIndex) {
      this.probe(this.#log.lastIndexUpTo(hintIndex, hintTerm));
    }
  }

  /** The pause lets answers from before the transfer drain, and spaces out attempts that fail. */
  snapshotEnded(): void {
    if (!this.#sendingSnapshot) return;
    this.#sendingSnapshot = this.wantsSnapshot = false;
    this.#snapshotPauseTicks = this.#options.electionTicks;
    this.probe(this.#log.lastIndex);
  }

  replicate(outbox: Outbox, commitIndex: number): void {
    const log = this.#log;
    const trimmed = this.#nextIndex <= log.baseIndex;
    if ((trimmed || this.wantsSnapshot) && this.live && !this.#sendingSnapshot && this.#snapshotPauseTicks === 0) {
      this.#sendingSnapshot = true;
      outbox.sendSnapshot(this.id);
    }
    if (trimmed) return;
    if (this.#probeDue) {
      this.#probeDue = false;
      this.#stalledTicks = 0;
      this.#send(outbox, commitIndex, this.#nextIndex - 1);
    }
    while (!this.#probing && this.#nextIndex <= log.lastIndex && this.#inFlightBytes < this.#options.maxInFlightBytes) {
      this.#send(outbox, commitIndex, log.lastIndex);
    }
  }

  #send(outbox: Outbox, commitIndex: number, lastIndex: number): void {
    const log = this.#log;
    const previousIndex = this.#nextIndex - 1;
    const previousTerm = log.termAt(previousIndex) ?? 0;
    const entries = log.entries(this.#nextIndex, lastIndex, this.#options.maxAppendBytes);
    const { term } = log.hardState;
    outbox.send(this.id, { kind: 'append', term, previousIndex, previousTerm, commitIndex, entries });
    if (entries.length === 0) return;
    let sizeBytes = 0;
    for (const entry of entries) sizeBytes += weightOf(entry);
    this.#nextIndex += entries.length;
    this.#inFlight.push({ lastIndex: this.#nextIndex - 1, sizeBytes });
    this.#inFlightBytes += sizeBytes;
  }
}
