import { viewOf } from '../host/bytes.ts';
import {
  ARGUMENT_OVERHEAD_BYTES,
  MAX_ARGUMENT_BYTES_BEFORE_AUTH,
  MAX_ARGUMENTS,
  MAX_ARGUMENTS_BEFORE_AUTH,
  MAX_INLINE_BYTES,
  MAX_STRING_BYTES,
} from '../host/limits.ts';
import { FULL_LIMITS, hintFor, type SizeLimits } from '../host/memory-plan.ts';
import { splitInline } from './inline.ts';
import { ReplyError } from './reply.ts';

const [ARRAY, BULK, MINUS, ZERO, CR, LF] = Array.from('*$-0\r\n', (character) => character.charCodeAt(0));
const EMPTY = Buffer.alloc(0);
const UNKNOWN = -1;
const NO_ARGUMENTS: Buffer[] = [];
/** Redis takes no larger count, nor a length above `MAX_STRING_BYTES`. Past those the sender is not a client. */
const MAX_COUNT = 2 ** 31 - 1;
/** What a chunk takes beside its bytes. A client that sends a byte at a time is charged for it. */
const CHUNK_OVERHEAD_BYTES = 256;

/** The stream cannot be understood from here on. The message is Redis's, ready to send before closing. */
export class ProtocolError extends Error {
  constructor(cause: string) {
    super(`ERR Protocol error: ${cause}`);
  }
}

/**
 * A request was too large. Its bytes have been dropped as they came, and the stream goes on. To close instead would lose
 * the error in a reset, and many clients would connect again and send the same.
 */
export class OversizeError extends ReplyError {}

/** Cuts a stream of bytes into requests. Arguments are views of the chunks that were fed, not copies. */
export class RequestParser {
  /** Until this is set, only requests small enough to log in with are accepted. */
  authenticated = true;

  readonly #limits: SizeLimits;
  #buffer: Buffer = EMPTY;
  /** Where `#buffer` lies. Asking it for each argument would cost more than the parsing. */
  #memory: ArrayBufferLike = EMPTY.buffer;
  #memoryOffset = 0;
  #position = 0;
  /** Chunks that follow `#buffer`. They are joined to it only when that completes something. */
  #later: Buffer[] = [];
  #laterBytes = 0;

  /** The request in progress: `#filled` of its `#count` arguments are here. */
  #args = NO_ARGUMENTS;
  #count = 0;
  #filled = 0;
  #requestBytes = 0;
  #argumentBytes = UNKNOWN;
  /** Set while a request is being dropped, with what is still to come of its current argument. */
  #refusal: string | undefined;
  #unwantedBytes = 0;

  constructor(limits: SizeLimits = FULL_LIMITS) {
    this.#limits = limits;
  }

  /** Bytes that were fed and not yet parsed. */
  get bufferedBytes(): number {
    return this.#buffer.length - this.#position + this.#laterBytes;
  }

  /** The memory that it keeps alive. A request counts until the next is asked for. */
  get heldBytes(): number {
    const arrivedBytes = this.#requestBytes - Math.max(this.#argumentBytes, 0);
    return arrivedBytes + this.bufferedBytes + this.#later.length * CHUNK_OVERHEAD_BYTES;
  }

  /** Forgets all that was fed. */
  clear(): void {
    this.#later = [];
    this.#laterBytes = this.#count = 0;
    this.#argumentBytes = UNKNOWN;
    this.#refusal = undefined;
    this.#rest();
  }

  feed(chunk: Buffer): void {
    if (this.bufferedBytes === 0) {
      this.#begin(chunk);
    } else {
      this.#later.push(chunk);
      this.#laterBytes += chunk.length;
    }
  }

  /** The next whole request, which is never empty, or undefined if more bytes are needed. Throws the errors above. */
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

