import type { Clock } from '../../host/clock.ts';
import type { Shard } from '../../shard/shard.ts';
import type { Peers } from '../peers/peers.ts';
import { ignoreCallError, Refusal } from '../peers/procedure.ts';
import type { Routing } from '../routing.ts';
import { Participant } from './participant.ts';
import { DECIDE, FINISH, FORGET, INQUIRE, LOCK, PREPARE, VALIDATE } from './protocol.ts';

const RECOVERY_RETRY_MS = 200;

/** Serves the commit protocol for the shards that this member leads, and settles what coordinators leave behind. */
export class Participants {
  readonly #byShard: (Participant | undefined)[] = [];
  readonly #clock: Clock;
  readonly #routing: Routing;

  constructor(clock: Clock, peers: Peers, routing: Routing) {
    this.#clock = clock;
    this.#routing = routing;
    peers.listen({ onLost: (id) => this.#byShard.forEach((participant) => participant?.abandon(id)) });

    peers.serve(LOCK, async ({ shard, id, claim }, from) => {
      await this.#leading(shard).lock(id, from, claim);
      return { index: from === peers.selfId ? 0 : await commitForReplicas(routing.shards[shard]) };
    });
    peers.serve(VALIDATE, ({ shard, id }) => done(this.#leading(shard).validate(id)));
    peers.serve(PREPARE, ({ shard, id, primary, bytes }) => done(this.#leading(shard).prepare(id, primary, bytes)));
    peers.serve(DECIDE, async ({ shard, id, prepared, bytes }) => ({
      outcome: await this.#leading(shard).decide(id, prepared, bytes),
    }));
    peers.serve(FINISH, ({ shard, id, commit }) => done(this.#leading(shard).finish(id, commit)));
    peers.serve(INQUIRE, async ({ shard, id }) => ({ committed: await this.#leading(shard).inquire(id) }));
    peers.serve(FORGET, ({ shard, id }) => {
      this.#leading(shard).forget(id);
      return {};
    });
  }

  /** Undefined unless this member leads the shard. */
  of(shard: number): Participant | undefined {
    return this.#byShard[shard];
  }

  onLeading(shard: Shard): void {
    this.#byShard[shard.number] = new Participant(shard, this.#clock);
  }

  onDeposed(shard: Shard): void {
    this.#byShard[shard.number]?.close();
    this.#byShard[shard.number] = undefined;
  }

  tick(): void {
    this.#byShard.forEach((participant, shard) => {
      if (participant === undefined) return;
      const { intents, decisions } = participant.sweep(RECOVERY_RETRY_MS);
      for (const { id, primary } of intents) this.#settleIntent(shard, id, primary).catch(ignoreCallError);
      for (const { id, prepared } of decisions) finishCommitted(this.#routing, id, shard, prepared);
    });
  }

  async #settleIntent(shard: number, id: string, primary: number): Promise<void> {
    const { committed } = await this.#routing.callLeader(INQUIRE, { shard: primary, id });
    await this.#routing.callLeader(FINISH, { shard, id, commit: committed });
  }

  /** A leader that is handing over its office writes nothing more. */
  #leading(shard: number): Participant {
    const participant = this.#byShard[shard];
    if (participant === undefined || !this.#routing.shards[shard].writable) {
      throw new Refusal(`shard ${shard} has changed its leader`);
    }
    return participant;
  }
}

/** Applies the intents of a committed transaction, and only then deletes its decision. A later sweep retries. */
export function finishCommitted(routing: Routing, id: string, primary: number, prepared: readonly number[]): void {
  Promise.all(prepared.map((shard) => routing.callLeader(FINISH, { shard, id, commit: true })))
    .then(() => routing.callLeader(FORGET, { shard: primary, id }))
    .catch(ignoreCallError);
}

/** Returns an index at which a replica holds all that the leader has now. */
export async function commitForReplicas(shard: Shard): Promise<number> {
  if (!shard.leading || (await shard.hold().settled()) !== 'committed') {
    throw new Refusal(`shard ${shard.number} has changed its leader`);
  }
  shard.announceCommit();
  return shard.appliedIndex;
}

async function done(work: Promise<void>): Promise<object> {
  await work;
  return {};
}
