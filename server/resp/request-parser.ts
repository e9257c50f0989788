import { viewOf } from '../host/bytes.ts';
import {
  MAX_ARGUMENT_BYTES,
  MAX_ARGUMENT_BYTES_BEFORE_AUTH,
  MAX_ARGUMENTS,
  MAX_ARGUMENTS_BEFORE_AUTH,
  MAX_INLINE_BYTES,
  MAX_REQUEST_BYTES,
} from '../host/limits.ts';
import { splitInline } from './inline.ts';

const [ARRAY, BULK, MINUS, ZERO, CR, LF] = Array.from('*$-0\r\n', (character) => character.charCodeAt(0));
const EMPTY = Buffer.alloc(0);
const UNKNOWN = -1;

/** The stream cannot be understood from here on. The message is Redis's, ready to send before closing. */
export class ProtocolError extends Error {
  constructor(cause: string) {
    super(`ERR Protocol error: ${cause}`);
  }
}

/** Cuts a stream of bytes into requests. Arguments are views of the chunks that were fed, not copies. */
export class RequestParser {
  /** Until this is set, only requests small enough to log in with are accepted. */
  authenticated = true;

  #buffer: Buffer = EMPTY;
  /** Where `#buffer` lies. Asking it for each argument would cost more than the parsing. */
  #memory: ArrayBufferLike = EMPTY.buffer;
  #memoryOffset = 0;
  #position = 0;
  /** Chunks that follow `#buffer`. They are joined to it only when that completes something. */
  #later: Buffer[] = [];
  #laterBytes = 0;

  /** The request in progress: `#filled` of its `#count` arguments are here. */
  #args: Buffer[] = [];
  #count = 0;
  #filled = 0;
  #requestBytes = 0;
  #argumentBytes = UNKNOWN;

  /** Bytes that were fed and not yet parsed. */
  get bufferedBytes(): number {
    return this.#buffer.length - this.#position + this.#laterBytes;
  }

  feed(chunk: Buffer): void {
    if (this.bufferedBytes === 0) {
      this.#begin(chunk);
    } else {
      this.#later.push(chunk);
      this.#laterBytes += chunk.length;
    }
  }

  /** The next whole request, which is never empty, or undefined if more bytes are needed. Throws `ProtocolError`. */
  next(): Buffer[] | undefined {
    for (;;) {
      const request = this.#parse();
      if (request === undefined) {
        if (this.#laterBytes === 0 || this.bufferedBytes < this.#argumentBytes + 2) return undefined;
        this.#join();
      } else if (request.length > 0) {
        return request;
      }
    }
  }

  #begin(buffer: Buffer): void {
    this.#buffer = buffer;
    this.#memory = buffer.buffer;
    this.#memoryOffset = buffer.byteOffset;
    this.#position = 0;
  }

  #join(): void {
    this.#begin(Buffer.concat([this.#buffer.subarray(this.#position), ...this.#later]));
    this.#later = [];
    this.#laterBytes = 0;
  }

  #parse(): Buffer[] | undefined {
    const buffer = this.#buffer;
    if (this.#count === 0) {
      if (this.#position === buffer.length) return undefined;
      if (buffer[this.#position] !== ARRAY) return this.#parseInline();
      if (!this.#parseCount()) return undefined;
    }
    while (this.#filled < this.#count) {
      if (this.#argumentBytes === UNKNOWN && !this.#parseLength()) return undefined;
      const end = this.#position + this.#argumentBytes;
      if (end + 2 > buffer.length) return undefined;
      this.#args[this.#filled++] = viewOf(this.#memory, this.#memoryOffset + this.#position, this.#argumentBytes);
      this.#position = end + 2;
      this.#argumentBytes = UNKNOWN;
    }
    this.#count = 0;
    return this.#args;
  }

  #parseCount(): boolean {
    const end = this.#lineEnd('too big mbulk count string');
    if (end === UNKNOWN) return false;
    const count = this.#takeNumber(end);
    if (!(count <= MAX_ARGUMENTS)) throw new ProtocolError('invalid multibulk length');
    if (!this.authenticated && count > MAX_ARGUMENTS_BEFORE_AUTH) {
      throw new ProtocolError('unauthenticated multibulk length');
    }
    this.#count = Math.max(count, 0);
    this.#args = new Array<Buffer>(Math.min(this.#count, MAX_ARGUMENTS_BEFORE_AUTH));
    this.#filled = this.#requestBytes = 0;
    return true;
  }

  #parseLength(): boolean {
    const end = this.#lineEnd('too big bulk count string');
    if (end === UNKNOWN) return false;
    const type = this.#buffer[this.#position];
    if (type !== BULK) throw new ProtocolError(`expected '$', got '${String.fromCharCode(type)}'`);
    const length = this.#takeNumber(end);
    if (!(length >= 0 && length <= MAX_ARGUMENT_BYTES)) throw new ProtocolError('invalid bulk length');
    if (!this.authenticated && length > MAX_ARGUMENT_BYTES_BEFORE_AUTH) {
      throw new ProtocolError('unauthenticated bulk length');
    }
    this.#requestBytes += length;
    if (this.#requestBytes > MAX_REQUEST_BYTES) throw new ProtocolError(`request over ${MAX_REQUEST_BYTES} bytes`);
    this.#argumentBytes = length;
    return true;
  }

  /** Where the current line's CR is, once the byte after it has arrived too. */
  #lineEnd(causeIfTooLong: string): number {
    const buffer = this.#buffer;
    for (let at = this.#position; at < buffer.length - 1; at++) {
      if (buffer[at] === CR) return at;
    }
    if (buffer.length - this.#position > MAX_INLINE_BYTES) throw new ProtocolError(causeIfTooLong);
    return UNKNOWN;
  }

  /** Consumes a line of a type byte and a canonical decimal number. NaN if it is anything else. */
  #takeNumber(end: number): number {
    const buffer = this.#buffer;
    const negative = buffer[this.#position + 1] === MINUS;
    const start = this.#position + (negative ? 2 : 1);
    this.#position = end + 2;
    if (start >= end || (buffer[start] === ZERO && (negative || end - start > 1))) return NaN;
    let value = 0;
    for (let at = start; at < end; at++) {
      const digit = buffer[at] - ZERO;
      if (digit < 0 || digit > 9) return NaN;
      value = value * 10 + digit;
    }
    return negative ? -value : value;
  }

  #parseInline(): Buffer[] | undefined {
    const end = this.#buffer.indexOf(LF, this.#position);
    if ((end === UNKNOWN ? this.#buffer.length : end) - this.#position > MAX_INLINE_BYTES) {
      throw new ProtocolError('too big inline request');
    }
    if (end === UNKNOWN) return undefined;
    const args = splitInline(this.#buffer.subarray(this.#position, end));
    if (args === undefined) throw new ProtocolError('unbalanced quotes in request');
    this.#position = end + 1;
    return args;
  }
}
