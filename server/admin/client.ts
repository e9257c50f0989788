import net from 'node:net';
import tls from 'node:tls';
import RedisParser from 'redis-parser';
import { errorCode } from '../host/disk.ts';
import { describeSocketError, formatAddress } from '../host/network.ts';
import type { ShardDigest } from './digest.ts';
import type { SegmentAddress, SnapshotDescription } from './snapshot.ts';
import type { MemberRole, MemberStatus } from './status.ts';
import { WholeStrings } from './whole-strings.ts';

const DEFAULT_TIMEOUT_MS = 15_000;

/** Certificates and the key are PEM text. */
export interface AdminTls {
  /** The CAs to check the member's certificate against. By default the public ones. */
  readonly ca?: string | undefined;
  readonly cert?: string | undefined;
  readonly key?: string | undefined;
  /** The name that the member's certificate must carry. By default the host. */
  readonly servername?: string | undefined;
}

/** A member's client port. */
export interface AdminTarget {
  readonly host: string;
  readonly port: number;
  /** By default `default`. */
  readonly user?: string | undefined;
  readonly password?: string | undefined;
  /** With it, `port` is the TLS port. */
  readonly tls?: AdminTls | undefined;
  /** The deadline for connecting, and for each command. The default outlasts a member's wait for a leader. */
  readonly timeoutMs?: number | undefined;
}

/** Every failure of the admin client. */
export class AdminError extends Error {
  /**
   * Of a reply, its first word: `ERR`, `TRYAGAIN`, `UNCERTAIN`, `NOAUTH`, `WRONGPASS`, `LOADING`.
   * Otherwise `TIMEOUT`, `CLOSED`, `PROTOCOL` or the system's code, such as `ECONNREFUSED`.
   */
  readonly code: string;
  /** True if the member sent this error. If not, a command that was sent may or may not have taken effect. */
  readonly replied: boolean;

  constructor(code: string, message: string, replied: boolean) {
    super(message);
    this.code = code;
    this.replied = replied;
  }
}

/** Opens a connection to the target. Writes may start at once. */
export function openSocket({ host, port, tls: options }: AdminTarget): net.Socket {
  if (options === undefined) return net.connect({ host, port, noDelay: true });
  const { ca, cert, key, servername: name = host } = options;
  const checkServerIdentity = (_: string, shown: tls.PeerCertificate): Error | undefined =>
    tls.checkServerIdentity(name, shown);
  // An address is checked against the certificate as a name is, but may not be sent as one.
  const servername = net.isIP(name) === 0 ? name : '';
  return tls.connect({ host, port, ca, cert, key, servername, checkServerIdentity }).setNoDelay();
}

/** The first command of a connection: it logs in, or else shows that the member answers. */
export function greetingOf({ user, password }: AdminTarget): string[] {
  if (user !== undefined) return ['AUTH', user, password ?? ''];
  return password === undefined ? ['PING'] : ['AUTH', password];
}

/** An argument: text, or bytes in any number of chunks. */
export type Word = string | readonly Buffer[];

interface Call {
  readonly deadline: NodeJS.Timeout;
  resolve(reply: unknown): void;
  reject(error: AdminError): void;
}

/**
 * One connection to one member, for the `FIRKIN` commands. Without `shard`, a command covers every shard.
 * It never reconnects or retries: after an error that is not a reply, every call fails with that error.
 */
export class AdminClient {
  readonly #address: string;
  readonly #timeoutMs: number;
  readonly #socket: net.Socket;
  readonly #calls: Call[] = [];
  #failure: AdminError | undefined;

  /** Resolves once the member has answered, and has accepted the password if there is one. */
  static async connect(target: AdminTarget): Promise<AdminClient> {
    const client = new AdminClient(target);
    try {
      await client.call(greetingOf(target));
      return client;
    } catch (error) {
      client.close();
      throw error;
    }
  }

