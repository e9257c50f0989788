import { isWord } from '../commands/arguments.ts';
import { ARGUMENT_OVERHEAD_BYTES } from '../host/limits.ts';
import { hintFor, type SizeLimits } from '../host/memory-plan.ts';
import { ReplyError } from '../resp/reply.ts';
import { sizeOf } from './request-queue.ts';
import type { Request } from './served-command.ts';

/** The commands between `MULTI` and `EXEC`. They stay on the client's member, so no failover disturbs them. */
export class Multi {
  readonly requests: Request[] = [];
  /** Set once a command could not be queued. `EXEC` then runs nothing. */
  spoiled = false;
  sizeBytes = 0;
  readonly #limits: SizeLimits;

  constructor(limits: SizeLimits) {
    this.#limits = limits;
  }

  /** Throws `ReplyError` if the command cannot be queued. */
  add(request: Request): void {
    if (request.command?.flags.includes('no_multi') === true || isLogin(request)) {
      throw new ReplyError('ERR Command not allowed inside a transaction');
    }
    if (this.spoiled) return;
    const limits = this.#limits;
    // The request itself takes as much as an argument.
    this.sizeBytes += sizeOf(request) + (request.args.length + 1) * ARGUMENT_OVERHEAD_BYTES;
    if (this.sizeBytes > limits.requestBytes) {
      this.requests.length = this.sizeBytes = 0;
      throw new ReplyError(`ERR a transaction may take ${limits.requestBytes} bytes${hintFor(limits)}`);
    }
    this.requests.push(request);
  }
}

/** A login may have to wait for another member, and a transaction runs as one user throughout. */
function isLogin({ command, args }: Request): boolean {
  return command?.name === 'hello' && args.some((arg) => isWord(arg, 'AUTH'));
}
