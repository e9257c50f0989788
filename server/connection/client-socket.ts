import { AUTH_DEADLINE_MS, KIB, MIB, UNREAD_DEADLINE_MS } from '../host/limits.ts';
import type { Socket, SocketEvents } from '../host/network.ts';
import type { Flushable, Turn } from '../host/turn.ts';
import type { RequestParser } from '../resp/request-parser.ts';
import type { Waiter } from '../shard/hold.ts';
import { type Account, ALLOWANCE_BYTES, type ClientBudget } from './client-budget.ts';
import { ReplyQueue } from './reply-queue.ts';
import type { Counters } from './services.ts';

/** While the server is what a client waits for, no more than this is read ahead. */
const READ_AHEAD_BYTES = MIB;
/** A request no larger than this never waits for the others. It is less than one read, so a larger one stops at its first. */
const FREE_INPUT_BYTES = 32 * KIB;
/** A paused socket has read once more. */
const PAUSED_SOCKET_BYTES = 64 * KIB;
/** Among clients that hold as much, those that have not logged in are closed first. */
const STRANGER_WEIGHT = 1000;
/** What is kept is mostly small objects. The heap grows for them, and cannot reuse the memory that buffers have left. */
const HEAP_WEIGHT = 2;

export interface ClientEvents {
  /** What the connection keeps from earlier requests, such as a `MULTI`. */
  readonly keptBytes: number;
  /** Requests have arrived, or there is room for replies again. */
  onProgress(): void;
  /** Replies have been given to the socket. */
  onSent(): void;
  onClose(): void;
}

export interface ClientParts {
  readonly turn: Turn;
  readonly counters: Counters;
  readonly clientBudget: ClientBudget;
}

/** A client's socket: one write a turn, and back-pressure in both directions. */
export class ClientSocket implements SocketEvents, Flushable, Waiter, Account {
  readonly replies = new ReplyQueue(this);
  /** True once the client has said that it will send no more. */
  inputEnded = false;
  inputBytes = 0;
  relievedMs: number;

  readonly #socket: Socket;
  readonly #turn: Turn;
  readonly #parser: RequestParser;
  readonly #counters: Counters;
  readonly #budget: ClientBudget;
  readonly #events: ClientEvents;
  readonly #idleWaiters: (() => void)[] = [];
  #flushDue = false;
  /** Of the last write, while the socket has not taken all of it. */
  #unsentBytes = 0;
  #paused = false;
  #stalled = false;
  #starved = true;
  #inLine = false;
  /** While memory is tight, its input may come to this before it has to wait for its turn. */
  #freeInputBytes = FREE_INPUT_BYTES;
  /** What the budget has been told. */
  #chargedBytes = 0;
  #authenticatedMs: number;
  #state: 'open' | 'ending' | 'closed' = 'open';

  constructor(socket: Socket, parser: RequestParser, parts: ClientParts, events: ClientEvents) {
    this.#socket = socket;
    this.#turn = parts.turn;
    this.#parser = parser;
    this.#counters = parts.counters;
    this.#budget = parts.clientBudget;
    this.#events = events;
    this.relievedMs = this.#authenticatedMs = this.#budget.nowMs;
    this.replies.writer.meter = this.#budget.meter;
    this.#budget.open(this);
    socket.start(this);
  }

