import type { ByteSink } from './byte-sink.ts';
import type { Lua } from './lua.ts';
import { toLong, toUnsignedLong } from './numbers.ts';

const MAX_INTEGER_BYTES = 32;
const MAX_INT = 2 ** 31 - 1;
const NATIVE_ALIGNMENT = 8;
const INTEGERS = 'bBhHlLTiI';
const SIGNED_INTEGERS = 'bhli';
const FIXED_SIZES: Record<string, number | undefined> = { b: 1, B: 1, x: 1, h: 2, H: 2, f: 4, d: 8, l: 8, L: 8, T: 8 };

/** Pushes the `struct` library, with the sizes and byte order of x86-64. */
export function pushStruct(lua: Lua, sink: ByteSink): void {
  lua.pushTable();
  lua.define({ pack: () => pack(lua, sink), unpack: () => unpack(lua), size: () => size(lua) });
}

/** Walks the format string, which is the first argument. */
class Format {
  readonly #lua: Lua;
  readonly #text: string;
  #offset = 0;
  #alignment = 1;
  littleEndian = true;
  option = '';
  size = 0;

  constructor(lua: Lua) {
    this.#lua = lua;
    lua.checkString(1);
    this.#text = lua.cText(1);
  }

  next(): boolean {
    if (this.#offset === this.#text.length) return false;
    this.#lua.machine.step();
    this.option = this.#text[this.#offset++];
    if (this.option === 'c') {
      this.size = this.#count(1);
    } else if (this.option === 'i' || this.option === 'I') {
      this.size = this.#count(4);
      if (this.size > MAX_INTEGER_BYTES) {
        this.#lua.fail(`integral size ${this.size} is larger than limit of ${MAX_INTEGER_BYTES}`);
      }
    } else {
      this.size = FIXED_SIZES[this.option] ?? 0;
    }
    return true;
  }

  /** How many bytes go between `position` and the current item. */
  padding(position: number): number {
    if (this.size === 0 || this.option === 'c') return 0;
    const unit = Math.min(this.size, this.#alignment);
    return (unit - (position & (unit - 1))) & (unit - 1);
  }

  /** Obeys an option that stands for no data. */
  control(): void {
    if (this.option === '<' || this.option === '>') {
      this.littleEndian = this.option === '<';
    } else if (this.option === '!') {
      const alignment = this.#count(NATIVE_ALIGNMENT);
      if (alignment === 0 || (alignment & (alignment - 1)) !== 0) {
        this.#lua.fail(`alignment ${alignment} is not a power of 2`);
      }
      this.#alignment = alignment;
    } else if (this.option !== ' ') {
      this.#lua.failArgument(1, `invalid format option '${this.option}'`);
    }
  }

  #count(fallback: number): number {
    const start = this.#offset;
    while (this.#text[this.#offset] >= '0' && this.#text[this.#offset] <= '9') this.#offset++;
    if (this.#offset === start) return fallback;
    const count = Number(this.#text.slice(start, this.#offset));
    return count > MAX_INT ? this.#lua.fail('integral size overflow') : count;
  }
}

function pack(lua: Lua, sink: ByteSink): number {
  const format = new Format(lua);
  // Redis calls the first missing argument nil.
  lua.pushNil();
  sink.clear();
  let argument = 2;
  while (format.next()) {
    const { option, size } = format;
    for (let padding = format.padding(sink.length); padding > 0; padding--) sink.byte(0);
    if (INTEGERS.includes(option) || option === 'f' || option === 'd') {
      const value = lua.checkNumber(argument++);
      const offset = sink.claim(size);
      const bytes = sink.bytes.subarray(offset, offset + size);
      writeNumber(bytes, option, value);
      if (!format.littleEndian) bytes.reverse();
    } else if (option === 'c' || option === 's') {
      const start = lua.checkString(argument++);
      const length = lua.stringLength;
      if (length < size) lua.failArgument(argument, 'string too short');
      sink.copy(lua.machine.heap, start, size === 0 ? length : size);
      if (option === 's') sink.byte(0);
    } else if (option === 'x') {
      sink.byte(0);
    } else {
      format.control();
    }
  }
  sink.push();
  return 1;
}

function writeNumber(littleEndian: Buffer, option: string, value: number): void {
  if (option === 'f') {
    littleEndian.writeFloatLE(value);
  } else if (option === 'd') {
    littleEndian.writeDoubleLE(value);
  } else {
    let rest = value < 0 ? BigInt.asUintN(64, toLong(value)) : toUnsignedLong(value);
    for (let i = 0; i < littleEndian.length; i++, rest >>= 8n) littleEndian[i] = Number(rest & 0xffn);
  }
}

function readNumber(littleEndian: Buffer, option: string): number {
  if (option === 'f') return littleEndian.readFloatLE();
  if (option === 'd') return littleEndian.readDoubleLE();
  const low = littleEndian.subarray(0, 8);
  const value = low.reduceRight((high, byte) => (high << 8n) | BigInt(byte), 0n);
  return Number(SIGNED_INTEGERS.includes(option) ? BigInt.asIntN(8 * low.length, value) : value);
}

function unpack(lua: Lua): number {
  const format = new Format(lua);
  const data = lua.checkString(2);
  const length = lua.stringLength;
  let position = lua.checkInteger(3, 1) - 1;
  if (position === -1) lua.failArgument(3, 'offset must be 1 or greater');
  const require = (size: number): void => {
    if (!(position >= 0 && size >= 0 && position + size <= length)) lua.failArgument(2, 'data string too short');
  };

  const base = lua.top();
  while (format.next()) {
    const { option } = format;
    let { size } = format;
    position += format.padding(position);
    require(size);
    if (!lua.reserve(2)) lua.fail('stack overflow (too many results)');
    const start = data + position;
    if (INTEGERS.includes(option) || option === 'f' || option === 'd') {
      const bytes = Buffer.from(lua.machine.heap.subarray(start, start + size));
      lua.pushNumber(readNumber(format.littleEndian ? bytes : bytes.reverse(), option));
    } else if (option === 'c') {
      if (size === 0) {
        if (lua.top() === base || !lua.isNumber(-1)) lua.fail("format 'c0' needs a previous size");
        size = Number(toUnsignedLong(lua.number(-1)));
        lua.pop();
        require(size);
      }
      lua.pushSlice(start, size);
    } else if (option === 's') {
      // Lua ends every string with a zero of its own, so the search stops there at the latest.
      size = lua.machine.heap.indexOf(0, start) - start + 1;
      if (position + size > length) lua.fail('unfinished string in data');
      lua.pushSlice(start, size - 1);
    } else if (option !== 'x') {
      format.control();
    }
    position += size;
  }
  lua.pushNumber(position + 1);
  return lua.top() - base;
}

function size(lua: Lua): number {
  const format = new Format(lua);
  let total = 0;
  while (format.next()) {
    if (format.option === 's') lua.failArgument(1, "option 's' has no fixed size");
    if (format.option === 'c' && format.size === 0) lua.failArgument(1, "option 'c0' has no fixed size");
    if (!/[a-z0-9]/i.test(format.option)) format.control();
    total += format.padding(total) + format.size;
  }
  lua.pushNumber(total);
  return 1;
}
