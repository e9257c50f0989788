import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { assert } from '../host/assert.ts';
import { meterLoops } from './metering.ts';

/** An address in the module's memory. */
export type Pointer = number;
/** A `lua_State *`. */
export type State = Pointer;
export type CFunction = (state: State) => number;

/** The part of Lua 5.1's C API, and of Emscripten's, that Firkin uses. C's booleans are numbers. */
export interface LuaApi {
  readonly memory: { readonly buffer: ArrayBuffer; grow(pages: number): number };
  readonly __indirect_function_table: {
    get(index: number): (first: number, second?: number) => number;
    set(index: number, value: unknown): void;
    grow(count: number): number;
  };
  __wasm_call_ctors(): void;
  emscripten_stack_init(): void;
  stackSave(): Pointer;
  stackRestore(top: Pointer): void;
  setThrew(threw: number, value: number): void;
  malloc(size: number): Pointer;
  free(block: Pointer): void;

  luaL_newstate(): State;
  luaopen_base(state: State): number;
  luaopen_math(state: State): number;
  luaopen_string(state: State): number;
  luaopen_table(state: State): number;
  lua_newthread(state: State): State;
  lua_gc(state: State, what: number, data: number): number;

  lua_gettop(state: State): number;
  lua_settop(state: State, index: number): void;
  lua_checkstack(state: State, slots: number): number;
  lua_insert(state: State, index: number): void;
  lua_replace(state: State, index: number): void;

  lua_type(state: State, index: number): number;
  lua_isnumber(state: State, index: number): number;
  lua_toboolean(state: State, index: number): number;
  lua_tonumber(state: State, index: number): number;
  lua_tolstring(state: State, index: number, length: Pointer): Pointer;
  lua_topointer(state: State, index: number): Pointer;
  lua_tocfunction(state: State, index: number): number;
  lua_objlen(state: State, index: number): number;

  lua_pushnil(state: State): void;
  lua_pushboolean(state: State, value: number): void;
  lua_pushnumber(state: State, value: number): void;
  lua_pushlstring(state: State, bytes: Pointer, length: number): void;
  lua_pushlightuserdata(state: State, value: Pointer): void;
  lua_pushcclosure(state: State, tableIndex: number, upvalues: number): void;
  lua_pushvalue(state: State, index: number): void;
  lua_concat(state: State, count: number): void;

  lua_createtable(state: State, elements: number, fields: number): void;
  lua_rawget(state: State, index: number): void;
  lua_rawgeti(state: State, index: number, key: number): void;
  lua_rawset(state: State, index: number): void;
  lua_rawseti(state: State, index: number, key: number): void;
  lua_next(state: State, index: number): number;
  lua_getmetatable(state: State, index: number): number;
  lua_setmetatable(state: State, index: number): number;
  luaL_ref(state: State, index: number): number;
  luaL_unref(state: State, index: number, ref: number): void;

  luaL_loadbuffer(state: State, source: Pointer, length: number, name: Pointer): number;
  lua_call(state: State, args: number, results: number): void;
  lua_pcall(state: State, args: number, results: number, handler: number): number;
  lua_getstack(state: State, level: number, debug: Pointer): number;
  lua_getinfo(state: State, what: Pointer, debug: Pointer): number;

  lua_error(state: State): never;
  luaL_argerror(state: State, argument: number, message: Pointer): never;
  luaL_where(state: State, level: number): void;
  luaL_checktype(state: State, argument: number, type: number): void;
  luaL_checknumber(state: State, argument: number): number;
  luaL_checklstring(state: State, argument: number, length: Pointer): Pointer;
}

/** What the C code asks of its host. Any of these may throw, which leaves the instance unusable. */
export interface LuaImports {
  /** Calls a function of the table, and catches a `longjmp` out of it. */
  invoke(tableIndex: number, first: number, second: number): void;
  longjmp(): never;
  copy(target: Pointer, source: Pointer, size: number): void;
  growMemory(sizeBytes: number): void;
  /** Returns how many turns of loops may run before it is called again. */
  refuel(): number;
}

