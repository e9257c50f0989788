import { once } from 'node:events';
import net from 'node:net';
import { onCleanUp } from './clean-up.ts';

export type Argument = string | number | Buffer;

/** An error reply, as `decodeReply` gives it. */
export class ErrorReply extends Error {
  get code(): string {
    return this.message.split(' ', 1)[0];
  }
}

export type Decoded = string | number | boolean | null | ErrorReply | Decoded[];

export function encodeRequest(args: readonly Argument[]): Buffer {
  const parts: Buffer[] = [Buffer.from(`*${args.length}\r\n`)];
  for (const argument of args) {
    const bytes = Buffer.isBuffer(argument) ? argument : Buffer.from(String(argument));
    parts.push(Buffer.from(`$${bytes.length}\r\n`), bytes, Buffer.from('\r\n'));
  }
  return Buffer.concat(parts);
}

interface Header {
  readonly type: string;
  readonly line: string;
  /** Where the header ends, and where the string that it announces does. */
  readonly bodyStart: number;
  readonly end: number;
  /** How many further values belong to this one. An attribute includes the value that it describes. */
  readonly children: number;
}

function readHeader(bytes: Buffer, start: number): Header | undefined {
  const lineEnd = bytes.indexOf('\r\n', start);
  if (lineEnd < 0) return undefined;
  const type = String.fromCharCode(bytes[start]);
  const line = bytes.toString('utf8', start + 1, lineEnd);
  const header = { type, line, bodyStart: lineEnd + 2, end: lineEnd + 2, children: 0 };
  if ('+-:_,#('.includes(type) || line === '-1') return header;
  if (!/^\d+$/.test(line)) throw new Error(`not RESP: ${JSON.stringify(type + line.slice(0, 80))}`);
  const count = Number(line);
  if ('$!='.includes(type)) return { ...header, end: header.end + count + 2 };
  return { ...header, children: type === '%' ? 2 * count : type === '|' ? 2 * count + 1 : count };
}

/** A reply as plain values. A map is a flat array, as in RESP2. */
export function decodeReply(bytes: Buffer, encoding: BufferEncoding = 'utf8'): Decoded {
  let position = 0;
  const next = (): Decoded => {
    const { type, line, bodyStart, end, children } = readHeader(bytes, position)!;
    position = end;
    if (type === '+' || type === '(') return line;
    if (type === '-') return new ErrorReply(line);
    if (type === ':' || type === ',') return Number(line.replace('inf', 'Infinity'));
    if (type === '#') return line === 't';
    if (type === '_' || line === '-1') return null;
    if (type === '!') return new ErrorReply(bytes.toString('utf8', bodyStart, end - 2));
    if (type === '$' || type === '=') return bytes.toString(encoding, bodyStart + (type === '=' ? 4 : 0), end - 2);
    const elements = Array.from({ length: children }, next);
    return type === '|' ? elements[children - 1] : elements;
  };
  return next();
}

/** A RESP2 and RESP3 client that adds nothing: no handshake, retry or reconnection. Pushes count as replies. */
export class RawClient {
  /** Resolves when the connection has closed, from either end. */
  readonly closed: Promise<void>;
  readonly #socket: net.Socket;
  readonly #replies: Buffer[] = [];
  readonly #waiting: { resolve(reply: Buffer): void; reject(error: Error): void }[] = [];
  #failure: Error | undefined;
  /** The unfinished reply: its bytes, how far they are framed, and how many values and bytes it still lacks. */
  #chunks: Buffer[] = [];
  #framedBytes = 0;
  #missingValues = 1;
  #missingBytes = 0;

  static async connect(port: number, host = '127.0.0.1'): Promise<RawClient> {
    const socket = net.connect({ host, port, noDelay: true });
    await once(socket, 'connect');
    onCleanUp(() => socket.destroy());
    return new RawClient(socket);
  }

  private constructor(socket: net.Socket) {
    this.#socket = socket;
    socket.on('data', (chunk) => {
      try {
        this.#receive(chunk);
      } catch (error) {
        socket.destroy(error as Error);
      }
    });
    socket.on('error', (error) => (this.#failure = error));
    this.closed = new Promise((resolve) => {
      socket.on('close', () => {
        this.#failure ??= new Error('the connection closed before the reply');
        for (const waiter of this.#waiting.splice(0)) waiter.reject(this.#failure);
        resolve();
      });
    });
  }

  /** Sends one command and returns the exact bytes of its reply. Calls may overlap; they are then pipelined. */
  bytes(...args: Argument[]): Promise<Buffer> {
    this.write(encodeRequest(args));
    return this.nextReply();
  }

  /** As `bytes`, as Latin-1 text: `'+OK\r\n'`. */
  async text(...args: Argument[]): Promise<string> {
    return (await this.bytes(...args)).toString('latin1');
  }

  /** As `bytes`, decoded. An error reply is thrown, as an `ErrorReply`. */
  async call(...args: Argument[]): Promise<Decoded> {
    const reply = decodeReply(await this.bytes(...args));
    if (reply instanceof ErrorReply) throw reply;
    return reply;
  }

  /** Sends the commands in one write. */
  pipeline(commands: readonly (readonly Argument[])[]): Promise<Buffer[]> {
    this.write(Buffer.concat(commands.map(encodeRequest)));
    return Promise.all(commands.map(() => this.nextReply()));
  }

  /** Sends any bytes; text goes as Latin-1. `nextReply` gives what comes back. */
  write(bytes: Buffer | string): void {
    this.#socket.write(bytes, 'latin1');
  }

  nextReply(): Promise<Buffer> {
    if (this.#replies.length > 0) return Promise.resolve(this.#replies.shift()!);
    if (this.#socket.closed) return Promise.reject(this.#failure ?? new Error('the connection is closed'));
    return new Promise((resolve, reject) => this.#waiting.push({ resolve, reject }));
  }

  close(): void {
    this.#socket.destroy();
  }

  #receive(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#missingBytes -= chunk.length;
    if (this.#missingBytes > 0) return;
    let bytes = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    for (;;) {
      const header = readHeader(bytes, this.#framedBytes);
      if (header === undefined || header.end > bytes.length) {
        this.#missingBytes = (header?.end ?? 0) - bytes.length;
        this.#chunks = bytes.length > 0 ? [bytes] : [];
        return;
      }
      this.#framedBytes = header.end;
      this.#missingValues += header.children - 1;
      if (this.#missingValues > 0) continue;
      const reply = bytes.subarray(0, header.end);
      const waiter = this.#waiting.shift();
      if (waiter === undefined) this.#replies.push(reply);
      else waiter.resolve(reply);
      bytes = bytes.subarray(header.end);
      this.#framedBytes = 0;
      this.#missingValues = 1;
    }
  }
}

/** Sends one command on a connection of its own. */
export async function callOnce(port: number, ...args: Argument[]): Promise<Decoded> {
  const client = await RawClient.connect(port);
  try {
    return await client.call(...args);
  } finally {
    client.close();
  }
}
