import net from 'node:net';

/** A byte stream to another process. */
export interface Socket {
  /** `host:port` of each end. */
  readonly remoteAddress: string;
  readonly localAddress: string;
  readonly encrypted?: boolean;
  /** Starts the flow of events. Called once. */
  start(events: SocketEvents): void;
  /** Takes the bytes for good. False asks the caller to wait for `onDrain`. */
  write(chunks: readonly Buffer[]): boolean;
  pause(): void;
  resume(): void;
  /** Closes once what was written has been sent. */
  end(): void;
  /** Closes now. `onClose` follows in a later turn. */
  destroy(): void;
}

export interface SocketEvents {
  /** The receiver may keep `chunk`: it is never written again. */
  onData(chunk: Buffer): void;
  onDrain(): void;
  /** The other end will send no more, though it may still read. */
  onEnd(): void;
  onClose(cause: Error | undefined): void;
}

export interface Listener {
  readonly port: number;
  /** Stops accepting. Open sockets stay open. */
  close(): void;
}

export interface Network {
  listen(host: string, port: number, accept: (socket: Socket) => void): Promise<Listener>;
  /** Resolves the name anew. Writes may start at once; a failure to connect arrives as `onClose`. */
  connect(host: string, port: number): Socket;
}

export function formatAddress(host: string, port: number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Splits `host:port` or `[v6]:port`. Undefined if it is neither. */
export function parseAddress(address: string): { host: string; port: number } | undefined {
  const match = /^(?:\[([\w:.%]+)\]|([\w.-]+)):(\d{1,5})$/.exec(address);
  if (match === null) return undefined;
  const port = Number(match[3]);
  return port >= 1 && port <= 65535 ? { host: match[1] ?? match[2], port } : undefined;
}

/** Of an IP address, alone or as `formatAddress` gives it. */
export function isLoopback(address: string): boolean {
  return /^(\[?(::ffff:)?127\.\d|::1$|\[::1\])/.test(address);
}

/**
 * The cause in a few words. OpenSSL's message buries its reason among the names of its source files, and a name with
 * several addresses fails with an AggregateError, which has a code and no message.
 */
export function describeSocketError(error: Error): string {
  const { library, reason, code } = error as { library?: string; reason?: string; code?: string };
  const fromOpenSsl = library === undefined ? /:SSL routines:[^:]*:([^:]+)/.exec(error.message)?.[1] : reason;
  return fromOpenSsl === undefined ? error.message || (code ?? 'unknown error') : `TLS failed: ${fromOpenSsl}`;
}

export class TcpSocket implements Socket {
  readonly remoteAddress: string;
  readonly localAddress: string;
  readonly encrypted: boolean;
  readonly #socket: net.Socket;

  constructor(socket: net.Socket, encrypted = false) {
    this.encrypted = encrypted;
    this.#socket = socket;
    this.remoteAddress = formatAddress(socket.remoteAddress ?? '', socket.remotePort ?? 0);
    this.localAddress = formatAddress(socket.localAddress ?? '', socket.localPort ?? 0);
  }

  start(events: SocketEvents): void {
    let cause: Error | undefined;
    this.#socket
      .on('data', (chunk) => events.onData(chunk))
      .on('drain', () => events.onDrain())
      .on('end', () => events.onEnd())
      .on('error', (error) => {
        cause ??= error;
        // A TLS socket does not close itself after a bad record.
        this.#socket.destroy();
      })
      .on('close', () => events.onClose(cause));
  }

  write(chunks: readonly Buffer[]): boolean {
    if (chunks.length === 1) return this.#socket.write(chunks[0]);
    this.#socket.cork();
    for (const chunk of chunks) this.#socket.write(chunk);
    this.#socket.uncork();
    return !this.#socket.writableNeedDrain;
  }

  pause(): void {
    this.#socket.pause();
  }

  resume(): void {
    this.#socket.resume();
  }

  end(): void {
    this.#socket.destroySoon();
  }

  destroy(): void {
    this.#socket.destroy();
  }
}

export const TCP_OPTIONS = { noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000, allowHalfOpen: true };

export function listenTcp(host: string, port: number, accept: (socket: net.Socket) => void): Promise<Listener> {
  return new Promise((resolve, reject) => {
    const server = net.createServer(TCP_OPTIONS, accept);
    server.on('error', reject).listen({ host, port, backlog: 4096 }, () => {
      resolve({ port: (server.address() as net.AddressInfo).port, close: () => server.close() });
    });
  });
}

export const systemNetwork: Network = {
  listen: (host, port, accept) => listenTcp(host, port, (socket) => accept(new TcpSocket(socket))),
  connect: (host, port) => new TcpSocket(net.connect({ host, port, ...TCP_OPTIONS })),
};
