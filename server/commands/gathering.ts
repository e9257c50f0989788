import { MAX_GATHERED_ELEMENTS } from '../host/limits.ts';
import { ReplyError } from '../resp/reply.ts';

/** Call it before holding `count` elements in memory, and before any write. */
export function checkGathered(count: number): void {
  if (count > MAX_GATHERED_ELEMENTS) {
    throw new ReplyError(`ERR the command would hold more than the limit of ${MAX_GATHERED_ELEMENTS} elements at once`);
  }
}
