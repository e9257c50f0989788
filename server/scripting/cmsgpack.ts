import type { ByteSink } from './byte-sink.ts';
import type { Pointer } from './lua-module.ts';
import { BOOLEAN, type Lua, NUMBER, STRING, TABLE } from './lua.ts';

/** A table nested deeper than this is packed as nil, which also ends cycles. */
const MAX_NESTING = 16;

/** Pushes the `cmsgpack` library. Like Redis's, it knows neither the binary nor the extension types. */
export function pushCmsgpack(lua: Lua, sink: ByteSink): void {
  const packer = new Packer(lua, sink);
  const unpacker = new Unpacker(lua);
  lua.pushTable();
  lua.define({
    pack: () => packer.packArguments(),
    unpack: () => unpacker.unpack(0, 0),
    unpack_one: () => unpacker.unpack(1, lua.checkInteger(2, 0)),
    unpack_limit: () => unpacker.unpack(lua.checkInteger(2), lua.checkInteger(3, 0)),
    _NAME: 'cmsgpack',
    _VERSION: 'lua-cmsgpack 0.4.0',
  });
}

class Packer {
  readonly #lua: Lua;
  readonly #sink: ByteSink;

  constructor(lua: Lua, sink: ByteSink) {
    this.#lua = lua;
    this.#sink = sink;
  }

  packArguments(): number {
    const count = this.#lua.top();
    if (count === 0) this.#lua.failArgument(0, 'MessagePack pack needs input.');
    if (!this.#lua.reserve(3 * MAX_NESTING)) this.#lua.failArgument(0, 'Too many arguments for MessagePack pack.');
    this.#sink.clear();
    for (let argument = 1; argument <= count; argument++) this.#value(argument, 0);
    this.#sink.push();
    return 1;
  }

  #value(index: number, depth: number): void {
    const lua = this.#lua;
    lua.machine.step();
    const type = lua.type(index);
    if (type === STRING) this.#string(index);
    else if (type === NUMBER) this.#number(lua.number(index));
    else if (type === BOOLEAN) this.#sink.byte(lua.boolean(index) ? 0xc3 : 0xc2);
    else if (type === TABLE && depth < MAX_NESTING) this.#table(index, depth + 1);
    else this.#sink.byte(0xc0);
  }

  #string(index: number): void {
    const start = this.#lua.stringAt(index);
    const length = this.#lua.stringLength;
    if (length < 32) this.#sink.byte(0xa0 | length);
    else if (length <= 0xff) this.#tagged(0xd9, length, 1);
    else this.#count(0xda, length);
    this.#sink.copy(this.#lua.machine.heap, start, length);
  }

  #number(value: number): void {
    const sink = this.#sink;
    if (!Number.isInteger(value) || value >= 2 ** 63 || value < -(2 ** 63)) {
      const single = Math.fround(value) === value;
      sink.byte(single ? 0xca : 0xcb);
      const offset = sink.claim(single ? 4 : 8);
      if (single) sink.bytes.writeFloatBE(value, offset);
      else sink.bytes.writeDoubleBE(value, offset);
    } else if (value >= 0) {
      if (value < 0x80) sink.byte(value);
      else if (value < 2 ** 8) this.#tagged(0xcc, value, 1);
      else if (value < 2 ** 16) this.#tagged(0xcd, value, 2);
      else if (value < 2 ** 32) this.#tagged(0xce, value, 4);
      else this.#tagged(0xcf, value, 8);
    } else if (value >= -32) sink.byte(value & 0xff);
    else if (value >= -(2 ** 7)) this.#tagged(0xd0, value, 1);
    else if (value >= -(2 ** 15)) this.#tagged(0xd1, value, 2);
    else if (value >= -(2 ** 31)) this.#tagged(0xd2, value, 4);
    else this.#tagged(0xd3, value, 8);
  }

  #table(index: number, depth: number): void {
    const lua = this.#lua;
    let count = 0;
    let highest = 0;
    lua.pushNil();
    for (; lua.next(index); lua.pop()) {
      const key = lua.type(-2) === NUMBER ? lua.number(-2) : 0;
      highest = key > 0 && Number.isInteger(key) ? Math.max(highest, key) : Infinity;
      count++;
    }

    const isArray = highest === count;
    if (count < 16) this.#sink.byte((isArray ? 0x90 : 0x80) | count);
    else this.#count(isArray ? 0xdc : 0xde, count);
    const above = lua.top() + 1;
    if (isArray) {
      for (let key = 1; key <= count; key++) {
        lua.pushElement(index, key);
        this.#value(above, depth);
        lua.pop();
      }
    } else {
      lua.pushNil();
      for (; lua.next(index); lua.pop()) {
        this.#value(above, depth);
        this.#value(above + 1, depth);
      }
    }
  }

  /** The tag of a 32-bit count follows that of a 16-bit one. */
  #count(shortTag: number, count: number): void {
    if (count <= 0xffff) this.#tagged(shortTag, count, 2);
    else this.#tagged(shortTag + 1, count, 4);
  }

  /** A tag, then a big-endian integer in two's complement. */
  #tagged(tag: number, value: number, size: number): void {
    const offset = this.#sink.claim(1 + size);
    const { bytes } = this.#sink;
    bytes[offset] = tag;
    for (let i = size, rest = value; i > 0; i--, rest = Math.floor(rest / 256)) bytes[offset + i] = rest & 0xff;
  }
}

