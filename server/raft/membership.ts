import { MAX_MEMBERS } from '../host/limits.ts';
import { votersOf, type Configuration } from '../wal/entry.ts';
import type { Refusal } from './options.ts';
import { quorumOf } from './quorum.ts';

/** Why the group must not go from `current` to `next`, if there is a reason. */
export function refuseChange(
  current: Configuration,
  next: Configuration,
  isLive: (id: string) => boolean,
): Refusal | undefined {
  const reason = findFault(current, next, isLive);
  return reason === undefined ? undefined : { reason, transient: false };
}

function findFault(current: Configuration, next: Configuration, isLive: (id: string) => boolean): string | undefined {
  if (next.length > MAX_MEMBERS) return `a group has at most ${MAX_MEMBERS} members`;
  if (new Set(next.map((peer) => peer.id)).size < next.length) return 'a member is listed twice';
  const before = votersOf(current);
  const after = votersOf(next);
  if (after.length === 0) return 'the last voter cannot be removed';
  // Majorities of two sets overlap only if the sets differ by one.
  const changed = [...before, ...after].filter((id) => before.includes(id) !== after.includes(id));
  if (changed.length > 1) return 'only one voter may be added or removed at a time';
  const silent = after.filter((id) => !isLive(id));
  const quorum = quorumOf(after.length);
  if (after.length - silent.length < quorum) {
    return `no live quorum would remain: ${quorum} of ${after.length} voters are needed, and there is no answer from ${silent.join(', ')}`;
  }
  return undefined;
}