  get burden(): number {
    const stalledSeconds = (this.#budget.nowMs - this.relievedMs) / 1000;
    return this.#chargedBytes * (1 + stalledSeconds) * (this.#parser.authenticated ? 1 : STRANGER_WEIGHT);
  }

  get outputBytes(): number {
    return this.replies.writer.memoryBytes + this.#unsentBytes;
  }

  get awaitsServer(): boolean {
    return !this.#starved && !this.#congested;
  }

  /** Whether another command may be started. If not, `onProgress` follows when one may. */
  hasRoom(): boolean {
    this.#stalled = this.#congested || this.replies.full;
    return !this.#stalled && this.#state === 'open';
  }

  /** `starved` says that the next request has yet to arrive in full. */
  regulateInput(starved: boolean): void {
    const inputBytes = this.#parser.heldBytes + HEAP_WEIGHT * this.#events.keptBytes;
    // A small fall is only the parser joining its chunks, and does not mean that a request is done with.
    if (8 * inputBytes < 7 * this.inputBytes) {
      this.#freeInputBytes = FREE_INPUT_BYTES;
      this.#leaveLine();
    }
    this.inputBytes = inputBytes;
    this.#starved = starved;
    this.#regulate();
    this.charge();
  }

  /** Tells the budget what the client holds now. Whoever writes much to it outside a command calls this. */
  charge(): void {
    if (this.#state === 'closed') return;
    const heldBytes = this.inputBytes + this.outputBytes + (this.#paused ? PAUSED_SOCKET_BYTES : 0);
    const byBytes = heldBytes - this.#chargedBytes;
    if (byBytes < 0 || this.#chargedBytes <= 2 * ALLOWANCE_BYTES) this.relievedMs = this.#budget.nowMs;
    this.#chargedBytes = heldBytes;
    this.#budget.change(byBytes);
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

  evict(error: string): void {
    this.#budget.noteClosed(this.#socket.remoteAddress, error);
    // Behind a command that has started, it would be taken for that command's reply.
    const owesNothing = this.#starved && !this.#congested && this.replies.writer.heldBytes === 0;
    if (owesNothing) this.#socket.write([Buffer.from(`-${error}\r\n`)]);
    this.destroy();
    // The session lives until the turn ends, and thousands may be closed before that.
    this.#parser.clear();
    this.replies.release();
  }

  onTurn(lost: boolean): void {
    if (lost) {
      this.#freeInputBytes = this.inputBytes + FREE_INPUT_BYTES;
      this.#leaveLine();
    }
    this.#regulate();
  }

  trim(): void {
    this.replies.writer.trim();
    this.charge();
  }

  patrol(nowMs: number): void {
    if (this.#parser.authenticated) this.#authenticatedMs = nowMs;
    if (nowMs - this.#authenticatedMs > AUTH_DEADLINE_MS) {
      this.evict(`NOAUTH Authentication required within ${AUTH_DEADLINE_MS / 1000} seconds.`);
    } else if (this.#congested && this.#isFarAhead() && nowMs - this.relievedMs > UNREAD_DEADLINE_MS) {
      // It is waiting to send the rest before it reads, so neither side would ever move.
      this.evict(`ERR it sent over ${this.#budget.limits.requestBytes} bytes of requests and read no reply`);
    }
  }

  flush(): void {
    this.#flushDue = false;
    if (this.#congested) return;
    const chunks = this.replies.release();
    if (chunks.length > 0 && this.#state !== 'closed') {
      let sizeBytes = 0;
      for (const chunk of chunks) sizeBytes += chunk.length;
      this.#counters.sentBytes += sizeBytes;
      if (!this.#socket.write(chunks)) this.#unsentBytes = sizeBytes;
      this.#events.onSent();
    }
    this.charge();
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
    // The chunk, and the copy that joins it to its neighbours.
    this.#budget.meter.collector.note(2 * chunk.length);
    this.#parser.feed(chunk);
    this.#events.onProgress();
  }

  onDrain(): void {
    if (this.#unsentBytes > ALLOWANCE_BYTES && this.#state !== 'closed') this.#budget.noteFlow();
    this.#unsentBytes = 0;
    this.flushSoon();
  }

  onEnd(): void {
    this.inputEnded = true;
    this.#events.onProgress();
  }

  onClose(): void {
    if (this.#state === 'closed') return;
    this.#state = 'closed';
    this.#budget.close(this, this.#chargedBytes);
    this.onDrain();
    this.#events.onClose();
  }

  get #congested(): boolean {
    return this.#unsentBytes > 0;
  }

  /** Many clients send a whole pipeline before they read. Not reading from one whose replies back up would deadlock it. */
  #isFarAhead(): boolean {
    if (this.#starved) return false;
    const { bufferedBytes, authenticated } = this.#parser;
    if (bufferedBytes <= ALLOWANCE_BYTES) return false;
    if (!authenticated) return true;
    if (this.#congested) return bufferedBytes > this.#budget.limits.requestBytes;
    return this.#budget.tight || bufferedBytes > READ_AHEAD_BYTES;
  }

  #regulate(): void {
    if (this.#state === 'closed') return;
    let pause = this.#isFarAhead();
    if (this.awaitsServer) {
      // To pass the turn on now would let whole requests pile up behind a slow disk or leader.
      if (!this.#budget.hasTurn(this)) this.#leaveLine();
    } else if (!pause && this.inputBytes > this.#freeInputBytes && this.#budget.tight) {
      this.#inLine = true;
      pause = !this.#budget.joinLine(this);
    } else {
      this.#leaveLine();
    }
    if (pause === this.#paused) return;
    this.#paused = pause;
    if (pause) this.#socket.pause();
    else this.#socket.resume();
  }

  #leaveLine(): void {
    if (!this.#inLine) return;
    this.#inLine = false;
    this.#budget.leaveLine(this);
  }
}
