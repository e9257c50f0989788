import { ColdRead, DamagedRecordError } from '../bitcask/errors.ts';
import type { Clock, Timer } from '../host/clock.ts';
import type { Shard } from '../shard/shard.ts';
import { type LockTable, lockName } from './commit/locks.ts';
import type { Participants } from './commit/participants.ts';
import { Outbox, type Publisher } from './publisher.ts';
import type { Routing } from './routing.ts';
import type { Upkeep } from './scope.ts';

const IDLE_INTERVAL_MS = 100;
/** The pause between slices while work remains, in which clients get their turn. */
const BUSY_INTERVAL_MS = 2;

/** Does one bounded slice of work, and returns whether more is waiting. */
export type UpkeepTask = (upkeep: Upkeep) => boolean;

/** Gives each shard that this member leads a slice of upkeep, again and again. */
export class UpkeepLoop {
  readonly #clock: Clock;
  readonly #routing: Routing;
  readonly #participants: Participants;
  readonly #publisher: Publisher;
  #timer: Timer | undefined;

  constructor(clock: Clock, routing: Routing, participants: Participants, publisher: Publisher) {
    this.#clock = clock;
    this.#routing = routing;
    this.#participants = participants;
    this.#publisher = publisher;
  }

  start(task: UpkeepTask, delayMs: number = IDLE_INTERVAL_MS): void {
    this.#timer = this.#clock.after(delayMs, () => {
      let more = false;
      for (const shard of this.#routing.shards) {
        const locks = this.#participants.of(shard.number)?.locks;
        if (locks === undefined || !shard.accepting || !this.#routing.shards[0].readable) continue;
        if (this.#slice(task, shard, locks)) more = true;
      }
      this.start(task, more ? BUSY_INTERVAL_MS : IDLE_INTERVAL_MS);
    });
  }

  stop(): void {
    this.#timer?.cancel();
  }

  #slice(task: UpkeepTask, shard: Shard, locks: LockTable): boolean {
    const { store } = shard;
    const savepoint = store.savepoint();
    const outbox = new Outbox(this.#publisher);
    try {
      return task({
        records: store,
        nowMs: this.#clock.wallMs(),
        isLocked: (key) => !locks.empty && !locks.isFree(lockName(key)),
        publish: (channel, message, sharded) => outbox.add(channel, message, sharded),
      });
    } catch (thrown) {
      // What the slice did before it stopped is sound, and is kept. The store itself reports damage.
      if (thrown instanceof ColdRead) void thrown.fetch();
      else if (!(thrown instanceof DamagedRecordError)) throw thrown;
      return thrown instanceof ColdRead;
    } finally {
      if (store.savepoint() > savepoint) outbox.sendAfter(shard.hold());
    }
  }
}