  /** An idle connection would otherwise keep its last request. */
  #rest(): void {
    this.#buffer = EMPTY;
    this.#args = NO_ARGUMENTS;
    this.#position = this.#requestBytes = 0;
  }

  #parse(): Buffer[] | undefined {
    const buffer = this.#buffer;
    if (this.#count === 0) {
      if (this.#position === buffer.length) {
        this.#rest();
        return undefined;
      }
      if (buffer[this.#position] !== ARRAY) return this.#parseInline();
      if (!this.#parseCount()) return undefined;
    }
    if (this.#refusal !== undefined) return this.#drop(this.#refusal);
    while (this.#filled < this.#count) {
      if (this.#argumentBytes === UNKNOWN && !this.#admitArgument()) {
        return this.#refusal === undefined ? undefined : this.#drop(this.#refusal);
      }
      const end = this.#position + this.#argumentBytes;
      if (end + 2 > buffer.length) return undefined;
      this.#args[this.#filled++] = viewOf(this.#memory, this.#memoryOffset + this.#position, this.#argumentBytes);
      this.#position = end + 2;
      this.#argumentBytes = UNKNOWN;
    }
    this.#count = 0;
    return this.#args;
  }

  /** Passes over the rest of a request, and throws at its end. */
  #drop(refusal: string): undefined {
    this.#args = NO_ARGUMENTS;
    this.#requestBytes = 0;
    for (;;) {
      const passedBytes = Math.min(this.#unwantedBytes, this.#buffer.length - this.#position);
      this.#position += passedBytes;
      this.#unwantedBytes -= passedBytes;
      if (this.#unwantedBytes > 0) return undefined;
      if (this.#filled === this.#count) break;
      const length = this.#parseLength();
      if (length === UNKNOWN) return undefined;
      this.#unwantedBytes = length + 2;
      this.#filled++;
    }
    this.#count = 0;
    this.#refusal = undefined;
    throw new OversizeError(refusal);
  }

  #parseCount(): boolean {
    const end = this.#lineEnd('too big mbulk count string');
    if (end === UNKNOWN) return false;
    const count = this.#takeNumber(end);
    if (!(count <= MAX_COUNT)) throw new ProtocolError('invalid multibulk length');
    if (!this.authenticated && count > MAX_ARGUMENTS_BEFORE_AUTH) {
      throw new ProtocolError('unauthenticated multibulk length');
    }
    if (count > MAX_ARGUMENTS) this.#refusal = `ERR a request may have ${MAX_ARGUMENTS} arguments`;
    this.#count = Math.max(count, 0);
    this.#args = new Array<Buffer>(Math.min(this.#count, MAX_ARGUMENTS_BEFORE_AUTH));
    this.#filled = this.#requestBytes = 0;
    return true;
  }

  /** False if the argument's length has not arrived, or is refused. */
  #admitArgument(): boolean {
    const length = this.#parseLength();
    if (length === UNKNOWN) return false;
    const limits = this.#limits;
    this.#requestBytes += length + ARGUMENT_OVERHEAD_BYTES;
    if (length <= limits.argumentBytes && this.#requestBytes <= limits.requestBytes) {
      this.#argumentBytes = length;
      return true;
    }
    this.#refusal =
      length > limits.argumentBytes
        ? `ERR an argument may have ${limits.argumentBytes} bytes${hintFor(limits)}`
        : `ERR a request may take ${limits.requestBytes} bytes${hintFor(limits)}`;
    this.#unwantedBytes = length + 2;
    this.#filled++;
    return false;
  }

  #parseLength(): number {
    const end = this.#lineEnd('too big bulk count string');
    if (end === UNKNOWN) return UNKNOWN;
    const type = this.#buffer[this.#position];
    if (type !== BULK) throw new ProtocolError(`expected '$', got '${String.fromCharCode(type)}'`);
    const length = this.#takeNumber(end);
    if (!(length >= 0 && length <= MAX_STRING_BYTES)) throw new ProtocolError('invalid bulk length');
    if (!this.authenticated && length > MAX_ARGUMENT_BYTES_BEFORE_AUTH) {
      throw new ProtocolError('unauthenticated bulk length');
    }
    return length;
  }

  /** Where the current line's CR is, once the byte after it has arrived too. */
  #lineEnd(causeIfTooLong: string): number {
    const buffer = this.#buffer;
    const last = Math.min(buffer.length - 1, this.#position + MAX_INLINE_BYTES);
    for (let at = this.#position; at < last; at++) {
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
