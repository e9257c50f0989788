import { type CommandTable, fitsArity } from '../commands/command-table.ts';
import type { SizeLimits } from '../host/memory-plan.ts';
import { OversizeError, ProtocolError, RequestParser } from '../resp/request-parser.ts';
import type { Request, ServedCommand } from './served-command.ts';

const NAMELESS = [Buffer.alloc(0)];

/** The requests that have arrived and not yet been started, in order. */
export class RequestQueue {
  readonly parser: RequestParser;
  /** Set once the stream has stopped making sense. The requests before that point are still handed out. */
  malformed: ProtocolError | undefined;

  readonly #table: CommandTable<ServedCommand>;
  /** Requests that were taken and put back. The next one is last. */
  readonly #returned: Request[] = [];

  constructor(table: CommandTable<ServedCommand>, limits?: SizeLimits) {
    this.parser = new RequestParser(limits);
    this.#table = table;
  }

  get empty(): boolean {
    return this.#returned.length === 0 && this.parser.bufferedBytes === 0;
  }

  take(): Request | undefined {
    if (this.#returned.length > 0) return this.#returned.pop();
    if (this.malformed !== undefined) return undefined;
    try {
      const args = this.parser.next();
      if (args === undefined) return undefined;
      const command = this.#table.find(args);
      return { args, command: command !== undefined && fitsArity(command, args.length) ? command : undefined };
    } catch (thrown) {
      if (thrown instanceof OversizeError) return { args: NAMELESS, command: undefined, refusal: thrown };
      if (!(thrown instanceof ProtocolError)) throw thrown;
      this.malformed = thrown;
      return undefined;
    }
  }

  /** What `take` will give. */
  peek(): Request | undefined {
    const request = this.take();
    if (request !== undefined) this.#returned.push(request);
    return request;
  }

  /** Makes these the next requests again. */
  putBack(requests: readonly Request[]): void {
    for (let at = requests.length - 1; at >= 0; at--) this.#returned.push(requests[at]);
  }
}

export function sizeOf({ args }: Request): number {
  let sizeBytes = 0;
  for (const argument of args) sizeBytes += argument.length;
  return sizeBytes;
}