class Unpacker {
  readonly #lua: Lua;
  #position: Pointer = 0;
  #end: Pointer = 0;

  constructor(lua: Lua) {
    this.#lua = lua;
  }

  /** Without a limit or an offset it returns every value. With one, the next offset (or -1) comes before them. */
  unpack(limit: number, offset: number): number {
    const lua = this.#lua;
    const start = lua.checkString(1);
    const length = lua.stringLength;
    if (offset < 0 || limit < 0) lua.fail(`Invalid request to unpack with offset of ${offset} and limit of ${length}.`);
    if (offset > length) lua.fail(`Start offset ${offset} greater than input length ${length}.`);
    this.#position = start + offset;
    this.#end = start + length;

    const all = limit === 0 && offset === 0;
    let count = 0;
    for (; this.#position < this.#end && (all || count < limit); count++) this.#value();
    if (all) return count;
    lua.pushNumber(this.#position === this.#end ? -1 : this.#position - start);
    lua.insert(-count - 1);
    return count + 1;
  }

  #value(): void {
    const lua = this.#lua;
    lua.machine.step();
    if (!lua.reserve(3)) {
      lua.fail('stack overflow (too many return values at once; use unpack_one or unpack_limit instead.)');
    }
    const tag = this.#unsigned(1);
    if (tag < 0x80) return lua.pushNumber(tag);
    if (tag < 0x90) return this.#map(tag & 0x0f);
    if (tag < 0xa0) return this.#array(tag & 0x0f);
    if (tag < 0xc0) return this.#string(tag & 0x1f);
    if (tag >= 0xe0) return lua.pushNumber(tag - 0x100);
    switch (tag) {
      case 0xc0:
        return lua.pushNil();
      case 0xc2:
      case 0xc3:
        return lua.pushBoolean(tag === 0xc3);
      case 0xca:
        return lua.pushNumber(lua.machine.heap.readFloatBE(this.#take(4)));
      case 0xcb:
        return lua.pushNumber(lua.machine.heap.readDoubleBE(this.#take(8)));
      case 0xcc:
      case 0xcd:
      case 0xce:
        return lua.pushNumber(this.#unsigned(1 << (tag - 0xcc)));
      case 0xd0:
      case 0xd1:
      case 0xd2:
        return lua.pushNumber(this.#signed(1 << (tag - 0xd0)));
      // Redis reads an unsigned 64-bit integer as signed too.
      case 0xcf:
      case 0xd3:
        return lua.pushNumber(this.#signed(4) * 2 ** 32 + this.#unsigned(4));
      case 0xd9:
      case 0xda:
      case 0xdb:
        return this.#string(this.#unsigned(1 << (tag - 0xd9)));
      case 0xdc:
      case 0xdd:
        return this.#array(this.#unsigned(2 << (tag - 0xdc)));
      case 0xde:
      case 0xdf:
        return this.#map(this.#unsigned(2 << (tag - 0xde)));
      default:
        return lua.fail('Bad data format in input.');
    }
  }

  #string(length: number): void {
    this.#lua.pushSlice(this.#take(length), length);
  }

  // Tables grow as they fill, as in Redis: their size decides the order of `pairs`, and `#` where there are nils.
  #array(count: number): void {
    this.#lua.pushTable();
    for (let key = 1; key <= count; key++) {
      this.#value();
      this.#lua.setElement(-2, key);
    }
  }

  #map(count: number): void {
    this.#lua.pushTable();
    for (let i = 0; i < count; i++) {
      this.#value();
      this.#value();
      this.#lua.setPair(-3);
    }
  }

  #unsigned(size: number): number {
    return this.#lua.machine.heap.readUIntBE(this.#take(size), size);
  }

  #signed(size: number): number {
    return this.#lua.machine.heap.readIntBE(this.#take(size), size);
  }

  #take(size: number): Pointer {
    if (size > this.#end - this.#position) this.#lua.fail('Missing bytes in input.');
    this.#position += size;
    return this.#position - size;
  }
}
