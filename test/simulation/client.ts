import RedisParser from 'redis-parser';
import type { Clock } from '../../server/host/clock.ts';
import type { Socket } from '../../server/host/network.ts';

/** Errors are `Error`s. Undefined stands for a reply that never came. */
export type Reply = string | number | null | Error | undefined | Reply[];
export type Command = readonly (string | number)[];

/** A RESP2 connection on the simulated network. It never sends anything twice. */
export class Connection {
  closed = false;
  readonly #socket: Socket;
  readonly #clock: Clock;
  readonly #waiting: ((reply: Reply) => void)[] = [];

  constructor(socket: Socket, clock: Clock) {
    this.#socket = socket;
    this.#clock = clock;
    const answer = (reply: Reply) => {
      if (this.#waiting.length === 0) throw new Error(`a reply that nobody asked for: ${reply}`);
      this.#waiting.shift()!(reply);
    };
    const parser = new RedisParser({ returnReply: answer, returnError: answer });
    const close = () => this.close();
    socket.start({ onData: (chunk) => parser.execute(chunk), onDrain() {}, onEnd: close, onClose: close });
  }

  /** Sends the commands in one write. After `timeoutMs` it hangs up. */
  send(commands: readonly Command[], timeoutMs: number): Promise<Reply>[] {
    if (this.closed) return commands.map(() => Promise.resolve(undefined));
    const bulk = (argument: string | number) => `$${String(argument).length}\r\n${argument}\r\n`;
    this.#socket.write([Buffer.from(commands.map((args) => `*${args.length}\r\n${args.map(bulk).join('')}`).join(''))]);
    const replies = commands.map(() => new Promise<Reply>((resolve) => this.#waiting.push(resolve)));
    const timer = this.#clock.after(timeoutMs, () => this.close());
    void replies[replies.length - 1].then(() => timer.cancel());
    return replies;
  }

  close(): void {
    this.closed = true;
    this.#socket.destroy();
    for (const resolve of this.#waiting.splice(0)) resolve(undefined);
  }
}
