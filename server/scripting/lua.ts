import { allocate, copyBytes } from '../host/bytes.ts';
import { KIB } from '../host/limits.ts';
import type { LuaApi, Pointer } from './lua-module.ts';
import type { Machine } from './machine.ts';

/** The types of Lua's values, as its C API numbers them. */
export const NONE = -1;
export const NIL = 0;
export const BOOLEAN = 1;
export const LIGHT_USERDATA = 2;
export const NUMBER = 3;
export const STRING = 4;
export const TABLE = 5;
export const FUNCTION = 6;
const TYPE_NAMES = ['nil', 'boolean', 'userdata', 'number', 'string', 'table', 'function', 'userdata', 'thread'];

const REGISTRY = -10000;
export const GLOBALS = -10002;

/** A Lua function written in JavaScript. It finds its arguments on the stack, and returns how many results it pushed. */
export type Native = () => number;
/** A value that is kept from the garbage collector until it is released. */
export type Handle = number;

const SCRATCH_BYTES = 64 * KIB;
/** Up to here a loop copies faster than a call into the runtime. */
const SHORT_BYTES = 64;
const ESCAPE = 0x1b;

/** `lua_Debug`: its size, and the offsets of `what`, `source` and `currentline`. */
const DEBUG_BYTES = 128;
const DEBUG_WHAT = 12;
const DEBUG_SOURCE = 16;
const DEBUG_LINE = 20;

/**
 * The stack of the running Lua thread. Indices are the C API's: from 1 at the bottom, or from -1 at the top.
 * Tables are always accessed raw, so no script's code runs unless it is called. Text is Latin-1, one byte a character.
 */
export class Lua {
  readonly machine: Machine;
  readonly #api: LuaApi;
  readonly #scratch: Pointer;
  readonly #lengthCell: Pointer;
  readonly #names = new Map<string, Handle>();

  constructor(machine: Machine) {
    this.machine = machine;
    this.#api = machine.api;
    this.#scratch = this.#api.malloc(SCRATCH_BYTES);
    this.#lengthCell = this.#api.malloc(4);
  }

  top(): number {
    return this.#api.lua_gettop(this.machine.state);
  }

  setTop(index: number): void {
    this.#api.lua_settop(this.machine.state, index);
  }

  pop(count = 1): void {
    this.setTop(-count - 1);
  }

  /** Makes room for more values. False if the stack is at its limit. */
  reserve(slots: number): boolean {
    return this.#api.lua_checkstack(this.machine.state, slots) !== 0;
  }

  /** Moves the top value down to `index`. */
  insert(index: number): void {
    this.#api.lua_insert(this.machine.state, index);
  }

  /** Pops the top value into `index`. */
  replace(index: number): void {
    this.#api.lua_replace(this.machine.state, index);
  }

  type(index: number): number {
    return this.#api.lua_type(this.machine.state, index);
  }

  typeName(index: number): string {
    return TYPE_NAMES[this.type(index)];
  }

  /** True of numbers too, which Lua converts. */
  isString(index: number): boolean {
    const type = this.type(index);
    return type === STRING || type === NUMBER;
  }

  /** True of strings that spell a number too. */
  isNumber(index: number): boolean {
    return this.#api.lua_isnumber(this.machine.state, index) !== 0;
  }

  boolean(index: number): boolean {
    return this.#api.lua_toboolean(this.machine.state, index) !== 0;
  }

  number(index: number): number {
    return this.#api.lua_tonumber(this.machine.state, index);
  }

  /** Where a string's bytes are in the heap; `stringLength` then says how many. A number turns into a string. */
  stringAt(index: number): Pointer {
    return this.#api.lua_tolstring(this.machine.state, index, this.#lengthCell);
  }