  private constructor(target: AdminTarget) {
    this.#address = formatAddress(target.host, target.port);
    this.#timeoutMs = target.timeoutMs ?? DEFAULT_TIMEOUT_MS;
    const parser = new RedisParser({
      returnBuffers: true,
      returnReply: (reply: unknown) => this.#takeCall()?.resolve(reply),
      returnError: ({ message }: Error) => {
        this.#takeCall()?.reject(new AdminError(message.split(' ', 1)[0], message, true));
      },
      returnFatalError: () => this.#fail('PROTOCOL', 'its reply is not RESP; is this the client port?'),
    });
    const strings = new WholeStrings();
    this.#socket = openSocket(target)
      .on('data', (chunk) => {
        const ready = strings.push(chunk);
        if (ready !== undefined) parser.execute(ready);
      })
      .on('error', (error) => this.#fail(errorCode(error) ?? 'CLOSED', describeSocketError(error)))
      .on('close', () => this.#fail('CLOSED', 'the connection was closed'));
  }

  status(): Promise<MemberStatus> {
    return this.#json(['STATUS']);
  }

  /** Makes this blank member a cluster of one. */
  async init(): Promise<void> {
    await this.#firkin(['INIT']);
  }

  /** Adds the member whose peer port is at `peerAddress`, and returns its ID. It may not have caught up yet. */
  async addMember(peerAddress: string, role: MemberRole = 'voter', shard?: number): Promise<string> {
    return String(await this.#firkin(['MEMBER', 'ADD', peerAddress, role.toUpperCase()], shard));
  }

  async promote(id: string, shard?: number): Promise<void> {
    await this.#firkin(['MEMBER', 'PROMOTE', id], shard);
  }

  async remove(id: string, shard?: number): Promise<void> {
    await this.#firkin(['MEMBER', 'REMOVE', id], shard);
  }

  /** Makes the member `id` the leader. */
  async transfer(id: string, shard?: number): Promise<void> {
    await this.#firkin(['TRANSFER', id], shard);
  }

  /** Starts compaction on this member. `status` shows its progress. */
  async compact(shard?: number): Promise<void> {
    await this.#firkin(['COMPACT'], shard);
  }

  /** Compares the members' replicas. */
  digest(shard?: number): Promise<ShardDigest[]> {
    return this.#json(['DIGEST'], shard);
  }

  /** Has this member hold every shard as it is at one instant, until the release or the end of the lease. */
  takeSnapshot(): Promise<SnapshotDescription> {
    return this.#json(['SNAPSHOT', 'TAKE']);
  }

  /** The segment's SHA-256 in hexadecimal, or undefined while the member is still reading it. */
  async hashSegment({ snapshot, shard, segment }: SegmentAddress): Promise<string | undefined> {
    const reply = await this.#firkin(['SNAPSHOT', 'HASH', snapshot, ...[shard, segment].map(String)]);
    return (reply as Buffer | null)?.toString();
  }

  async readSegment({ snapshot, shard, segment }: SegmentAddress, offset: number, count: number): Promise<Buffer> {
    return (await this.#firkin([
      'SNAPSHOT',
      'READ',
      snapshot,
      ...[shard, segment, offset, count].map(String),
    ])) as Buffer;
  }

  async renewSnapshot(id: string): Promise<void> {
    await this.#firkin(['SNAPSHOT', 'RENEW', id]);
  }

  async releaseSnapshot(id: string): Promise<void> {
    await this.#firkin(['SNAPSHOT', 'RELEASE', id]);
  }

  /** Any command. Calls may overlap, and are answered in order. */
  call(words: readonly Word[]): Promise<unknown> {
    if (this.#failure !== undefined) return Promise.reject(this.#failure);
    return new Promise((resolve, reject) => {
      const deadline = setTimeout(() => this.#fail('TIMEOUT', `no reply in ${this.#timeoutMs} ms`), this.#timeoutMs);
      this.#calls.push({ deadline, resolve, reject });
      this.#socket.cork();
      this.#socket.write(`*${words.length}\r\n`);
      for (const word of words) {
        const chunks = typeof word === 'string' ? [Buffer.from(word)] : word;
        const sizeBytes = chunks.reduce((sum, { length }) => sum + length, 0);
        for (const chunk of [`$${sizeBytes}\r\n`, ...chunks, '\r\n']) this.#socket.write(chunk);
      }
      this.#socket.uncork();
    });
  }

  close(): void {
    this.#fail('CLOSED', 'the connection was closed');
  }

  async #json<T>(words: readonly string[], shard?: number): Promise<T> {
    const reply = await this.#firkin(words, shard);
    try {
      return JSON.parse(String(reply)) as T;
    } catch {
      throw new AdminError('PROTOCOL', `${this.#address}: its reply to FIRKIN ${words[0]} is not JSON`, false);
    }
  }

  #firkin(words: readonly string[], shard?: number): Promise<unknown> {
    return this.call(['FIRKIN', ...words, ...(shard === undefined ? [] : ['SHARD', String(shard)])]);
  }

  #takeCall(): Call | undefined {
    const call = this.#calls.shift();
    clearTimeout(call?.deadline);
    return call;
  }

  #fail(code: string, cause: string): void {
    this.#failure ??= new AdminError(code, `${this.#address}: ${cause}`, false);
    this.#socket.destroy();
    while (this.#calls.length > 0) this.#takeCall()?.reject(this.#failure);
  }
}

/** Connects, runs `use`, and closes. */
export async function withAdmin<T>(target: AdminTarget, use: (client: AdminClient) => Promise<T>): Promise<T> {
  const client = await AdminClient.connect(target);
  try {
    return await use(client);
  } finally {
    client.close();
  }
}
