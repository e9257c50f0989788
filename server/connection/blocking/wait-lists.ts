import { ABSENT } from '../../bitcask/records.ts';
import type { Member } from '../../cluster/member.ts';
import { procedure, Refusal } from '../../cluster/peers/procedure.ts';
import { is, listOf, optional } from '../../cluster/peers/shape.ts';
import type { Clock } from '../../host/clock.ts';
import { databaseSpaces } from '../../keyspace/databases.ts';
import { type KeyType, typeOfKind } from '../../keyspace/layout.ts';
import type { Shard } from '../../shard/shard.ts';
import { type ChangeListener, changeName, type KeyChanges } from '../key-changes.ts';

/** How long a client that was given its turn may keep the next one waiting. */
const TURN_MS = 1000;

/** A blocked client's place in the queues of its keys in one shard. */
export interface Place {
  readonly shard: number;
  /** Unique in the cluster. */
  readonly id: string;
  readonly db: number;
  /** As Latin-1. */
  readonly keys: readonly string[];
  readonly type: KeyType;
  /** Whether it takes what it finds, so that those behind it have to wait for it. */
  readonly consumes: boolean;
  /** The consumer group that it reads for, as Latin-1. */
  readonly group: string | undefined;
  /** It keeps its seniority when the leader changes. */
  readonly waitedMs: number;
}

/** Answers when the client should run its command again. Asking again says that it found nothing. */
export const AWAIT_TURN = procedure<Place>(
  'await-turn',
  {
    shard: is.shard,
    id: is.text,
    db: is.db,
    keys: listOf(is.text),
    type: is.text,
    consumes: is.flag,
    group: optional(is.text),
    waitedMs: is.number,
  },
  {},
);
export const LEAVE = procedure<Pick<Place, 'shard' | 'id'>>('leave', { shard: is.shard, id: is.text }, {});

interface Waiter {
  readonly place: Place;
  readonly member: string;
  readonly sinceMs: number;
  /** Its queues, each with the version that it has last tried. */
  readonly tried: Map<Queue, number>;
  /** Set while it waits; unset while it has its turn. */
  call: { resolve(answer: object): void; reject(refusal: Refusal): void } | undefined;
  turnEndsMs: number;
}

interface Queue {
  readonly name: string;
  readonly shard: Shard;
  readonly db: number;
  readonly key: Buffer;
  /** The longest waiting first. */
  readonly waiters: Waiter[];
  version: number;
  /** The waiter whose turn has to end before another gets one. */
  turn: Waiter | undefined;
}

/**
 * At a shard's leader: the blocked clients of every member, queued by key. It only hands out turns. The client's own
 * member then runs the command as an ordinary one, so nothing is lost or repeated if a leader dies while clients wait.
 */
export class WaitLists implements ChangeListener {
  readonly #clock: Clock;
  readonly #member: Member;
  readonly #changes: KeyChanges;
  readonly #waiters = new Map<string, Waiter>();
  readonly #queues = new Map<string, Queue>();
  readonly #stirred = new Set<Queue>();

