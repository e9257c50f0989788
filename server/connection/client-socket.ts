import { MAX_REQUEST_BYTES, MIB } from '../host/limits.ts';
import type { Socket, SocketEvents } from '../host/network.ts';
import type { Flushable, Turn } from '../host/turn.ts';
import type { Waiter } from '../shard/hold.ts';
import { ReplyQueue } from './reply-queue.ts';
import type { RequestQueue } from './request-queue.ts';
import type { Counters } from './services.ts';

/** While the server is what a client waits for, no more than this is read ahead. */
const READ_AHEAD_BYTES = MIB;
/** Many clients send a whole pipeline before they read. Not reading from one whose replies back up would deadlock it. */
const READ_AHEAD_BYTES_WHILE_UNREAD = MAX_REQUEST_BYTES;

export interface ClientEvents {
  /** Requests have arrived, or there is room for replies again. */
  onProgress(): void;
  /** Replies have been given to the socket. */
  onSent(): void;
  onClose(): void;
}

/** A client's socket: one write a turn, and back-pressure in both directions. */
export class ClientSocket implements SocketEvents, Flushable, Waiter {
  readonly replies = new ReplyQueue(this);
  /** True once the client has said that it will send no more. */
  inputEnded = false;

  readonly #socket: Socket;
  readonly #turn: Turn;
  readonly #requests: RequestQueue;
  readonly #counters: Counters;
  readonly #events: ClientEvents;
  readonly #idleWaiters: (() => void)[] = [];
  #flushDue = false;
  #congested = false;
  #paused = false;
  #stalled = false;
  #state: 'open' | 'ending' | 'closed' = 'open';

  constructor(socket: Socket, turn: Turn, requests: RequestQueue, counters: Counters, events: ClientEvents) {
    this.#socket = socket;
    this.#turn = turn;
    this.#requests = requests;
    this.#counters = counters;
    this.#events = events;
    socket.start(this);
  }

  /** Whether another command may be started. If not, `onProgress` follows when one may. */
  hasRoom(): boolean {
    this.#stalled = this.#congested || this.replies.full;
    return !this.#stalled && this.#state === 'open';
  }

  /** `starved` says that the next request has yet to arrive in full. */
  regulateInput(starved: boolean): void {
    const limitBytes = this.#congested ? READ_AHEAD_BYTES_WHILE_UNREAD : READ_AHEAD_BYTES;
    const pause = !starved && this.#requests.parser.bufferedBytes > limitBytes;
    if (pause === this.#paused) return;
    this.#paused = pause;
    if (pause) this.#socket.pause();
    else this.#socket.resume();
  }

  flushSoon(): void {
    if (this.#flushDue) return;
    this.#flushDue = true;
    this.#turn.atEnd(this);
  }

  /** Resolves once no reply waits for a commit. */
  settled(): Promise<void> {
    this.flushSoon();
    return new Promise((resolve) => this.#idleWaiters.push(resolve));
  }

  /** Closes once every reply has been sent. */
  end(): void {
    if (this.#state === 'open') this.#state = 'ending';
    this.flushSoon();
  }

  destroy(): void {
    this.#socket.destroy();
    this.onClose();
  }

  flush(): void {
    this.#flushDue = false;
    if (this.#congested) return;
    const chunks = this.replies.release();
    if (chunks.length > 0 && this.#state !== 'closed') {
      for (const chunk of chunks) this.#counters.sentBytes += chunk.length;
      this.#congested = !this.#socket.write(chunks);
      this.#events.onSent();
    }
    if (this.replies.heldReplies === 0) {
      while (this.#idleWaiters.length > 0) this.#idleWaiters.pop()?.();
      if (this.#state === 'ending') this.#socket.end();
    }
    // A queue that is still full waits for a commit. Reporting it would only ask for another flush in this same turn.
    if (this.#stalled && (this.#congested || !this.replies.full)) this.#events.onProgress();
  }

  onSettled(): void {
    this.flushSoon();
  }

  onData(chunk: Buffer): void {
    if (this.#state !== 'open') return;
    this.#counters.receivedBytes += chunk.length;
    this.#requests.parser.feed(chunk);
    this.#events.onProgress();
  }

  onDrain(): void {
    this.#congested = false;
    this.flushSoon();
  }

  onEnd(): void {
    this.inputEnded = true;
    this.#events.onProgress();
  }

  onClose(): void {
    if (this.#state === 'closed') return;
    this.#state = 'closed';
    this.onDrain();
    this.#events.onClose();
  }
}
