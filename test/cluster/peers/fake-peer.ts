import net from 'node:net';
import type { MemberStatus } from '../../../server/admin/status.ts';
import { FrameReader, FrameWriter, Lane, MAX_MESSAGE_BYTES } from '../../../server/cluster/peers/frames.ts';
import { type Hello, PROTOCOL_VERSION } from '../../../server/cluster/peers/handshake.ts';
import { onCleanUp } from '../../support/clean-up.ts';

export const FAKE_ID = 'fa4efa4efa4efa4e';
export const KINDS = ['raft', 'call', 'answer', 'refusal', 'failure'] as const;

export type Fields = Record<string, unknown>;
export type Outcome = 'answer' | 'refusal' | 'failure' | 'closed';

export function helloTo({ clusterId, shards }: MemberStatus): Hello {
  return {
    protocol: PROTOCOL_VERSION,
    id: FAKE_ID,
    cluster: { id: clusterId!, shardCount: shards.length },
    incarnation: 'first',
    // No port, so that the member has nowhere to dial.
    address: 'fake',
    clientAddress: 'fake',
    removed: false,
  };
}

/** A call or an answer, as docs/formats/cluster.md has it. */
export function encodeCall(kind: (typeof KINDS)[number], id: number, name: string, body: Fields): Buffer {
  const bytes = Buffer.isBuffer(body.bytes) ? body.bytes : undefined;
  const json = Buffer.from(JSON.stringify([name, Lane.calls, bytes ? { ...body, bytes: undefined } : body, !!bytes]));
  const head = Buffer.alloc(9, KINDS.indexOf(kind));
  head.writeUInt32LE(id, 1);
  head.writeUInt32LE(json.length, 5);
  return Buffer.concat([head, json, ...(bytes ? [bytes] : [])]);
}

export function framed(message: Buffer): Buffer {
  const writer = new FrameWriter();
  writer.add(Lane.calls, [message]);
  const frames = [];
  while (writer.queuedBytes > 0) frames.push(writer.take());
  return Buffer.concat(frames);
}

/** One connection to a member's peer port on loopback, over which a test can say anything. */
export class FakePeer {
  readonly socket: net.Socket;
  readonly closed: Promise<'closed'>;
  /** The name of the member's first call: `hello` or `refused`. */
  readonly greeting: Promise<string>;
  /** Gives the answer to a call of the member's. */
  onCall: (name: string) => Fields = () => ({});
  readonly #pending = new Map<number, (outcome: Outcome) => void>();
  #lastId = 0;

  /** Shakes hands, and then keeps the link alive. */
  static async link(port: number, hello: Hello): Promise<FakePeer> {
    const peer = new FakePeer(port);
    peer.send(encodeCall('call', 0, 'hello', hello));
    const greeting = await peer.greeting;
    if (greeting !== 'hello') throw new Error(`the handshake ended with '${greeting}'`);
    const pings = setInterval(() => peer.send(encodeCall('call', 0, 'ping', {})), 250);
    void peer.closed.then(() => clearInterval(pings));
    return peer;
  }

  constructor(port: number) {
    const socket = (this.socket = net.connect({ host: '127.0.0.1', port, noDelay: true }).on('error', () => {}));
    onCleanUp(() => socket.destroy());
    this.closed = new Promise((resolve) => socket.on('close', () => resolve('closed')));
    this.greeting = new Promise((resolve) => {
      const reader = new FrameReader((message) => this.#receive(message, resolve));
      reader.maxMessageBytes = MAX_MESSAGE_BYTES;
      socket.on('data', (chunk) => reader.feed(chunk)).on('close', () => resolve('closed'));
    });
  }

  send(message: Buffer): void {
    this.socket.write(framed(message));
  }

  call(name: string, request: Fields): Promise<Outcome> {
    this.send(encodeCall('call', ++this.#lastId, name, request));
    return Promise.race([new Promise<Outcome>((resolve) => this.#pending.set(this.#lastId, resolve)), this.closed]);
  }

  /** Whether the link is still open once the member has read all that was sent. */
  async survives(): Promise<boolean> {
    return (await this.call('identify', {})) !== 'closed';
  }

  #receive(message: Buffer, greet: (name: string) => void): void {
    const kind = KINDS[message[0]];
    if (kind === 'raft') return;
    const id = message.readUInt32LE(1);
    if (kind !== 'call') return this.#pending.get(id)?.(kind);
    const [name] = JSON.parse(message.toString('utf8', 9, 9 + message.readUInt32LE(5)));
    greet(name);
    if (id !== 0) this.send(encodeCall('answer', id, '', this.onCall(name)));
  }
}
