import { formatAddress, type Network, type Socket, type SocketEvents } from '../../server/host/network.ts';
import type { SimulatedClock } from './clock.ts';
import type { SimulatedProcess } from './process.ts';
import type { SeededRandom } from './random.ts';

type Segment = Buffer | 'connect' | 'end' | 'reset';

/**
 * TCP between named hosts. Bytes arrive in order or not at all: a blocked direction holds them back, as retransmission
 * would, and a reset loses what was on its way.
 */
export class SimulatedNetwork {
  /** Each delivery takes a random time up to this long. */
  latencyMs = 1;
  /** A write asks the writer to wait once this much is on its way. */
  windowBytes = 64 * 1024;
  readonly clock: SimulatedClock;
  readonly random: SeededRandom;
  readonly sockets = new Set<SimulatedSocket>();
  readonly #listeners = new Map<string, { process: SimulatedProcess; accept(socket: Socket): void }>();
  readonly #unplugged = new Set<string>();
  #blocks: (from: string, to: string) => boolean = () => false;
  #stalled: (() => void)[] = [];
  #lastPort = 30_000;

  constructor(clock: SimulatedClock, random: SeededRandom) {
    this.clock = clock;
    this.random = random;
  }

  attach(process: SimulatedProcess): Network {
    return {
      listen: async (_, port, accept) => {
        const address = formatAddress(process.host, port);
        const listener = { process, accept };
        this.#listeners.set(address, listener);
        return { port, close: () => this.#listeners.get(address) === listener && this.#listeners.delete(address) };
      },
      connect: (host, port) => {
        const local = formatAddress(process.host, ++this.#lastPort);
        return SimulatedSocket.connect(this, process, local, host, formatAddress(host, port));
      },
    };
  }

  /** Replaces the partition. Without an argument, heals it. */
  block(blocks: (from: string, to: string) => boolean = () => false): void {
    this.#blocks = blocks;
    this.#retry();
  }

  /** An unplugged host neither answers nor refuses. */
  setPlugged(host: string, plugged: boolean): void {
    if (plugged) this.#unplugged.delete(host);
    else this.#unplugged.add(host);
    this.#retry();
  }

  /** What the kernel does for a process that has ended. */
  closeAllOf(process: SimulatedProcess): void {
    for (const socket of this.sockets) if (socket.process === process) socket.destroy();
  }

  listenerAt(address: string) {
    const listener = this.#listeners.get(address);
    return listener?.process.alive ? listener : undefined;
  }

  /** Calls `deliver` after the latency, or once the way is open again. */
  carry(from: string, to: string, deliver: () => void): void {
    this.clock.after(this.random.fraction() * this.latencyMs, () => {
      const open = !this.#unplugged.has(from) && !this.#unplugged.has(to) && !this.#blocks(from, to);
      if (open) deliver();
      else this.#stalled.push(() => this.carry(from, to, deliver));
    });
  }

  #retry(): void {
    for (const retry of this.#stalled.splice(0)) retry();
  }
}

export class SimulatedSocket implements Socket {
  readonly localAddress: string;
  readonly remoteAddress: string;
  readonly remoteHost: string;
  readonly process: SimulatedProcess;
  readonly #network: SimulatedNetwork;
  #peer: SimulatedSocket | undefined;
  #events: SocketEvents | undefined;
  readonly #outgoing: Segment[] = [];
  readonly #incoming: Segment[] = [];
  /** Written, and not yet read by the other end. */
  #unreadBytes = 0;
  #wantsDrain = false;
  #carrying = false;
  #paused = false;
  #closed = false;

  static connect(network: SimulatedNetwork, process: SimulatedProcess, local: string, host: string, remote: string) {
    const socket = new SimulatedSocket(network, process, local, host, remote);
    if (process.alive) socket.#send('connect');
    return socket;
  }

  constructor(network: SimulatedNetwork, process: SimulatedProcess, local: string, host: string, remote: string) {
    this.#network = network;
    this.process = process;
    this.localAddress = local;
    this.remoteHost = host;
    this.remoteAddress = remote;
    network.sockets.add(this);
  }

  start(events: SocketEvents): void {
    this.#events = events;
    this.resume();
  }

  write(chunks: readonly Buffer[]): boolean {
    if (this.#closed || !this.process.alive) return true;
    const bytes = Buffer.concat(chunks);
    const { random, windowBytes } = this.#network;
    const cut = bytes.length > 1 && random.chance(0.05) ? random.between(1, bytes.length - 1) : 0;
    if (cut > 0) this.#send(bytes.subarray(0, cut));
    this.#send(bytes.subarray(cut));
    this.#unreadBytes += bytes.length;
    this.#wantsDrain ||= this.#unreadBytes >= windowBytes;
    return !this.#wantsDrain;
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    if (this.#incoming.length > 0) this.process.endOfTurn(this.#read);
  }

  end(): void {
    this.#close('end', undefined);
  }

  /** Some of what was written may still arrive. */
  destroy(): void {
    if (this.#closed) return;
    this.#outgoing.length = this.#network.random.between(0, this.#outgoing.length);
    this.#close('reset', undefined);
  }

  /** As by a firewall: this end sees an error, and so will the other. */
  reset(): void {
    this.#outgoing.length = 0;
    this.#close('reset', new Error('read ECONNRESET'));
  }

  #close(last: Segment | undefined, cause: Error | undefined): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#network.sockets.delete(this);
    if (last !== undefined) this.#send(last);
    this.process.endOfTurn(() => this.#events?.onClose(cause));
  }

  #send(segment: Segment): void {
    this.#outgoing.push(segment);
    this.#carry();
  }

  #carry(): void {
    const count = this.#outgoing.length;
    if (this.#carrying || count === 0) return;
    this.#carrying = true;
    this.#network.carry(this.process.host, this.remoteHost, () => {
      this.#carrying = false;
      for (const segment of this.#outgoing.splice(0, count)) this.#arrive(segment);
      this.#carry();
    });
  }

  #arrive(segment: Segment): void {
    const peer = this.#peer;
    if (segment === 'connect') return this.#accept();
    if (peer === undefined) return;
    if (peer.#closed) {
      if (typeof segment !== 'string') peer.#send('reset');
      return;
    }
    peer.#incoming.push(segment);
    peer.process.run(peer.#read);
  }

  #accept(): void {
    const listener = this.#network.listenerAt(this.remoteAddress);
    const refuse = () => this.#close(undefined, new Error('connect ECONNREFUSED'));
    if (listener === undefined) return this.#network.carry(this.remoteHost, this.process.host, refuse);
    const { process, accept } = listener;
    const peer = new SimulatedSocket(this.#network, process, this.remoteAddress, this.process.host, this.localAddress);
    this.#peer = peer;
    peer.#peer = this;
    process.run(() => accept(peer));
  }

  /** One segment is one event. */
  readonly #read = (): void => {
    if (this.#closed || this.#paused || this.#events === undefined) return;
    const segment = this.#incoming.shift();
    if (this.#incoming.length > 0) this.process.endOfTurn(this.#read);
    if (segment === 'reset') this.#close(undefined, new Error('read ECONNRESET'));
    else if (segment === 'end') this.#events.onEnd();
    else if (segment instanceof Buffer) {
      this.#peer!.#onRead(segment.length);
      this.#events.onData(segment);
    }
  };

  #onRead(sizeBytes: number): void {
    this.#unreadBytes -= sizeBytes;
    if (!this.#wantsDrain || this.#unreadBytes > 0) return;
    this.#wantsDrain = false;
    this.process.endOfTurn(() => this.#closed || this.#events?.onDrain());
  }
}
