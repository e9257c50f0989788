import { constants, X509Certificate } from 'node:crypto';
import type net from 'node:net';
import tls from 'node:tls';
import type { Clock, Timer } from './clock.ts';
import { MAX_CLIENT_HANDSHAKES, MAX_PEER_HANDSHAKES, TLS_HANDSHAKE_MS } from './limits.ts';
import {
  describeSocketError,
  formatAddress,
  type Listener,
  listenTcp,
  type Network,
  type Socket,
  TCP_OPTIONS,
  TcpSocket,
} from './network.ts';
import type { ThrottledWarning } from './throttled-warning.ts';

/** What one end shows and what it trusts, as PEM text. */
export interface Credentials {
  readonly cert: string;
  readonly key: string;
  /** With it, the other end needs a certificate from one of these. */
  readonly ca: string | undefined;
  /** With them, that certificate must also carry one of these DNS names. */
  readonly names: readonly string[] | undefined;
}

export interface TlsPolicy {
  readonly minVersion: tls.SecureVersion;
  /** Beyond this many connections that are still shaking hands, the oldest is closed. */
  readonly maxHandshakes: number;
  /** Whether a connection that does not start with TLS is served as it is. */
  readonly acceptsPlain: boolean;
  /** If not, it is sent this. */
  readonly plainRefusal: string;
}

export const CLIENT_POLICY: TlsPolicy = {
  minVersion: 'TLSv1.2',
  maxHandshakes: MAX_CLIENT_HANDSHAKES,
  acceptsPlain: false,
  plainRefusal: '-ERR this port needs TLS\r\n',
};

export const PEER_POLICY: TlsPolicy = {
  minVersion: 'TLSv1.3',
  maxHandshakes: MAX_PEER_HANDSHAKES,
  acceptsPlain: false,
  plainRefusal: '',
};

const HANDSHAKE_RECORD = 0x16;
/** A resumed session would skip the check of the certificate, and a renegotiation would be a handshake without bounds. */
const SECURE_OPTIONS = constants.SSL_OP_NO_TICKET | constants.SSL_OP_NO_RENEGOTIATION;

interface Handshake {
  readonly address: string;
  readonly deadline: Timer;
  readonly accept: (socket: Socket) => void;
}

/** What new connections are made with. A connection keeps what it began with. */
interface Generation {
  readonly names: readonly string[] | undefined;
  readonly context: tls.SecureContext;
  /** It never listens: it is handed each connection that is seen to start with TLS. */
  readonly server: tls.Server;
}

/** TCP with TLS. A listener hands on a socket only once the other end has passed every check. */
export class TlsNetwork implements Network {
  readonly #clock: Clock;
  readonly #policy: TlsPolicy;
  readonly #failures: ThrottledWarning;
  /** By TCP socket, oldest first. */
  readonly #handshakes = new Map<net.Socket, Handshake>();
  readonly #alternative: (() => Credentials) | undefined;
  #generation: Generation;

  /** A client that asks for one of the names of `alternative` is shown that certificate, and is checked as any other. */
  constructor(
    clock: Clock,
    policy: TlsPolicy,
    failures: ThrottledWarning,
    credentials: Credentials,
    alternative?: () => Credentials,
  ) {
    this.#alternative = alternative;
    this.#clock = clock;
    this.#policy = policy;
    this.#failures = failures;
    this.#generation = this.#generationOf(credentials);
  }

  /** Open connections are not touched. If it throws, nothing has changed. */
  use(credentials: Credentials): void {
    this.#generation = this.#generationOf(credentials);
  }

