/** A list of pairs, such as members with their scores: nested in RESP3, and flat in RESP2. */
import type { Reply } from '../resp/reply.ts';

export function beginPairs(reply: Reply, count: number): void {
  reply.array(reply.protocol === 3 ? count : 2 * count);
}

export function beginPair(reply: Reply): void {
  if (reply.protocol === 3) reply.array(2);
}
