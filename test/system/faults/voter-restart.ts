import { setTimeout as sleep } from 'node:timers/promises';
import { eventually } from '../../support/eventually.ts';
import type { FirkinMember } from '../../support/firkin-member.ts';
import { PeerNetwork } from '../../support/peer-network.ts';

const TURN_MS = 20;

async function termLedBy(member: FirkinMember): Promise<number | false> {
  const { id, shards } = await member.status();
  return shards[0].leader === id && shards[0].term;
}

/**
 * One member votes for a second, restarts, and is then asked by the third, which has heard nothing of that election.
 * Returns the terms that the two candidates won. Random faults would almost never line up like this.
 */
export async function electTwiceAroundRestart(dist?: string): Promise<{ first: number; second: number }> {
  const network = new PeerNetwork();
  const cluster = await network.startCluster({ dist, settings: { shards: 1 } });
  const [outsider, ...pair] = cluster.members;
  network.cut(() => true);
  await eventually(async () => (await Promise.all(cluster.members.map(termLedBy))).every((term) => term === false));

  // The two take turns to be heard. So when one has won, its first entry is still held back, and the voter's log gives
  // it no reason to refuse the outsider.
  const first = await eventually(
    async () => {
      const [speaker, listener] = pair.reverse();
      network.cut((from, to) => from !== speaker || to !== listener);
      await sleep(TURN_MS);
      network.cut(() => true);
      return termLedBy(listener);
    },
    { intervalMs: 0 },
  );
  const [voter, winner] = pair;
  await voter.kill();
  network.reset();
  network.isolate(winner);
  // Too patient to stand itself.
  await voter.start({ settings: { 'election-timeout-ms': 60_000 } });
  return { first, second: await eventually(() => termLedBy(outsider)) };
}
