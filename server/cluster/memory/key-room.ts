import type { Log } from '../../host/host.ts';
import { MIB } from '../../host/limits.ts';
import type { SizeLimits } from '../../host/memory-plan.ts';
import { Abort } from '../../resp/reply.ts';
import type { Shard } from '../../shard/shard.ts';
import type { Peers } from '../peers/peers.ts';
import { procedure } from '../peers/procedure.ts';
import { is } from '../peers/shape.ts';

/** Redis's words, which clients match. It is one object, since a stack trace is dear. */
const OUT_OF_MEMORY = new Abort("OOM command not allowed when used memory > 'maxmemory'.");

/** A freed slot serves only keys of its own size. So the pages may come to this much more than the keys. */
const PAGES_FACTOR = 1.25;
/** And each shard has a page begun for each size of key. */
const BEGUN_PAGES_BYTES = MIB / 2;
/** From this share of the limit on, the keys count as full in the log and in metrics. */
const FULL_SHARE = 0.99;

/** Tells a member how much memory the sender has for keys. */
const KEY_ROOM = procedure<{ readonly sizeBytes: number }>('key-room', { sizeBytes: is.count }, {});

/**
 * Keeps the key directories within their share of memory. A follower cannot refuse what its leader has committed, and
 * holds the same keys in the same number of bytes. So each member keeps to the least room that any voter has.
 */
export class KeyRoom {
  /** This member's room, or that of a voter with less. */
  limitBytes: number;
  /** As of the last tick. */
  usedBytes = 0;
  full = false;

  readonly #log: Log;
  readonly #shards: readonly Shard[];
  readonly #ownBytes: number;
  /** The most that the keys can grow by between two ticks. */
  readonly #marginBytes: number;
  /** By member. One that is down keeps its entry, since it will have to catch up. */
  readonly #roomOf = new Map<string, number>();
  /** Far from the limit, commands are not looked at. */
  #near = false;
  #closed = false;
  /** The hash tables as of the last tick. They take a tenth of the whole, and are too many to add up for each command. */
  #tableBytes = 0;
  #slotBytesBefore = 0;
  #pageBytesBefore = 0;

  constructor(log: Log, peers: Peers, shards: readonly Shard[], ownBytes: number, limits: SizeLimits) {
    this.#log = log;
    this.#shards = shards;
    this.limitBytes = this.#ownBytes = ownBytes;
    // A tick's writes and one command more, of records that take twice their size in memory.
    this.#marginBytes = 4 * limits.effectBytes;
    peers.serve(KEY_ROOM, ({ sizeBytes }, from) => {
      if (sizeBytes > 0) this.#roomOf.set(from, sizeBytes);
      return {};
    });
    peers.listen({ onLinked: (id) => peers.notify(id, KEY_ROOM, { sizeBytes: ownBytes }), onLost: () => undefined });
  }

  /** `closed` refuses all growth, whatever the keys take. */
  tick(closed: boolean): void {
    this.#closed = closed;
    this.limitBytes = this.#ownBytes;
    for (const [id, roomBytes] of this.#roomOf) {
      if (roomBytes < this.limitBytes && this.#isVoter(id)) this.limitBytes = roomBytes;
    }
    this.#tableBytes = this.#shards.reduce((sum, { store }) => sum + store.keyMemory.tableBytes, 0);
    this.usedBytes = this.#tableBytes + this.#slotBytes();
    const mostBytes = Math.max(this.usedBytes, this.#tableBytes + this.#pageBytes());
    this.#near = closed || mostBytes + this.#marginBytes > this.limitBytes;

    const full = this.usedBytes > FULL_SHARE * this.limitBytes;
    const fields = { usedBytes: this.usedBytes, limitBytes: this.limitBytes, ownLimitBytes: this.#ownBytes };
    if (full && !this.full) this.#log.warn(fields, 'the memory for keys is full; new keys are refused');
    if (!full && this.full) this.#log.info(fields, 'there is memory for keys again');
    this.full = full;
  }

  /** Before a command runs. */
  mark(): void {
    if (!this.#near) return;
    this.#slotBytesBefore = this.#slotBytes();
    this.#pageBytesBefore = this.#pageBytes();
  }

  /** After it has run. Throws `Abort` if it may be refused, and the keys have grown and are past the limit. */
  check(work: { readonly mayGrow: boolean }): void {
    if (!this.#near) return;
    const slotBytes = this.#slotBytes();
    if (slotBytes <= this.#slotBytesBefore || !work.mayGrow) return;
    if (this.#closed || this.#tableBytes + slotBytes > this.limitBytes) throw OUT_OF_MEMORY;
    const pageBytes = this.#pageBytes();
    const pageLimitBytes = PAGES_FACTOR * this.limitBytes + BEGUN_PAGES_BYTES * this.#shards.length;
    if (pageBytes > this.#pageBytesBefore && this.#tableBytes + pageBytes > pageLimitBytes) throw OUT_OF_MEMORY;
  }

  #isVoter(id: string): boolean {
    return this.#shards.some(({ members }) => members.some((peer) => peer.id === id && peer.role === 'voter'));
  }

  #slotBytes(): number {
    let sizeBytes = 0;
    for (const { store } of this.#shards) sizeBytes += store.keyMemory.slotBytes;
    return sizeBytes;
  }

  #pageBytes(): number {
    let sizeBytes = 0;
    for (const { store } of this.#shards) sizeBytes += store.keyMemory.pageBytes;
    return sizeBytes;
  }
}
