import { MAX_GATHERED_BYTES, MAX_GATHERED_ELEMENTS } from '../host/limits.ts';
import { ReplyError } from '../resp/reply.ts';

/** Call it before holding `count` elements in memory, and before any write. */
export function checkGathered(count: number): void {
  if (count > MAX_GATHERED_ELEMENTS) {
    throw new ReplyError(`ERR the command would hold more than the limit of ${MAX_GATHERED_ELEMENTS} elements at once`);
  }
}

/** For a command that holds values from the disk, of which there may be more than fit in memory. */
export class GatheredValues {
  #sizeBytes = 0;

  add<Value extends Buffer | undefined>(value: Value): Value {
    this.#sizeBytes += value?.length ?? 0;
    if (this.#sizeBytes > MAX_GATHERED_BYTES) {
      throw new ReplyError(`ERR the command would hold more than the limit of ${MAX_GATHERED_BYTES} bytes at once`);
    }
    return value;
  }
}