  get stringLength(): number {
    return this.machine.words[this.#lengthCell >> 2];
  }

  /** A copy of a string. It is empty if the value is not one. */
  bytes(index: number): Buffer {
    const start = this.stringAt(index);
    const bytes = allocate(this.stringLength);
    this.machine.chargeCopy(bytes.length);
    copyBytes(this.machine.heap, start, bytes.length, bytes, 0);
    return bytes;
  }

  text(index: number): string {
    const start = this.stringAt(index);
    const length = this.stringLength;
    this.machine.chargeCopy(length);
    return this.machine.heap.toString('latin1', start, start + length);
  }

  /** A string as C reads it: up to its first zero byte. */
  cText(index: number): string {
    const text = this.text(index);
    const end = text.indexOf('\0');
    return end < 0 ? text : text.slice(0, end);
  }

  /** What tells one table, function or thread from another. */
  identity(index: number): Pointer {
    return this.#api.lua_topointer(this.machine.state, index);
  }

  /** The C function at `index`. Called from a native, it takes over that native's arguments, name and caller. */
  builtin(index: number): Native {
    const builtin = this.machine.functionAt(this.#api.lua_tocfunction(this.machine.state, index));
    return () => builtin(this.machine.state);
  }

  pushNil(): void {
    this.#api.lua_pushnil(this.machine.state);
  }

  /** The null pointer, which stands for JSON's `null`. */
  pushNull(): void {
    this.#api.lua_pushlightuserdata(this.machine.state, 0);
  }

  pushBoolean(value: boolean): void {
    this.#api.lua_pushboolean(this.machine.state, value ? 1 : 0);
  }

  pushNumber(value: number): void {
    this.#api.lua_pushnumber(this.machine.state, value);
  }

  pushCopy(index: number): void {
    this.#api.lua_pushvalue(this.machine.state, index);
  }

  /** Pushes a string whose bytes are in the heap already. */
  pushSlice(start: Pointer, length: number): void {
    this.#api.lua_pushlstring(this.machine.state, start, length);
  }

  pushBytes(bytes: Buffer, length = bytes.length): void {
    const block = this.#borrow(length);
    copyBytes(bytes, 0, length, this.machine.heap, block);
    this.#pushBorrowed(block, length);
  }

  pushText(text: string): void {
    const block = this.#borrow(text.length);
    const heap = this.machine.heap;
    if (text.length > SHORT_BYTES) heap.write(text, block, 'latin1');
    else for (let i = 0; i < text.length; i++) heap[block + i] = text.charCodeAt(i);
    this.#pushBorrowed(block, text.length);
  }

  #borrow(sizeBytes: number): Pointer {
    if (sizeBytes <= SCRATCH_BYTES) return this.#scratch;
    this.machine.budget.checkMemory(sizeBytes);
    return this.#api.malloc(sizeBytes);
  }

  #pushBorrowed(block: Pointer, length: number): void {
    this.pushSlice(block, length);
    if (block !== this.#scratch) this.#api.free(block);
  }

  /** Pushes one of the program's own constant strings, which is kept for good. */
  pushName(name: string): void {
    let handle = this.#names.get(name);
    if (handle === undefined) {
      this.pushText(name);
      this.#names.set(name, (handle = this.keep()));
    }
    this.pushKept(handle);
  }

  /** Each call takes a slot of the function table for good, so this is for setting up. */
  pushNative(native: Native): void {
    this.pushClosure(this.machine.addFunction(native), 0);
  }

  /** Pops `upvalues` values into a closure of a function from `Machine.addFunction`. */
  pushClosure(tableIndex: number, upvalues: number): void {
    this.#api.lua_pushcclosure(this.machine.state, tableIndex, upvalues);
  }

  pushTable(elements = 0, fields = 0): void {
    this.#api.lua_createtable(this.machine.state, elements, fields);
  }

  /** Replaces the top `count` strings by their concatenation. */
  concat(count: number): void {
    this.#api.lua_concat(this.machine.state, count);
  }

  /** The `#` operator. */
  length(index: number): number {
    return this.#api.lua_objlen(this.machine.state, index);
  }

  /** Pushes a field of the table at `index`, and returns its type. */
  pushField(index: number, name: string): number {
    this.pushName(name);
    this.pushValueOfKey(afterPush(index));
    return this.type(-1);
  }

  /** Replaces the key on top by its value in the table at `index`. */
  pushValueOfKey(index: number): void {
    this.#api.lua_rawget(this.machine.state, index);
  }

  pushElement(index: number, key: number): void {
    this.#api.lua_rawgeti(this.machine.state, index, key);
  }

  /** Pops a value into a field of the table at `index`. */
  setField(index: number, name: string): void {
    this.pushName(name);
    this.insert(-2);
    this.setPair(afterPush(index));
  }

  setElement(index: number, key: number): void {
    this.#api.lua_rawseti(this.machine.state, index, key);
  }

  /** Pops a key and, above it, a value into the table at `index`. */
  setPair(index: number): void {
    this.#api.lua_rawset(this.machine.state, index);
  }

  /** Adds fields to the table on top. */
  define(fields: Record<string, Native | number | string>): void {
    for (const [name, value] of Object.entries(fields)) {
      if (typeof value === 'function') this.pushNative(value);
      else if (typeof value === 'number') this.pushNumber(value);
      else this.pushText(value);
      this.setField(-2, name);
    }
  }

  /** Pops a key, and pushes the next key and its value unless there is none. */
  next(index: number): boolean {
    return this.#api.lua_next(this.machine.state, index) !== 0;
  }

  /** The value at `index` must have one. */
  pushMetatable(index: number): void {
    this.#api.lua_getmetatable(this.machine.state, index);
  }

  /** Pops the metatable of the value at `index`. */
  setMetatable(index: number): void {
    this.#api.lua_setmetatable(this.machine.state, index);
  }

  /** Pops a value and keeps it. */
  keep(): Handle {
    return this.#api.luaL_ref(this.machine.state, REGISTRY);
  }

  pushKept(handle: Handle): void {
    this.pushElement(REGISTRY, handle);
  }

  release(handle: Handle): void {
    this.#api.luaL_unref(this.machine.state, REGISTRY, handle);
  }

  /** Compiles the string at `source` as the chunk named at `name`. Pushes the function or, on failure, a message. */
  compile(source: number, name: number): boolean {
    const chunkName = this.stringAt(name);
    let start = this.stringAt(source);
    if (this.machine.heap[start] === ESCAPE) {
      // Lua would take it for bytecode, which can break out of the sandbox. After a space it is a syntax error.
      this.pushName(' ');
      this.pushCopy(afterPush(source));
      this.concat(2);
      this.replace(afterPush(source));
      start = this.stringAt(source);
    }
    return this.#api.luaL_loadbuffer(this.machine.state, start, this.stringLength, chunkName) === 0;
  }

  call(args: number, results: number): void {
    this.#api.lua_call(this.machine.state, args, results);
  }

  /** Returns whether the call succeeded. If not, it leaves the error, as the function at `handler` has passed it on. */
  protectedCall(args: number, results: number, handler = 0): boolean {
    return this.#api.lua_pcall(this.machine.state, args, results, handler) === 0;
  }

  /** Where the function `level` calls up is, as `source:line`, and whether it is written in Lua. */
  frame(level: number): { position: string; isLua: boolean } | undefined {
    const { state } = this.machine;
    const debug = this.#scratch;
    if (this.#api.lua_getstack(state, level, debug) === 0) return undefined;
    this.machine.heap.write('Sl\0', debug + DEBUG_BYTES, 'latin1');
    this.#api.lua_getinfo(state, debug + DEBUG_BYTES, debug);
    const { heap } = this.machine;
    const textAt = (offset: number): string => {
      const start = heap.readInt32LE(debug + offset);
      return heap.toString('latin1', start, heap.indexOf(0, start));
    };
    return {
      position: `${textAt(DEBUG_SOURCE)}:${heap.readInt32LE(debug + DEBUG_LINE)}`,
      isLua: textAt(DEBUG_WHAT) !== 'C',
    };
  }

  /** Raises the value on top as a Lua error. */
  raise(): never {
    return this.#api.lua_error(this.machine.state);
  }

  /** Raises a message, after the position of the native's caller. */
  fail(message: string): never {
    this.#api.luaL_where(this.machine.state, 1);
    this.pushText(message);
    this.concat(2);
    return this.raise();
  }

  failArgument(argument: number, message: string): never {
    this.pushText(message);
    return this.#api.luaL_argerror(this.machine.state, argument, this.stringAt(-1));
  }

  checkType(argument: number, type: number): void {
    this.#api.luaL_checktype(this.machine.state, argument, type);
  }

  checkNumber(argument: number): number {
    return this.#api.luaL_checknumber(this.machine.state, argument);
  }

  /** A C `int`. If there is a `fallback`, the argument may be nil or missing. */
  checkInteger(argument: number, fallback?: number): number {
    return fallback !== undefined && this.type(argument) <= NIL ? fallback : this.checkNumber(argument) | 0;
  }

  /** Like `stringAt`. */
  checkString(argument: number): Pointer {
    return this.#api.luaL_checklstring(this.machine.state, argument, this.#lengthCell);
  }
}

/** The index that names the same slot once one more value has been pushed. */
function afterPush(index: number): number {
  return index < 0 && index > REGISTRY ? index - 1 : index;
}
