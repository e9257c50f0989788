import { CallError, ignoreCallError } from '../../cluster/peers/procedure.ts';
import { isWord } from '../../commands/arguments.ts';
import type { Group } from '../../commands/command.ts';
import type { Timer } from '../../host/clock.ts';
import type { KeyType } from '../../keyspace/layout.ts';
import type { Parked } from '../dispatcher.ts';
import type { Services } from '../services.ts';
import { AWAIT_TURN, LEAVE, type Place } from './wait-lists.ts';

/** Node's timers hold 31 bits, so a longer timeout is waited out in parts. */
const LONGEST_TIMER_MS = 2 ** 30;

const TYPES: Partial<Record<Group, KeyType>> = { list: 'list', 'sorted-set': 'zset', stream: 'stream' };

/** Why a wait is over for good. `unblocked` is `CLIENT UNBLOCK … ERROR`. */
export type Ending = 'timeout' | 'unblocked' | 'closed';

/** A blocked client, on its own member. It holds a place at the leader of each of its shards, whoever that is. */
export class Wait {
  readonly #services: Services;
  readonly #places: Omit<Place, 'waitedMs'>[];
  readonly #sinceMs: number;
  /** The member that was last asked for a turn in each shard, and the shards where that call is still open. */
  readonly #leaders = new Map<number, string>();
  readonly #asking = new Set<number>();
  #timer: Timer | undefined;
  #hasTurn = false;
  #ending: Ending | undefined;
  #wake: (() => void) | undefined;

  constructor(services: Services, db: number, { request: { command, args }, keys, timeoutMs }: Parked) {
    const { member, host, counters } = services;
    this.#services = services;
    this.#sinceMs = host.clock.monotonicMs();
    const id = `${member.incarnation}.${++counters.blockedCommands}`;
    const type = (command && TYPES[command.group]) ?? 'list';
    const consumes = command?.readsOnly !== true;
    const group = type === 'stream' && consumes ? groupIn(args) : undefined;
    const keysByShard = new Map<number, string[]>();
    for (const key of keys) {
      const shard = member.routing.shardOf(key);
      if (!keysByShard.has(shard)) keysByShard.set(shard, []);
      keysByShard.get(shard)?.push(key.toString('latin1'));
    }
    this.#places = [...keysByShard].map(([shard, names]) => ({ shard, id, db, keys: names, type, consumes, group }));
    if (timeoutMs > 0) this.#timeOutAfter(timeoutMs);
  }

  /** Resolves with `turn` when the command should be tried again. */
  async next(): Promise<Ending | 'turn'> {
    if (this.#ending === undefined && !this.#hasTurn) {
      for (const place of this.#places) if (!this.#asking.has(place.shard)) void this.#ask(place);
      await new Promise<void>((resolve) => (this.#wake = resolve));
    }
    this.#hasTurn = false;
    return this.#ending ?? 'turn';
  }

  end(ending: Ending): void {
    this.#ending ??= ending;
    this.#wake?.();
  }

  /** Gives up its places. */
  leave(): void {
    this.end('closed');
    this.#timer?.cancel();
    for (const { shard, id } of this.#places) {
      const leader = this.#leaders.get(shard);
      if (leader !== undefined) this.#services.member.peers.call(leader, LEAVE, { shard, id }).catch(ignoreCallError);
    }
  }

  #timeOutAfter(timeoutMs: number): void {
    this.#timer = this.#services.host.clock.after(Math.min(timeoutMs, LONGEST_TIMER_MS), () => {
      if (timeoutMs > LONGEST_TIMER_MS) this.#timeOutAfter(timeoutMs - LONGEST_TIMER_MS);
      else this.end('timeout');
    });
  }

  async #ask(place: Omit<Place, 'waitedMs'>): Promise<void> {
    const { member, host } = this.#services;
    this.#asking.add(place.shard);
    while (this.#ending === undefined) {
      const leader = member.routing.leaderOf(place.shard);
      try {
        if (leader === undefined) throw new CallError('there is no leader', false);
        this.#leaders.set(place.shard, leader);
        await member.peers.call(leader, AWAIT_TURN, { ...place, waitedMs: host.clock.monotonicMs() - this.#sinceMs });
        this.#hasTurn = true;
        this.#wake?.();
        break;
      } catch (thrown) {
        ignoreCallError(thrown);
        if (this.#ending === undefined) await member.routing.changed.next();
      }
    }
    this.#asking.delete(place.shard);
  }
}

/** Of XREADGROUP's options only GROUP takes anything but a number, so the first such word is the option. */
function groupIn(args: readonly Buffer[]): string {
  return args[args.findIndex((arg) => isWord(arg, 'GROUP')) + 1].toString('latin1');
}
