import { hintFor, type SizeLimits } from '../host/memory-plan.ts';
import { ReplyError } from '../resp/reply.ts';

/** Bounds what a command holds in memory to work on. Use it before any write. */
export class Gathering {
  readonly #limits: SizeLimits;
  #count = 0;
  #sizeBytes = 0;

  constructor(limits: SizeLimits) {
    this.#limits = limits;
  }

  /** Throws `ReplyError` if `count` elements are too many. */
  expect(count: number): this {
    if (count > this.#limits.gatheredElements) throw this.#error(`${this.#limits.gatheredElements} elements`);
    return this;
  }

  /** Counts one element and its bytes. */
  add<Value extends Buffer | undefined>(value: Value): Value {
    this.expect(++this.#count).addBytes(value?.length ?? 0);
    return value;
  }

  addBytes(sizeBytes: number): void {
    this.#sizeBytes += sizeBytes;
    if (this.#sizeBytes > this.#limits.gatheredBytes) throw this.#error(`${this.#limits.gatheredBytes} bytes`);
  }

  #error(limit: string): ReplyError {
    return new ReplyError(`ERR the command would hold more than the limit of ${limit} at once${hintFor(this.#limits)}`);
  }
}