/** Node's types leave WebAssembly out. */
declare const WebAssembly: {
  compile(binary: Buffer): Promise<object>;
  Module: { imports(module: object): { module: string; name: string }[] };
  Instance: new (module: object, imports: object) => { exports: unknown };
  RuntimeError: ErrorConstructor;
};

/** An import of the right type that only the `os` library calls, and that library is never opened. */
const REFUEL_IMPORT = '_emscripten_get_now_is_monotonic';

/** `(module (import "m" "f" (func (param i32) (result i32))) (export "f" (func 0)))` */
const REEXPORT = Buffer.from('0061736d01000000' + '01060160017f017f' + '020701016d01660000' + '07050101660000', 'hex');

/** In `luaD_precall`: the load of `p->maxstacksize`, and then its comparison with the room on the stack. */
const STACK_CHECK = Buffer.from('220b2d004b' + '22064104744c', 'hex');
/** The same, with `p->numparams` added. */
const MENDED_STACK_CHECK = Buffer.from('220b2d004b' + '200b2d00496a' + '22064104744c', 'hex');

/** Lua 5.1.5 makes too little room for a vararg function that is given few arguments (CVE-2014-5461). */
function mendStackCheck(code: Buffer): Buffer {
  const at = code.indexOf(STACK_CHECK);
  return at < 0
    ? code
    : Buffer.concat([code.subarray(0, at), MENDED_STACK_CHECK, code.subarray(at + STACK_CHECK.length)]);
}

/** Lua 5.1 as compiled code, with no state. It is used without its package's glue, which would offer it files. */
export class LuaModule {
  static #loading: Promise<LuaModule> | undefined;
  readonly #lua: object;
  readonly #reexport: object;

  /** Compiles once per process. */
  static load(): Promise<LuaModule> {
    return (LuaModule.#loading ??= LuaModule.#compile());
  }

  static async #compile(): Promise<LuaModule> {
    const binary = await readFile(createRequire(import.meta.url).resolve('wasmoon-lua5.1/dist/liblua5.1.wasm'));
    assert(binary.includes(STACK_CHECK), 'this is the build of Lua that package.json pins');
    const lua = await WebAssembly.compile(meterLoops(binary, REFUEL_IMPORT, mendStackCheck));
    return new LuaModule(lua, await WebAssembly.compile(REEXPORT));
  }

  private constructor(lua: object, reexport: object) {
    this.#lua = lua;
    this.#reexport = reexport;
  }

  /** A new instance with a memory of its own. Every system call that it could make traps. */
  instantiate(host: LuaImports): LuaApi {
    const provided: Record<string, unknown> = {
      invoke_vii: host.invoke.bind(host),
      _emscripten_throw_longjmp: host.longjmp.bind(host),
      emscripten_memcpy_js: host.copy.bind(host),
      emscripten_resize_heap: (sizeBytes: number) => {
        host.growMemory(sizeBytes >>> 0);
        return 1;
      },
      [REFUEL_IMPORT]: host.refuel.bind(host),
      // The C library reads its environment as it starts. New memory is zero, which says that there is none.
      environ_sizes_get: () => 0,
      environ_get: () => 0,
    };
    const imports: Record<string, Record<string, unknown>> = {};
    for (const { module, name } of WebAssembly.Module.imports(this.#lua)) {
      (imports[module] ??= {})[name] =
        provided[name] ??
        ((): never => {
          throw new WebAssembly.RuntimeError(`the sandbox has no ${name}`);
        });
    }
    return new WebAssembly.Instance(this.#lua, imports).exports as LuaApi;
  }

  /** `implementation` as a WebAssembly function, which is all that a function table accepts. */
  exported(implementation: CFunction): unknown {
    return (new WebAssembly.Instance(this.#reexport, { m: { f: implementation } }).exports as { f: unknown }).f;
  }
}

/** Whether C code crashed or ran out of native stack. */
export function isTrap(thrown: unknown): thrown is Error {
  return (
    thrown instanceof WebAssembly.RuntimeError ||
    (thrown instanceof RangeError && thrown.message.includes('call stack'))
  );
}
