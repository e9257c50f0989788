import { formatDouble } from '../resp/double.ts';
import type { Protocol, Reply } from '../resp/reply.ts';
import type { Lua } from './lua.ts';

type Aggregate = 'array' | 'map' | 'set';

/** Pushes `{ err = text }`, in the form that Redis gives every error of a script: a code, a space and a message. */
export function pushErrorTable(lua: Lua, text: string): void {
  const coded = text.includes(' ') ? text : `ERR ${text}`;
  const space = coded.indexOf(' ') + 1;
  let start = space;
  let end = coded.length;
  while (start < end && '\r\n'.includes(coded[start])) start++;
  while (start < end && '\r\n'.includes(coded[end - 1])) end--;
  lua.pushTable(0, 1);
  lua.pushText(coded.slice(0, space) + coded.slice(start, end));
  lua.setField(-2, 'err');
}

/** Builds the reply of a command that a script called as one Lua value, on top of the stack. */
export class ReplyToLua implements Reply {
  protocol: Protocol = 2;
  /** Whether the reply as a whole is an error. */
  failed = false;

  readonly #lua: Lua;
  /** The aggregates that are still being filled, outermost first. A map counts its keys and its values. */
  readonly #kinds: Aggregate[] = [];
  readonly #lengths: number[] = [];
  readonly #filled: number[] = [];
  #depth = 0;

  constructor(lua: Lua) {
    this.#lua = lua;
  }

  begin(): void {
    this.failed = false;
    this.#depth = 0;
  }

  ok(): void {
    this.#lua.pushName('OK');
    this.#tagged('ok');
  }

  simple(text: string): void {
    this.#lua.pushText(text);
    this.#tagged('ok');
  }

  error(text: string): void {
    this.failed = this.#depth === 0;
    pushErrorTable(this.#lua, text.replace(/[\r\n]/g, ' '));
    this.#lua.pushBoolean(true);
    this.#lua.setField(-2, 'ignore_error_stats_update');
    this.#place();
  }

  integer(value: number | bigint): void {
    this.#lua.pushNumber(Number(value));
    this.#place();
  }

  bulk(value: Buffer | string): void {
    this.#pushString(value);
    this.#place();
  }

  null(): void {
    if (this.protocol === 3) this.#lua.pushNil();
    else this.#lua.pushBoolean(false);
    this.#place();
  }

  nullArray(): void {
    this.null();
  }

  double(value: number): void {
    if (this.protocol === 2) return this.bulk(formatDouble(value));
    this.#lua.pushNumber(value);
    this.#tagged('double');
  }

  decimal(text: string): void {
    if (this.protocol === 2) this.bulk(text);
    else this.double(Number(text.replace('inf', 'Infinity')));
  }

  boolean(value: boolean): void {
    if (this.protocol === 2) return this.integer(Number(value));
    this.#lua.pushBoolean(value);
    this.#place();
  }

  bigNumber(digits: string): void {
    if (this.protocol === 2) return this.bulk(digits);
    this.#lua.pushText(digits);
    this.#tagged('big_number');
  }

  verbatim(format: string, text: Buffer | string): void {
    if (this.protocol === 2) return this.bulk(text);
    const lua = this.#lua;
    lua.pushTable();
    this.#pushString(text);
    lua.setField(-2, 'string');
    lua.pushText(format);
    lua.setField(-2, 'format');
    this.#tagged('verbatim_string');
  }

  array(length: number): void {
    this.#open('array', length);
  }

  map(pairs: number): void {
    this.#open(this.protocol === 3 ? 'map' : 'array', 2 * pairs);
  }

  set(length: number): void {
    this.#open(this.protocol === 3 ? 'set' : 'array', length);
  }

  push(length: number): void {
    this.array(length);
  }

  #pushString(value: Buffer | string): void {
    if (typeof value === 'string') this.#lua.pushText(value);
    else this.#lua.pushBytes(value);
  }

  #open(kind: Aggregate, length: number): void {
    this.#lua.reserve(8);
    this.#lua.pushTable(kind === 'array' ? length : 0);
    if (length === 0) return this.#close(kind);
    this.#kinds[this.#depth] = kind;
    this.#lengths[this.#depth] = length;
    this.#filled[this.#depth++] = 0;
  }

  #close(kind: Aggregate): void {
    if (kind === 'array') this.#place();
    else this.#tagged(kind);
  }

  /** Wraps the value on top as `{ [tag] = value }`, and places that. */
  #tagged(tag: string): void {
    this.#lua.pushTable(0, 1);
    this.#lua.insert(-2);
    this.#lua.setField(-2, tag);
    this.#place();
  }

  /** Moves the finished value on top into the aggregate that it belongs to, if any. */
  #place(): void {
    if (this.#depth === 0) return;
    const lua = this.#lua;
    const inner = this.#depth - 1;
    const kind = this.#kinds[inner];
    const filled = ++this.#filled[inner];
    lua.machine.step();
    if (kind === 'array') {
      lua.setElement(-2, filled);
    } else if (kind === 'set') {
      lua.pushBoolean(true);
      lua.setPair(-3);
    } else if (filled % 2 === 0) {
      lua.setPair(-3);
    }
    if (filled < this.#lengths[inner]) return;
    this.#depth--;
    this.#close(kind);
  }
}
