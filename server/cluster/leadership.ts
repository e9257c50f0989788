import type { Host } from '../host/host.ts';
import type { Shard } from '../shard/shard.ts';
import type { Participants } from './commit/participants.ts';
import type { Peers } from './peers/peers.ts';
import { procedure, Refusal } from './peers/procedure.ts';
import { is } from './peers/shape.ts';
import type { Routing } from './routing.ts';
import { VERDICT, type Verdict } from './verdict.ts';

/** The longest that each step of a handover may take: the successor catching up, the drain, and its election. */
const STEP_MS = 2000;
/** Leaders are gathered only once none has changed for this long, so that all members see the same picture. */
const SETTLED_MS = 300;
const REGATHER_MS = 5000;

export const TRANSFER = procedure<{ readonly shard: number; readonly to: string }, Verdict>(
  'transfer',
  { shard: is.shard, to: is.text },
  VERDICT,
);

/** Moves leadership without failing a command: on request, before a stop, and to keep the leaders on one member. */
export class Leadership {
  readonly #host: Host;
  readonly #selfId: string;
  readonly #routing: Routing;
  readonly #participants: Participants;
  readonly #handingOver = new Set<Shard>();
  #gatherAtMs = 0;

  constructor(host: Host, peers: Peers, routing: Routing, participants: Participants) {
    this.#host = host;
    this.#selfId = peers.selfId;
    this.#routing = routing;
    this.#participants = participants;
    peers.serve(TRANSFER, ({ shard, to }) => this.handOver(routing.shards[shard], to));
  }

  /** Rejects with `Refusal` if it may be worth asking again. */
  async handOver(shard: Shard, to: string): Promise<Verdict> {
    if (!shard.leading || this.#handingOver.has(shard))
      throw new Refusal(`shard ${shard.number} is changing its leader`);
    if (to === this.#selfId) {
      shard.pinned = true;
      if ((await shard.hold().settled()) !== 'committed') throw new Refusal(`shard ${shard.number} lost its leader`);
      return {};
    }
    const role = shard.members.find(({ id }) => id === to)?.role;
    if (role === undefined) return { refused: `${to} is not a member of shard ${shard.number}` };
    if (role === 'non_voter') return { refused: `${to} is a non-voter in shard ${shard.number}` };
    if (role !== 'voter' || shard.raft.follower(to)?.sound !== true) {
      throw new Refusal(`${to} does not answer, or has not caught up with shard ${shard.number}`);
    }
    this.#handingOver.add(shard);
    try {
      await this.#drainAndTransfer(shard, to);
      return {};
    } finally {
      this.#handingOver.delete(shard);
      shard.setDraining(false);
    }
  }

  /** The voter that should take over from this member: the same for every shard, if it can be. */
  successorFor(shard: Shard): string | undefined {
    const sound = shard.members
      .filter(({ id, role }) => role === 'voter' && shard.raft.follower(id)?.sound === true)
      .filter(({ id }) => !this.#routing.isLeaving(id));
    return sound.sort((a, b) => this.#countLed(b.id) - this.#countLed(a.id)).at(0)?.id;
  }

  /** Before a stop. It gives up on a shard that has no other voter to take it. */
  async resign(timeoutMs: number): Promise<void> {
    const deadlineMs = this.#host.clock.monotonicMs() + timeoutMs;
    const leave = async (shard: Shard): Promise<void> => {
      while (shard.raft.state === 'leader' && this.#host.clock.monotonicMs() < deadlineMs) {
        const successor = this.successorFor(shard);
        if (successor === undefined) return;
        if (!(await this.#tryHandOver(shard, successor))) await this.#routing.changed.next();
      }
    };
    await Promise.all(this.#routing.shards.map(leave));
  }

  onLeaderChanged(): void {
    this.#gatherAtMs = Math.max(this.#gatherAtMs, this.#host.clock.monotonicMs() + SETTLED_MS);
  }

  /** An election may scatter the leaders. Those that it chose join the member that leads most; those placed stay. */
  tick(): void {
    const { shards } = this.#routing;
    const nowMs = this.#host.clock.monotonicMs();
    if (this.#routing.leadsAll || nowMs < this.#gatherAtMs) return;
    const strays = shards.filter((shard) => shard.leading && !shard.pinned);
    const leaders = shards.flatMap(({ leader }) => leader ?? []);
    if (strays.length === 0 || leaders.length < shards.length) return;
    const home = leaders.reduce((best, id) => (this.#countLed(id) > this.#countLed(best) ? id : best));
    if (home === this.#selfId || this.#routing.isLeaving(home)) return;
    this.#gatherAtMs = nowMs + REGATHER_MS;
    for (const shard of strays) void this.#tryHandOver(shard, home);
  }

  /** For a handover that nobody waits to hear about. If it fails, the group keeps its leader or elects one. */
  #tryHandOver(shard: Shard, to: string): Promise<boolean> {
    return this.handOver(shard, to).then(
      ({ refused }) => refused === undefined,
      () => false,
    );
  }

  #countLed(id: string): number {
    return this.#routing.shards.filter(({ leader }) => leader === id).length;
  }

  /** Commands wait from the drain until the successor serves, so the successor gets close before the drain starts. */
  async #drainAndTransfer(shard: Shard, to: string): Promise<void> {
    const { raft, term } = shard;
    const deposed = (): boolean => !shard.leading || shard.term !== term;
    const { lastIndex } = raft.log;
    const close = await shard.progress.until(
      () => deposed() || (raft.follower(to)?.matchIndex ?? 0) >= lastIndex,
      STEP_MS,
    );
    if (!close) throw new Refusal(`${to} has not caught up with shard ${shard.number}`);

    shard.setDraining(true);
    const drained = (): boolean => shard.quiet && this.#participants.of(shard.number)?.locks.empty === true;
    await shard.progress.until(() => deposed() || drained(), STEP_MS);
    const refusal = raft.transferTo(to);
    if (refusal !== undefined) throw new Refusal(refusal.reason);
    shard.observe();

    const over = (): boolean => (deposed() ? shard.leader !== undefined : raft.successor === null);
    await this.#routing.changed.until(over, STEP_MS);
    if (shard.leader !== to) throw new Error(`${to} did not take over shard ${shard.number}`);
    this.#host.log.info({ shard: shard.number, to }, 'handed over leadership');
  }
}