  constructor(clock: Clock, member: Member, changes: KeyChanges) {
    this.#clock = clock;
    this.#member = member;
    this.#changes = changes;
    member.peers.serve(AWAIT_TURN, (place, from) => this.#awaitTurn(place, from));
    member.peers.serve(LEAVE, (place) => {
      const waiter = this.#waiters.get(waiterName(place));
      if (waiter !== undefined) this.#remove(waiter);
      return {};
    });
    member.peers.listen({ onLost: (id) => this.#removeAll((waiter) => waiter.member === id) });
  }

  get hasWaitersToServe(): boolean {
    return this.#stirred.size > 0;
  }

  /** After a command that fed a queue: a pause in which this member's waiters are served, before the next command. */
  giveWay(): Promise<void> | undefined {
    return this.hasWaitersToServe ? new Promise((resolve) => this.#clock.endOfTurn(resolve)) : undefined;
  }

  onChange(shard: Shard, db: number, name: string | undefined): void {
    const queues = name === undefined ? this.#queues.values() : [this.#queues.get(name)];
    for (const queue of queues) {
      if (queue?.shard !== shard || queue.db !== db) continue;
      queue.version++;
      this.#stir(queue);
    }
  }

  onRewind(shard: Shard): void {
    this.#removeAll((waiter) => waiter.place.shard === shard.number);
  }

  tick(): void {
    const nowMs = this.#clock.monotonicMs();
    for (const { turn } of this.#queues.values()) {
      if (turn !== undefined && turn.turnEndsMs <= nowMs) this.#endTurn(turn);
    }
  }

  #awaitTurn(place: Place, member: string): Promise<object> {
    return new Promise((resolve, reject) => {
      const shard = this.#member.routing.shards[place.shard];
      if (!shard.leading) throw new Refusal(`shard ${place.shard} has changed its leader`);
      const waiter = this.#waiters.get(waiterName(place)) ?? this.#enqueue(place, member, shard);
      waiter.call?.reject(new Refusal('it has asked again'));
      waiter.call = { resolve, reject };
      this.#endTurn(waiter);
    });
  }

  /** It starts as having tried nothing, since a key may have been filled while it was on its way here. */
  #enqueue(place: Place, member: string, shard: Shard): Waiter {
    const sinceMs = this.#clock.monotonicMs() - place.waitedMs;
    const waiter: Waiter = { place, member, sinceMs, tried: new Map(), call: undefined, turnEndsMs: 0 };
    for (const text of new Set(place.keys)) {
      const key = Buffer.from(text, 'latin1');
      const name = changeName(place.db, key);
      const queue = this.#queues.get(name) ?? {
        name,
        shard,
        db: place.db,
        key,
        waiters: [],
        version: 1,
        turn: undefined,
      };
      queue.waiters.splice(queue.waiters.findLastIndex((other) => other.sinceMs <= sinceMs) + 1, 0, waiter);
      this.#queues.set(name, queue);
      waiter.tried.set(queue, 0);
    }
    this.#waiters.set(waiterName(place), waiter);
    this.#changes.listen(this);
    return waiter;
  }

  #removeAll(matches: (waiter: Waiter) => boolean): void {
    for (const waiter of this.#waiters.values()) if (matches(waiter)) this.#remove(waiter);
  }

  #remove(waiter: Waiter): void {
    waiter.call?.reject(new Refusal('it has lost its place'));
    this.#waiters.delete(waiterName(waiter.place));
    for (const queue of waiter.tried.keys()) {
      queue.waiters.splice(queue.waiters.indexOf(waiter), 1);
      if (queue.waiters.length === 0) this.#queues.delete(queue.name);
    }
    this.#endTurn(waiter);
    if (this.#waiters.size === 0) this.#changes.ignore(this);
  }

  #endTurn(waiter: Waiter): void {
    for (const queue of waiter.tried.keys()) {
      if (queue.turn === waiter) queue.turn = undefined;
      this.#stir(queue);
    }
  }

  /** The queue is looked at once the change that is being made is complete. */
  #stir(queue: Queue): void {
    if (queue.turn !== undefined || queue.waiters.length === 0) return;
    if (this.#stirred.size === 0) {
      queueMicrotask(() => {
        for (const stirred of this.#stirred) this.#advance(stirred);
        this.#stirred.clear();
      });
    }
    this.#stirred.add(queue);
  }

  #advance(queue: Queue): void {
    if (!queue.shard.leading) return;
    const { store } = queue.shard;
    const ref = store.find(databaseSpaces(store)[queue.db], queue.key);
    const type = ref === ABSENT ? undefined : typeOfKind(store.kindOf(ref));
    const nowMs = this.#clock.monotonicMs();
    // A stream does not go when it is read, so its type says nothing. But what a group's first reader has not found,
    // the others would find only by taking an entry that came meanwhile, out of turn.
    const triedGroups = new Set<string | undefined>();
    for (const waiter of queue.waiters) {
      const { place, call } = waiter;
      const hasTried = waiter.tried.get(queue) === queue.version;
      if (triedGroups.has(place.group)) continue;
      if (hasTried && place.group !== undefined && (call !== undefined || waiter.turnEndsMs > nowMs)) {
        triedGroups.add(place.group);
      }
      // A consumer group's reader has to hear that its stream is gone.
      const concerned = type === place.type || (place.type === 'stream' && place.consumes);
      if (!concerned || hasTried) continue;
      if (call !== undefined) {
        for (const each of waiter.tried.keys()) waiter.tried.set(each, each.version);
        waiter.call = undefined;
        waiter.turnEndsMs = nowMs + TURN_MS;
        call.resolve({});
      }
      if (place.consumes && waiter.turnEndsMs > nowMs) {
        queue.turn = waiter;
        return;
      }
    }
  }
}

function waiterName({ shard, id }: Pick<Place, 'shard' | 'id'>): string {
  return `${shard}:${id}`;
}
