import { sleep } from '../../host/clock.ts';
import type { Peers } from '../peers/peers.ts';
import { CallError, ignoreCallError, Refusal } from '../peers/procedure.ts';
import type { Routing } from '../routing.ts';
import { WHOLE } from './locks.ts';
import { commitForReplicas } from './participants.ts';
import { FINISH, LOCK, VALIDATE } from './protocol.ts';

/** How long each attempt may keep commands waiting. The last is within a lock's lease. */
const PATIENCE_MS = [250, 250, 500, 500, 1000, 1000, 2500, 2500];
/** Between attempts, commands have the shards to themselves. */
const PAUSE_MS = 250;
const LEADER_WAIT_MS = 10_000;

/**
 * Finds an index in each shard's log such that the states at those indexes are, together, one instant of the serial
 * order, between the call and its return. No intent is pending there. Rejects with `CallError`.
 *
 * It is a transaction that locks every shard and reads nothing but its place in the logs. So it holds commands up for
 * a round trip a shard, and waits for no replica and no checkpoint. `name` must be unique in the cluster.
 */
export async function findInstant(peers: Peers, routing: Routing, name: string): Promise<number[]> {
  const { clock, shards } = routing;
  const leadersDueMs = clock.monotonicMs() + LEADER_WAIT_MS;
  const allLed = (): boolean => shards.every(({ number }) => routing.leaderOf(number) !== undefined);
  for (let attempt = 0; ; attempt++) {
    await routing.changed.until(allLed, leadersDueMs - clock.monotonicMs());
    try {
      return await lockAndLook(peers, routing, `${name}.${attempt}`, PATIENCE_MS[attempt]);
    } catch (thrown) {
      if (!(thrown instanceof CallError) || attempt === PATIENCE_MS.length - 1) throw thrown;
    }
    await sleep(clock, PAUSE_MS);
  }
}

async function lockAndLook(peers: Peers, routing: Routing, id: string, patienceMs: number): Promise<number[]> {
  const leaders = routing.shards.map(({ number }) => {
    const leader = routing.leaderOf(number);
    if (leader === undefined) throw new Refusal(`shard ${number} has no leader`);
    return leader;
  });
  let released = false;
  const release = (): void => {
    if (released) return;
    released = true;
    leaders.forEach((leader, shard) => {
      peers.call(leader, FINISH, { shard, id, commit: false }).catch(ignoreCallError);
    });
  };
  const timer = routing.clock.after(patienceMs, release);
  try {
    const granted: number[] = [];
    for (const [shard, leader] of leaders.entries()) {
      granted.push((await peers.call(leader, LOCK, { shard, id, claim: WHOLE })).index);
      if (released) throw new Refusal(`shard ${shard} was slow to grant its lock`);
    }
    // A lock of this member's own comes without an index.
    const indexes = await Promise.all(
      routing.shards.map(async (shard) =>
        leaders[shard.number] === peers.selfId ? commitForReplicas(shard) : granted[shard.number],
      ),
    );
    await Promise.all(leaders.map((leader, shard) => peers.call(leader, VALIDATE, { shard, id })));
    return indexes;
  } catch (thrown) {
    release();
    throw thrown;
  } finally {
    timer.cancel();
  }
}
