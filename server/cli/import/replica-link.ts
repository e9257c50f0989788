import type { Socket } from 'node:net';
import { type AdminTarget, greetingOf, openSocket } from '../../admin/client.ts';
import { KIB } from '../../host/limits.ts';
import { describeSocketError, formatAddress } from '../../host/network.ts';
import { check } from '../../rdb/errors.ts';
import { encodeReply, writeRequest } from '../../resp/reply-writer.ts';
import type { Contents, SnapshotSource } from './snapshot.ts';

const LONGEST_LINE_BYTES = 4 * KIB;
const KEEP_ALIVE_MS = 1000;
/** A source that answers so may take a replica soon. */
const PASSING_ERRORS = /^-(?:LOADING|NOMASTERLINK|MASTERDOWN|BUSY) /;

export type Source = AdminTarget & { readonly timeoutMs: number };

/** A place in a source's history: the ID of that history, and how many bytes of its commands lie before. */
export interface Position {
  readonly historyId: string;
  readonly offset: number;
}

/** The connection failed. Another may work. */
export class LinkLost extends Error {}

/** One connection to Redis, as its replica. */
export class ReplicaLink {
  readonly #source: Source;
  readonly #signal: AbortSignal;
  readonly #socket: Socket;
  readonly #chunks: AsyncIterator<Buffer, undefined>;
  #keepAlive: NodeJS.Timeout | undefined;
  #unread: Buffer | undefined;
  /** What follows a snapshot whose size was not known in advance. */
  #endMark = '';
  #snapshotBytes: number | undefined;

  /** The link closes when `signal` is aborted. */
  constructor(source: Source, signal: AbortSignal) {
    signal.throwIfAborted();
    this.#source = source;
    this.#signal = signal;
    // An error reaches whoever reads next.
    this.#socket = openSocket(source).on('error', () => undefined);
    this.#chunks = this.#socket[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
    signal.addEventListener('abort', this.close);
  }

  /** Asks for a snapshot, waits for its start, and returns the position that it is of. */
  async start(): Promise<{ position: Position; snapshot: SnapshotSource }> {
    const reply = await this.#handshake('?', -1);
    const [, historyId, offset] = this.#match(/^\+FULLRESYNC (\w+) (\d+)$/, reply);
    const [, size, endMark = ''] = this.#match(/^\$(?:(\d+)|EOF:(.{40}))$/, await this.#line());
    // Redis drops a replica that it has not heard from, and takes an empty line as a sign of life. Any sooner, that would
    // put off the snapshot for good: `repl-diskless-sync-delay` counts from the replica's last word.
    this.#keepAlive = setInterval(() => this.#socket.write('\n'), KEEP_ALIVE_MS);
    this.#endMark = endMark;
    this.#snapshotBytes = size === undefined ? undefined : Number(size);
    return {
      position: { historyId, offset: Number(offset) },
      snapshot: { sizeBytes: this.#snapshotBytes, next: () => this.next() },
    };
  }

  /** Checks that the snapshot ended where the source says that it does. The commands follow. */
  async endSnapshot({ sizeBytes, rest }: Contents): Promise<void> {
    const markBytes = this.#endMark.length;
    let after = rest;
    while (after.length < markBytes) after = Buffer.concat([after, await this.next()]);
    const isMarked = after.toString('latin1', 0, markBytes) === this.#endMark;
    check(isMarked && (this.#snapshotBytes ?? sizeBytes) === sizeBytes, 'it does not end where the source says');
    this.#unread = after.subarray(markBytes);
  }

  /** Asks for the commands after `position`. Returns the history's ID from now on, or nothing if the source lacks them. */
  async resume({ historyId, offset }: Position): Promise<string | undefined> {
    const reply = await this.#handshake(historyId, offset + 1);
    if (reply.startsWith('+FULLRESYNC')) return undefined;
    return this.#match(/^\+CONTINUE(?: (\w+))?$/, reply).at(1) ?? historyId;
  }

  acknowledge(offset: number): void {
    this.#send(['REPLCONF', 'ACK', String(offset)]);
  }

  /** The next bytes. Rejects with `LinkLost`, or with the reason of the abort. */
  async next(): Promise<Buffer> {
    const unread = this.#unread;
    this.#unread = undefined;
    if (unread !== undefined && unread.length > 0) return unread;
    const { timeoutMs } = this.#source;
    const silence = setTimeout(() => this.#socket.destroy(new Error(`it sent nothing for ${timeoutMs} ms`)), timeoutMs);
    let cause = 'it closed the connection';
    try {
      const { value } = await this.#chunks.next();
      if (value !== undefined) return value;
    } catch (error) {
      cause = describeSocketError(error as Error);
    } finally {
      clearTimeout(silence);
    }
    this.#signal.throwIfAborted();
    throw new LinkLost(`the link to ${this.#name} failed: ${cause}`);
  }

  readonly close = (): void => {
    clearInterval(this.#keepAlive);
    this.#signal.removeEventListener('abort', this.close);
    this.#socket.destroy();
  };

  get #name(): string {
    return `the source ${formatAddress(this.#source.host, this.#source.port)}`;
  }

  async #handshake(historyId: string, offset: number): Promise<string> {
    await this.#ask(greetingOf(this.#source));
    await this.#ask(['REPLCONF', 'capa', 'eof', 'capa', 'psync2']);
    return this.#ask(['PSYNC', historyId, String(offset)]);
  }

  async #ask(words: readonly string[]): Promise<string> {
    this.#send(words);
    const reply = await this.#line();
    if (!reply.startsWith('-')) return reply;
    const message = `${this.#name} refused ${words[0]}: ${reply.slice(1)}`;
    throw PASSING_ERRORS.test(reply) ? new LinkLost(message) : new Error(message);
  }

  #send(words: readonly string[]): void {
    const args = words.map((word) => Buffer.from(word));
    this.#socket.write(encodeReply(2, (writer) => writeRequest(writer, args)));
  }

  /** The next line that is not empty. While Redis prepares a snapshot, it sends empty ones. */
  async #line(): Promise<string> {
    let line = '';
    while (line.length < LONGEST_LINE_BYTES) {
      const chunk = await this.next();
      const end = chunk.indexOf('\n');
      line += chunk.toString('latin1', 0, end < 0 ? chunk.length : end);
      if (end < 0) continue;
      this.#unread = chunk.subarray(end + 1);
      if ((line = line.trimEnd()) !== '') break;
    }
    return line;
  }

  #match(pattern: RegExp, line: string): RegExpExecArray {
    const match = pattern.exec(line);
    if (match === null)
      throw new Error(`${this.#name} sent what a replica does not expect: ${JSON.stringify(line.slice(0, 200))}`);
    return match;
  }
}
