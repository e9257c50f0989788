import type { Claims } from '../cluster/commit/claims.ts';
import { lockName, SHARED_STATE } from '../cluster/commit/locks.ts';
import type { Member } from '../cluster/member.ts';
import type { Routing } from '../cluster/routing.ts';
import { keyPositions } from '../commands/key-positions.ts';
import type { Request } from './served-command.ts';
import type { Watch } from './watches.ts';

/** What `EXEC` runs. */
export interface Block {
  readonly requests: readonly Request[];
  readonly watches: readonly Watch[];
}

/** One atomic step of a connection. */
export type Job = Request | Block;

export function isBlock(job: Job): job is Block {
  return 'requests' in job;
}

/** Adds what a job is expected to touch. */
export function declareJob(job: Job, routing: Routing, claims: Pick<Claims, 'add'>): void {
  if (isBlock(job)) {
    for (const { shard, key } of job.watches) claims.add(shard, lockName(key));
    for (const request of job.requests) declareJob(request, routing, claims);
    return;
  }
  const { command, args } = job;
  const reach = command?.runData === undefined ? 'none' : command.reach;
  if (reach === 'keys') {
    for (const at of keyPositions(command?.keys, args)) claims.add(routing.shardOf(args[at]), lockName(args[at]));
  } else if (reach === 'all') {
    for (const shard of routing.shards) claims.add(shard.number);
  } else if (reach === 'shared') {
    claims.add(0, SHARED_STATE);
  } else if (reach !== 'none') {
    claims.add(reach(args, routing.shards.length));
  }
}

/** It touches no shard, so it runs on whichever member has it. */
export const ANYWHERE = 'anywhere';
/** Its shards have different leaders, so some member has to coordinate. */
export const SCATTERED = 'scattered';
/** A shard of it has no leader that takes work now. */
export const NOWHERE = 'nowhere';

/** A member's ID, or one of the three words above. */
export type Destination = string;

export function destinationOf(job: Job, member: Member): Destination {
  const { routing } = member;
  const command = isBlock(job) ? undefined : job.command;
  if (command?.reach === 'none') return ANYWHERE;
  if (routing.slotTable === undefined) return NOWHERE;

  let destination: Destination = ANYWHERE;
  if (command?.reach === 'keys' && !isBlock(job)) {
    for (const at of keyPositions(command.keys, job.args)) {
      destination = including(destination, routing.shardOf(job.args[at]), member);
    }
  } else {
    declareJob(job, routing, { add: (shard) => (destination = including(destination, shard, member)) });
  }
  // A script without keys may still touch some. Shard 0's leader is the likeliest to lead those too.
  const mayTouchAny = destination === ANYWHERE && command?.group === 'scripting';
  return mayTouchAny ? including(destination, 0, member) : destination;
}

function including(destination: Destination, shard: number, { id, routing }: Member): Destination {
  const leader = routing.leaderOf(shard);
  if (destination === NOWHERE || leader === undefined) return NOWHERE;
  if (leader === id && !routing.shards[shard].accepting) return NOWHERE;
  return destination === ANYWHERE || destination === leader ? leader : SCATTERED;
}
