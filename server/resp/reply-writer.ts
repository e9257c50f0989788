import { KIB, MAX_REPLY_BYTES, MIB } from '../host/limits.ts';
import { MORE_MEMORY_HINT } from '../host/memory-plan.ts';
import type { Meter } from '../host/meter.ts';
import { formatDouble } from './double.ts';
import { Abort, type Protocol, type Reply } from './reply.ts';

const FIRST_BUFFER_BYTES = KIB;
/** The buffer of a busy connection grows to this size. One that a large reply made larger is let go once sent. */
const STEADY_BUFFER_BYTES = 64 * KIB;
/** A reply within the limit must fit behind those that a connection may have waiting. */
const EARLIER_REPLIES_BYTES = MIB + STEADY_BUFFER_BYTES;
/** A type byte, a sign, sixteen digits and a line end. */
const MAX_HEADER_BYTES = 20;
/** Below this length a loop beats a call into C++. */
const SHORT_TEXT_BYTES = 32;

const EMPTY = Buffer.alloc(0);
const byteOf = (character: string): number => character.charCodeAt(0);
const [SIMPLE, ERROR, INTEGER, BULK, ARRAY, MAP, SET, PUSH] = Array.from('+-:$*%~>', byteOf);
const [DOUBLE, BOOLEAN, NULL, BIG_NUMBER, VERBATIM, MINUS, ZERO, CR, LF] = Array.from(',#_(=-0\r\n', byteOf);

/**
 * Encodes replies into a stream of bytes, which are held until they are taken.
 * Offsets count from the start of the stream, so they stay valid as bytes leave.
 */
export class ReplyWriter implements Reply {
  protocol: Protocol = 2;
  /** Called with each error that is written, for statistics. */
  onError: ((text: string) => void) | undefined;
  meter: Meter | undefined;

  /** Bytes before `#start` have been taken, and are never written again. */
  #buffer: Buffer = EMPTY;
  #start = 0;
  #end = 0;
  #takenBytes = 0;

  /** The offset of the next byte to be written. */
  get offset(): number {
    return this.#takenBytes + this.heldBytes;
  }

  get heldBytes(): number {
    return this.#end - this.#start;
  }

  /** The end of a large buffer has never been touched, and so takes no memory. */
  get memoryBytes(): number {
    return this.#buffer.length > STEADY_BUFFER_BYTES ? this.#end : this.#buffer.length;
  }

  /** Lets go of the buffer, if it holds nothing. */
  trim(): void {
    if (this.#start !== this.#end) return;
    this.#buffer = EMPTY;
    this.#start = this.#end = 0;
  }

  /** Forgets what was written from `offset` on. */
  truncate(offset: number): void {
    this.#end = this.#start + offset - this.#takenBytes;
  }

  /** What was written from `offset` on, until more is written. */
  since(offset: number): Buffer {
    return this.#buffer.subarray(this.#start + offset - this.#takenBytes, this.#end);
  }

  /** Removes and returns the held bytes before `offset`. */
  take(offset: number = this.offset): Buffer {
    const bytes = this.#buffer.subarray(this.#start, this.#start + offset - this.#takenBytes);
    this.#start += bytes.length;
    this.#takenBytes = offset;
    if (this.#buffer.length > STEADY_BUFFER_BYTES) this.trim();
    return bytes;
  }

  /** Appends bytes that are encoded already. */
  raw(bytes: Buffer): void {
    this.#reserve(bytes.length);
    this.#buffer.set(bytes, this.#end);
    this.#end += bytes.length;
  }

  ok(): void {
    this.#line(SIMPLE, 'OK');
  }

  simple(text: string): void {
    this.#line(SIMPLE, oneLine(text));
  }

  error(text: string): void {
    this.#line(ERROR, oneLine(withoutFinalLineBreaks(text)));
    this.onError?.(text);
  }

  integer(value: number | bigint): void {
    if (typeof value === 'number' && Number.isSafeInteger(value)) this.#header(INTEGER, value);
    else this.#line(INTEGER, BigInt(value).toString());
  }

  bulk(value: Buffer | string): void {
    this.#header(BULK, value.length);
    this.#body(value);
  }

  null(): void {
    if (this.protocol === 3) this.#line(NULL, '');
    else this.#header(BULK, -1);
  }

  nullArray(): void {
    if (this.protocol === 3) this.#line(NULL, '');
    else this.#header(ARRAY, -1);
  }

  double(value: number): void {
    this.decimal(formatDouble(value));
  }

  decimal(text: string): void {
    if (this.protocol === 3) this.#line(DOUBLE, text);
    else this.bulk(text);
  }

  boolean(value: boolean): void {
    if (this.protocol === 3) this.#line(BOOLEAN, value ? 't' : 'f');
    else this.#header(INTEGER, value ? 1 : 0);
  }

  bigNumber(digits: string): void {
    if (this.protocol === 3) this.#line(BIG_NUMBER, oneLine(digits));
    else this.bulk(digits);
  }

  verbatim(format: string, text: Buffer | string): void {
    if (this.protocol === 2) {
      this.bulk(text);
      return;
    }
    const prefix = Buffer.from(`${format.padEnd(3).slice(0, 3)}:`, 'latin1');
    this.#header(VERBATIM, prefix.length + text.length);
    this.raw(prefix);
    this.#body(text);
  }

  array(length: number): void {
    this.#header(ARRAY, length);
  }

  map(pairs: number): void {
    if (this.protocol === 3) this.#header(MAP, pairs);
    else this.#header(ARRAY, pairs * 2);
  }

  set(length: number): void {
    this.#header(this.protocol === 3 ? SET : ARRAY, length);
  }

  push(length: number): void {
    this.#header(this.protocol === 3 ? PUSH : ARRAY, length);
  }

  #header(type: number, value: number): void {
    this.#reserve(MAX_HEADER_BYTES);
    const buffer = this.#buffer;
    let end = this.#end;
    buffer[end++] = type;
    if (value < 0) buffer[end++] = MINUS;
    let rest = Math.abs(value);
    for (let power = 10; power <= rest; power *= 10) end++;
    for (let at = end; at === end || rest > 0; at--) {
      const digit = rest % 10;
      buffer[at] = ZERO + digit;
      rest = (rest - digit) / 10;
    }
    buffer[end + 1] = CR;
    buffer[end + 2] = LF;
    this.#end = end + 3;
  }

  #line(type: number, text: string): void {
    this.#reserve(1);
    this.#buffer[this.#end++] = type;
    this.#body(text);
  }

