import { SLOTS, slotOf } from '../../../server/cluster/slots.ts';
import { eventually } from '../../support/eventually.ts';
import type { FirkinCluster } from '../../support/firkin-cluster.ts';
import type { FirkinMember } from '../../support/firkin-member.ts';
import { ErrorReply } from '../../support/raw-client.ts';

export const SHARDS = [0, 1, 2, 3];
export const PLACEMENTS = ['packed', 'spread'] as const;

let keys = 0;

/** A key of `shard` that no test has used. */
export function keyOn(shard: number): string {
  for (;;) {
    const key = `key:${keys++}`;
    if (Math.floor((slotOf(Buffer.from(key)) * SHARDS.length) / SLOTS) === shard) return key;
  }
}

export async function lead(member: FirkinMember, shard?: number): Promise<void> {
  const id = await member.id();
  await eventually(() => member.admin((client) => client.transfer(id, shard)));
}

/** Packed, the first member leads every shard. Spread, member n leads shard n, and the first also leads shard 3. */
export async function place({ members }: FirkinCluster, placement: (typeof PLACEMENTS)[number]): Promise<void> {
  for (const shard of SHARDS) await lead(members[placement === 'packed' ? 0 : shard % members.length], shard);
}

/** Kills `member`, runs `meanwhile` once every shard has another leader, and starts it again. */
export async function failOver(cluster: FirkinCluster, member: FirkinMember, meanwhile?: () => Promise<unknown>) {
  await member.kill();
  for (const shard of SHARDS) await cluster.leader(shard);
  await meanwhile?.();
  await member.start();
  await cluster.settled();
}

/** Sends again after `TRYAGAIN`, which says that nothing happened. A loaded machine may cause one at any time. */
export async function insist<T>(send: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      return await send();
    } catch (error) {
      if (!(error instanceof ErrorReply && error.code === 'TRYAGAIN')) throw error;
    }
  }
}