  async listen(host: string, port: number, accept: (socket: Socket) => void): Promise<Listener> {
    const listener = await listenTcp(host, port, (socket) => this.#begin(socket, accept));
    const close = (): void => {
      listener.close();
      for (const socket of this.#handshakes.keys()) this.#take(socket.destroy());
    };
    return { port: listener.port, close };
  }

  /** The caller bounds the time that the handshake may take. */
  connect(host: string, port: number): Socket {
    const { context, names } = this.#generation;
    const checkServerIdentity = (_: string, { raw }: tls.PeerCertificate): Error | undefined => {
      const reason = whyNotNamed(new X509Certificate(raw), names);
      return reason === undefined ? undefined : new Error(reason);
    };
    const options = { host, port, secureContext: context, rejectUnauthorized: true, checkServerIdentity };
    const socket = tls.connect({ ...options, ...TCP_OPTIONS }).setNoDelay();
    // Nothing is sent before the other end has been checked.
    socket.cork();
    socket.once('secureConnect', () => socket.uncork());
    return new TcpSocket(socket, true);
  }

  #generationOf({ cert, key, ca, names }: Credentials): Generation {
    const options = { cert, key, ca, minVersion: this.#policy.minVersion, secureOptions: SECURE_OPTIONS };
    const contexts = new WeakMap<Credentials, tls.SecureContext>();
    const SNICallback = (name: string, done: (error: null, context?: tls.SecureContext) => void): void => {
      const other = this.#alternative?.();
      const isAsked = other?.names?.includes(name.toLowerCase()) === true;
      if (isAsked && !contexts.has(other))
        contexts.set(other, tls.createSecureContext({ ...options, cert: other.cert, key: other.key }));
      done(null, isAsked ? contexts.get(other) : undefined);
    };
    const server = tls
      .createServer({ ...options, SNICallback, requestCert: ca !== undefined, rejectUnauthorized: true })
      .on('secureConnection', (socket) => this.#finish(socket, names))
      .on('tlsClientError', (error, socket) => this.#onError(error, socket));
    return { names, context: tls.createSecureContext(options), server };
  }

  #begin(socket: net.Socket, accept: (socket: Socket) => void): void {
    if (this.#handshakes.size >= this.#policy.maxHandshakes) {
      const [oldest] = this.#handshakes.keys();
      this.#fail(oldest, `more than ${this.#policy.maxHandshakes} connections are shaking hands`);
    }
    const deadline = this.#clock.after(TLS_HANDSHAKE_MS, () => {
      this.#fail(socket, `its handshake took more than ${TLS_HANDSHAKE_MS} ms`);
    });
    const address = formatAddress(socket.remoteAddress ?? '', socket.remotePort ?? 0);
    this.#handshakes.set(socket, { address, deadline, accept });
    socket.allowHalfOpen = false;
    // One that closes without a word is a probe of the port, and no failure.
    const forget = (): void => void this.#take(socket);
    socket.on('error', () => undefined).once('close', forget);
    socket.once('data', (first) => {
      socket.off('close', forget).pause().unshift(first);
      // The size that starts a peer's plain handshake may begin with the same byte, but its third is 0.
      if (first[0] === HANDSHAKE_RECORD && first[2] !== 0) this.#generation.server.emit('connection', socket);
      else this.#onPlain(socket);
    });
  }

  #onPlain(socket: net.Socket): void {
    if (this.#policy.acceptsPlain) {
      this.#take(socket)?.accept(new TcpSocket(socket));
      socket.resume();
    } else {
      socket.write(this.#policy.plainRefusal);
      this.#fail(socket, 'it does not use TLS');
    }
  }

  #finish(socket: tls.TLSSocket, names: readonly string[] | undefined): void {
    const reason = whyNotNamed(socket.getPeerX509Certificate(), names);
    const handshake = reason === undefined ? this.#take(tcpUnder(socket)) : undefined;
    if (handshake === undefined) {
      socket.on('error', () => undefined);
      this.#fail(tcpUnder(socket), reason ?? 'it has closed', socket);
      return;
    }
    socket.allowHalfOpen = true;
    handshake.accept(new TcpSocket(socket, true));
  }

  #onError(error: Error, socket: tls.TLSSocket): void {
    const code: unknown = socket.authorizationError;
    const reason = typeof code === 'string' ? `its certificate is refused: ${code}` : describeSocketError(error);
    this.#fail(tcpUnder(socket), reason, socket);
  }

  /**
   * Within an event of a TLS socket, that socket must be given as `outermost`. Destroying the one under it first
   * frees OpenSSL's state while OpenSSL is running, and the process dies of a segmentation fault.
   */
  #fail(socket: net.Socket, reason: string, outermost: net.Socket = socket): void {
    const handshake = this.#take(socket);
    if (handshake !== undefined) this.#failures.report(handshake.address, reason);
    outermost.destroy();
  }

  #take(socket: net.Socket): Handshake | undefined {
    const handshake = this.#handshakes.get(socket);
    this.#handshakes.delete(socket);
    handshake?.deadline.cancel();
    return handshake;
  }
}

/** Node has no public way to this, and addresses cannot serve instead, since a closed socket forgets them. */
function tcpUnder(socket: tls.TLSSocket): net.Socket {
  return (socket as tls.TLSSocket & { _parent: net.Socket })._parent;
}

function whyNotNamed(shown: X509Certificate | undefined, names: readonly string[] | undefined): string | undefined {
  if (names === undefined) return undefined;
  if (names.some((name) => shown?.checkHost(name, { subject: 'never', wildcards: false }) !== undefined))
    return undefined;
  return `its certificate does not carry the name ${names.join(' or ')}`;
}
