import { assert } from '../host/assert.ts';
import type { Clock } from '../host/clock.ts';
import { Signal } from '../host/signal.ts';
import type { Shard } from '../shard/shard.ts';
import { Lane } from './peers/frames.ts';
import type { Peers } from './peers/peers.ts';
import { type Body, type Procedure, procedure, Refusal } from './peers/procedure.ts';
import { is, listOf, pairOf } from './peers/shape.ts';
import { readSlotTable, slotOf, type SlotTable } from './slots.ts';

/** A deposed leader that has been silent for this long will not answer the calls that wait for it. */
const DEPOSED_SILENCE_MS = 600;
const NOTICE_INTERVAL_MS = 1000;

/**
 * A leader names the groups that it leads without the receiver, each with its term. Raft tells a non-member nothing, so
 * this is how it finds those leaders, and how one that was removed while it was away learns of it.
 */
const OUTSIDE = procedure<{ readonly groups: readonly (readonly [shard: number, term: number])[] }>(
  'outside',
  { groups: listOf(pairOf(is.shard, is.count)) },
  {},
  Lane.control,
);

/** The sender is about to stop, so it should be given no leadership. */
const LEAVING = procedure<object>('leaving', {}, {}, Lane.control);

/** Which shard has a key, and which member leads it. */
export class Routing {
  readonly clock: Clock;
  readonly shards: readonly Shard[];
  /** Raised when a shard's leader, members or readiness may have changed, and on every tick. */
  readonly changed: Signal;
  /** True when every command can run here, so that none needs routing. */
  leadsAll = false;

  readonly #peers: Peers;
  #slotTable: SlotTable | undefined;
  readonly #outside = new Map<number, { readonly leader: string; readonly term: number }>();
  readonly #lastLeaders: (string | undefined)[] = [];
  readonly #leaving = new Set<string>();
  #noticeAtMs = 0;

  /** `shards` is empty while the member is blank, and is filled in place. */
  constructor(clock: Clock, peers: Peers, shards: readonly Shard[]) {
    this.clock = clock;
    this.#peers = peers;
    this.shards = shards;
    this.changed = new Signal(clock);
    peers.serve(OUTSIDE, ({ groups }, leader) => {
      for (const [shard, known] of this.#outside) if (known.leader === leader) this.#outside.delete(shard);
      for (const [shard, term] of groups) {
        if (term >= (this.#outside.get(shard)?.term ?? 0)) this.#outside.set(shard, { leader, term });
      }
      this.changed.raise();
      return {};
    });
    peers.serve(LEAVING, (_, id) => {
      this.#leaving.add(id);
      return {};
    });
    peers.listen({ onLost: (id) => this.#leaving.delete(id) });
  }

  /** Undefined until this member's replica of shard 0 has it. No command can be routed before. */
  get slotTable(): SlotTable | undefined {
    return this.#slotTable;
  }

  shardOf(key: Buffer): number {
    assert(this.#slotTable !== undefined, 'commands wait for the slot table');
    return this.#slotTable[slotOf(key)];
  }

  /** The shard's leader, if it is this member or there is a link to it. */
  leaderOf(number: number): string | undefined {
    const shard = this.shards[number];
    if (shard.leading) return this.#peers.selfId;
    const leader = this.#outsideLeader(shard) ?? shard.leader;
    return leader !== undefined && this.#peers.helloOf(leader) !== undefined ? leader : undefined;
  }

  /** Whether this member is in the shard's group, as far as it can know. */
  holds(shard: Shard): boolean {
    return shard.role !== undefined && this.#outsideLeader(shard) === undefined;
  }

  /** True for a member that is stopping, or that there is no link to. */
  isLeaving(id: string): boolean {
    return this.#leaving.has(id) || this.#peers.helloOf(id) === undefined;
  }

  announceLeaving(): void {
    for (const id of this.#peers.linked()) this.#peers.notify(id, LEAVING, {});
  }

  callLeader<Request extends { readonly shard: number }, Response extends Body>(
    called: Procedure<Request, Response>,
    request: NoInfer<Request>,
  ): Promise<Response> {
    const leader = this.leaderOf(request.shard);
    if (leader === undefined) return Promise.reject(new Refusal(`shard ${request.shard} has no leader`));
    return this.#peers.call(leader, called, request);
  }

  /** To be called whenever a shard changes its state. */
  refresh(): void {
    const first = this.shards.at(0);
    if (this.#slotTable === undefined && first?.readable === true && !first.speculative) {
      this.#slotTable = first.readBlocking(readSlotTable);
    }
    this.leadsAll = this.#slotTable !== undefined && this.shards.every((shard) => shard.accepting);
    this.changed.raise();
  }

  tick(): void {
    this.refresh();
    if (this.clock.monotonicMs() >= this.#noticeAtMs) this.#sendNotices();
  }

  /** To be called when a shard has a new leader or new members. */
  onRegrouped(): void {
    this.#peers.want(new Map(this.shards.flatMap(({ members }) => members.map(({ id, address }) => [id, address]))));
    this.#cutOffDeposed();
    this.#noticeAtMs = 0;
  }

  /** Ends the wait for a leader that froze, once another has taken its place. */
  #cutOffDeposed(): void {
    for (const { number, leader } of this.shards) {
      const last = this.#lastLeaders[number];
      if (leader === undefined || leader === last) continue;
      this.#lastLeaders[number] = leader;
      if (last !== undefined) this.#peers.cutIfSilent(last, DEPOSED_SILENCE_MS);
    }
  }

  #sendNotices(): void {
    this.#noticeAtMs = this.clock.monotonicMs() + NOTICE_INTERVAL_MS;
    const led = this.shards.filter((shard) => shard.leading);
    if (led.length === 0) return;
    for (const id of this.#peers.linked()) {
      const without = led.filter((shard) => !shard.mentions(id));
      this.#peers.notify(id, OUTSIDE, { groups: without.map((shard) => [shard.number, shard.term] as const) });
    }
  }

  #outsideLeader(shard: Shard): string | undefined {
    const notice = this.#outside.get(shard.number);
    return notice !== undefined && notice.term >= shard.term ? notice.leader : undefined;
  }
}
