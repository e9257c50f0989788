import { isWord } from '../commands/arguments.ts';
import { MAX_ARGUMENTS, MAX_REQUEST_BYTES } from '../host/limits.ts';
import { ReplyError } from '../resp/reply.ts';
import { sizeOf } from './request-queue.ts';
import type { Request } from './served-command.ts';

/** The commands between `MULTI` and `EXEC`. They stay on the client's member, so no failover disturbs them. */
export class Multi {
  readonly requests: Request[] = [];
  /** Set once a command could not be queued. `EXEC` then runs nothing. */
  spoiled = false;
  #sizeBytes = 0;

  /** Throws `ReplyError` if the command cannot be queued. */
  add(request: Request): void {
    if (request.command?.flags.includes('no_multi') === true || isLogin(request)) {
      throw new ReplyError('ERR Command not allowed inside a transaction');
    }
    this.#sizeBytes += sizeOf(request);
    if (this.#sizeBytes > MAX_REQUEST_BYTES || this.requests.length >= MAX_ARGUMENTS) {
      throw new ReplyError(`ERR a transaction may hold ${MAX_ARGUMENTS} commands and ${MAX_REQUEST_BYTES} bytes`);
    }
    if (!this.spoiled) this.requests.push(request);
  }
}

/** A login may have to wait for another member, and a transaction runs as one user throughout. */
function isLogin({ command, args }: Request): boolean {
  return command?.name === 'hello' && args.some((arg) => isWord(arg, 'AUTH'));
}
