import { messageOf } from '../../host/assert.ts';
import type { Clock } from '../../host/clock.ts';
import { describeSocketError, type Socket, type SocketEvents } from '../../host/network.ts';
import type { Flushable, Turn } from '../../host/turn.ts';
import { FrameReader, FrameWriter, isLane, type Lane, MAX_MESSAGE_BYTES } from './frames.ts';
import { type Body, CallError, Refusal } from './procedure.ts';

/** A message's first byte. `raft` goes on with a shard (u16); the others with an ID (u32) and a sized JSON text. */
const Kind = { raft: 0, call: 1, answer: 2, refusal: 3, failure: 4 } as const;
const RAFT_HEADER_BYTES = 3;
const CALL_HEADER_BYTES = 9;
/** The ID of a call that wants no answer. */
const UNANSWERED = 0;
/** A peer that lets more than this pile up is cut off. */
const MAX_QUEUED_BYTES = 2 * MAX_MESSAGE_BYTES;
const MALFORMED = 'it sent a malformed message';

export interface LinkEvents {
  onRaft(link: Link, shard: number, message: Buffer): void;
  onCall(link: Link, name: string, request: Body): Body | Promise<Body>;
  /** `faulty` says that the other end broke the protocol. */
  onClose(link: Link, reason: string, faulty: boolean): void;
}

interface PendingCall {
  resolve(response: Body): void;
  reject(error: CallError): void;
}

/** One connection between two members. Either end sends Raft messages and makes calls over it. */
export class Link implements SocketEvents, Flushable {
  readonly #socket: Socket;
  readonly #turn: Turn;
  readonly #clock: Clock;
  readonly #events: LinkEvents;
  readonly #reader = new FrameReader((message) => this.#receive(message));
  readonly #writer = new FrameWriter();
  readonly #pending = new Map<number, PendingCall>();
  #lastCallId = UNANSWERED;
  #flushDue = false;
  #congested = false;
  #closed = false;
  /** Until it is trusted, the other end may send one small message, and has as long for it as it may later be silent. */
  #stage: 'new' | 'greeted' | 'trusted' = 'new';
  #heardMs: number;

  constructor(socket: Socket, turn: Turn, clock: Clock, events: LinkEvents) {
    this.#socket = socket;
    this.#turn = turn;
    this.#clock = clock;
    this.#events = events;
    this.#heardMs = clock.monotonicMs();
    socket.start(this);
  }

  get closed(): boolean {
    return this.#closed;
  }

  get remoteAddress(): string {
    return this.#socket.remoteAddress;
  }

  get silentMs(): number {
    return this.#clock.monotonicMs() - this.#heardMs;
  }

  queuedBytesIn(lane: Lane): number {
    return this.#writer.queuedBytesIn(lane);
  }

  /** Takes time in which this process did not run off the other end's account. */
  excuse(pausedMs: number): void {
    this.#heardMs = Math.min(this.#heardMs + pausedMs, this.#clock.monotonicMs());
  }

  /** Lifts the limits that hold during the handshake. */
  trust(): void {
    this.#stage = 'trusted';
    this.#heardMs = this.#clock.monotonicMs();
    this.#reader.maxMessageBytes = MAX_MESSAGE_BYTES;
  }

  sendRaft(lane: Lane, shard: number, message: readonly Buffer[]): void {
    const header = Buffer.allocUnsafe(RAFT_HEADER_BYTES);
    header[0] = Kind.raft;
    header.writeUInt16LE(shard, 1);
    this.#send(lane, [header, ...message]);
  }