  #body(value: Buffer | string): void {
    this.#reserve(value.length + 2);
    const buffer = this.#buffer;
    const start = this.#end;
    if (typeof value !== 'string') buffer.set(value, start);
    else if (value.length > SHORT_TEXT_BYTES) buffer.write(value, start, 'latin1');
    else for (let at = 0; at < value.length; at++) buffer[start + at] = value.charCodeAt(at);
    buffer[start + value.length] = CR;
    buffer[start + value.length + 1] = LF;
    this.#end = start + value.length + 2;
  }

  #reserve(sizeBytes: number): void {
    if (this.#end + sizeBytes > this.#buffer.length) this.#grow(this.heldBytes + sizeBytes);
  }

  #grow(neededBytes: number): void {
    const limitBytes = this.meter?.replyLimitBytes ?? MAX_REPLY_BYTES;
    const mostBytes = limitBytes + EARLIER_REPLIES_BYTES;
    if (neededBytes > mostBytes) throw replyTooLong(limitBytes);
    const usualBytes = Math.min(STEADY_BUFFER_BYTES, Math.max(FIRST_BUFFER_BYTES, this.#buffer.length * 2));
    const sizeBytes = Math.max(usualBytes, Math.min(neededBytes + this.heldBytes, mostBytes) + MAX_HEADER_BYTES);
    this.meter?.didAllocate(sizeBytes);
    if (neededBytes > STEADY_BUFFER_BYTES) this.meter?.willReplyAtLength();
    const buffer = Buffer.allocUnsafeSlow(sizeBytes);
    this.#end = this.#buffer.copy(buffer, 0, this.#start, this.#end);
    this.#start = 0;
    this.#buffer = buffer;
  }
}

export function replyTooLong(limitBytes: number): Abort {
  const hint = limitBytes < MAX_REPLY_BYTES ? MORE_MEMORY_HINT : '';
  return new Abort(`ERR the reply would exceed the limit of ${limitBytes} bytes${hint}`);
}

/** Redis trims these from the end of an error. */
function withoutFinalLineBreaks(text: string): string {
  let end = text.length;
  while (text[end - 1] === '\r' || text[end - 1] === '\n') end--;
  return text.slice(0, end);
}

function oneLine(text: string): string {
  return text.replace(/[\r\n]/g, ' ');
}

/** The bytes of whatever `write` replies. */
export function encodeReply(protocol: Protocol, write: (reply: Reply) => void): Buffer {
  const writer = new ReplyWriter();
  writer.protocol = protocol;
  write(writer);
  return writer.take();
}

/** Appends a request, which on the wire is an array of bulk strings. */
export function writeRequest(writer: Reply, args: readonly (Buffer | string)[]): void {
  writer.array(args.length);
  for (const argument of args) writer.bulk(argument);
}