  call(lane: Lane, name: string, request: Body): Promise<Body> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw new CallError('the link is closed', false);
      this.#lastCallId = (this.#lastCallId % 0xffff_ffff) + 1;
      this.#pending.set(this.#lastCallId, { resolve, reject });
      this.#sendBody(lane, Kind.call, this.#lastCallId, name, request);
    });
  }

  notify(lane: Lane, name: string, request: Body): void {
    this.#sendBody(lane, Kind.call, UNANSWERED, name, request);
  }

  close(reason: string, faulty = false): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#socket.destroy();
    this.#events.onClose(this, reason, faulty);
    for (const call of this.#pending.values()) call.reject(new CallError(`the link was lost: ${reason}`, true));
    this.#pending.clear();
  }

  flush(): void {
    this.#flushDue = false;
    while (this.#writer.queuedBytes > 0 && !this.#congested && !this.#closed) {
      this.#congested = !this.#socket.write([this.#writer.take()]);
    }
    if (this.#writer.queuedBytes > MAX_QUEUED_BYTES) this.close('it reads too slowly');
  }

  onData(chunk: Buffer): void {
    if (this.#stage === 'trusted') this.#heardMs = this.#clock.monotonicMs();
    try {
      this.#reader.feed(chunk);
    } catch (thrown) {
      this.close(messageOf(thrown), true);
    }
  }

  onDrain(): void {
    this.#congested = false;
    this.#flushSoon();
  }

  onEnd(): void {
    const hint = this.#stage === 'trusted' ? '' : ' during the handshake; its log may say why';
    this.close(`the other end closed it${hint}`);
  }

  onClose(cause: Error | undefined): void {
    if (cause === undefined) this.onEnd();
    else this.close(describeSocketError(cause));
  }

  #sendBody(lane: Lane, kind: number, id: number, name: string, body: Body): void {
    const { bytes, ...fields } = body as { bytes?: Buffer };
    const json = JSON.stringify([name, lane, fields, bytes !== undefined]);
    const head = Buffer.allocUnsafe(CALL_HEADER_BYTES + Buffer.byteLength(json));
    head[0] = kind;
    head.writeUInt32LE(id, 1);
    head.writeUInt32LE(head.write(json, CALL_HEADER_BYTES), 5);
    this.#send(lane, bytes === undefined ? [head] : [head, bytes]);
  }

  #send(lane: Lane, parts: Buffer[]): void {
    if (this.#closed) return;
    this.#writer.add(lane, parts);
    this.#flushSoon();
  }

  #flushSoon(): void {
    if (this.#flushDue) return;
    this.#flushDue = true;
    this.#turn.atEnd(this);
  }

  #receive(message: Buffer): void {
    if (this.#closed) return;
    if (this.#stage === 'greeted') throw new Error('it spoke before the handshake was over');
    if (this.#stage === 'new') this.#stage = 'greeted';
    const kind = message[0];
    if (kind === Kind.raft) {
      this.#events.onRaft(this, message.readUInt16LE(1), message.subarray(RAFT_HEADER_BYTES));
      return;
    }
    if (kind > Kind.failure || message.length < CALL_HEADER_BYTES) throw new Error(MALFORMED);
    const id = message.readUInt32LE(1);
    const jsonEnd = CALL_HEADER_BYTES + message.readUInt32LE(5);
    const [name, lane, body, hasBytes] = parseHead(message, jsonEnd);
    if (hasBytes) body.bytes = message.subarray(jsonEnd);
    if (kind === Kind.call) {
      void this.#answer(lane, id, name, body);
      return;
    }
    const call = this.#pending.get(id);
    if (call === undefined) throw new Error('an answer matches no call');
    this.#pending.delete(id);
    if (kind === Kind.answer) call.resolve(body);
    else call.reject(kind === Kind.refusal ? new Refusal(name) : new CallError(name, true));
  }

  /** In a refusal or a failure, the reason stands in the place of the name. */
  async #answer(lane: Lane, id: number, name: string, request: Body): Promise<void> {
    try {
      const response = await this.#events.onCall(this, name, request);
      if (id !== UNANSWERED) this.#sendBody(lane, Kind.answer, id, '', response);
    } catch (thrown) {
      const kind = thrown instanceof Refusal ? Kind.refusal : Kind.failure;
      if (id !== UNANSWERED) this.#sendBody(lane, kind, id, messageOf(thrown), {});
    }
  }
}

/** The parser's own error is not passed on, since it quotes the text, which may hold keys. */
function parseHead(message: Buffer, end: number): [name: string, Lane, { bytes?: Buffer }, hasBytes: boolean] {
  let head: unknown;
  try {
    head = JSON.parse(message.toString('utf8', CALL_HEADER_BYTES, end));
  } catch {
    throw new Error(MALFORMED);
  }
  if (end > message.length || !Array.isArray(head)) throw new Error(MALFORMED);
  const [name, lane, body] = head as unknown[];
  if (typeof name !== 'string' || !isLane(lane) || typeof body !== 'object' || body === null)
    throw new Error(MALFORMED);
  return head as ReturnType<typeof parseHead>;
}
