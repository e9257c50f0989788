import { pushBit } from './bit.ts';
import { ByteSink } from './byte-sink.ts';
import { Cjson } from './cjson.ts';
import { pushCmsgpack } from './cmsgpack.ts';
import { loadPieces, loadString } from './loading.ts';
import type { State } from './lua-module.ts';
import { GLOBALS, type Handle, type Lua, type Native, TABLE } from './lua.ts';
import { MathRandom } from './math-random.ts';
import { wideFormat, widePositions, wideToNumber } from './numbers.ts';
import { ReadonlyViews } from './readonly-views.ts';
import { pushStruct } from './struct.ts';

/** All that a script sees of Lua's own globals. The `io`, `os`, `package` and `debug` libraries are never opened. */
const COMMON_GLOBALS = [
  ...['assert', 'collectgarbage', 'error', 'gcinfo', 'getmetatable', 'ipairs', 'load', 'loadstring', 'next', 'pairs'],
  ...['pcall', 'rawequal', 'rawget', 'rawset', 'select', 'setmetatable', 'tonumber', 'tostring', 'type', 'unpack'],
  ...['xpcall', '_VERSION'],
];
const LIBRARIES = ['coroutine', 'math', 'string', 'table', 'bit', 'cjson', 'cmsgpack', 'struct'];

/** How many values a C function's stack holds. */
const MAX_RESULTS = 8000;

/** Arguments of `lua_gc`, and Lua's default for both of the collector's settings. */
const GC_RESTART = 1;
const GC_SET_PAUSE = 6;
const GC_SET_STEP = 7;
const GC_DEFAULT_PERCENT = 200;

/**
 * What scripts can reach. Every function has the same read-only view as its globals, and the view shows whichever
 * environment has been entered. Nothing in it can be changed for longer than one run.
 */
export class Sandbox {
  readonly #lua: Lua;
  readonly #views: ReadonlyViews;
  readonly #cjson: Cjson;
  readonly #random: MathRandom;
  /** The globals as Lua's libraries left them, which environments choose from. */
  readonly #stock: Handle;
  readonly #missingGlobal: number;
  readonly #mainState: State;
  readonly #builtinToString: Handle;
  #entered: Handle | undefined;
  #thread: Handle | undefined;
  #threadState: State = 0;
  #collectorTouched = false;

  constructor(lua: Lua, entropy: () => number) {
    const { api } = lua.machine;
    const state = (lua.machine.state = this.#mainState = api.luaL_newstate());
    api.luaopen_base(state);
    api.luaopen_math(state);
    api.luaopen_string(state);
    api.luaopen_table(state);
    lua.setTop(0);

    const sink = new ByteSink(lua);
    this.#lua = lua;
    this.#views = new ReadonlyViews(lua);
    this.#cjson = new Cjson(lua, sink);
    this.#random = new MathRandom(lua, entropy);
    this.#missingGlobal = lua.machine.addFunction(() => this.#failMissingGlobal());
    lua.pushField(GLOBALS, 'tostring');
    this.#builtinToString = lua.keep();

    lua.pushCopy(GLOBALS);
    this.#adaptBase();
    this.#adaptLibraries();
    this.#addLibraries(sink);
    this.#stock = lua.keep();
    lua.pushTable();
    this.#views.protect();
    lua.replace(GLOBALS);
    this.#protectStrings();
    this.replaceThread();
  }

  /**
   * Pops a table into a new environment, as `redis`. A bare environment has nothing else.
   * The handle is that of the table of globals, which the caller may add to.
   */
  addEnvironment(bare: boolean): Handle {
    const lua = this.#lua;
    if (bare) this.#failOnMissingFields();
    this.#views.protect();
    lua.pushTable();
    lua.insert(-2);
    lua.setField(-2, 'redis');
    if (!bare) {
      lua.pushKept(this.#stock);
      for (const name of [...COMMON_GLOBALS, ...LIBRARIES]) {
        lua.pushField(-1, name);
        lua.setField(-3, name);
      }
      lua.pop();
      lua.pushCopy(GLOBALS);
      lua.setField(-2, '_G');
    }
    this.#failOnMissingFields();
    return lua.keep();
  }

  /** Starts a run, with whatever the last one set put back. */
  enter(environment: Handle): void {
    const lua = this.#lua;
    if (environment !== this.#entered) {
      lua.pushCopy(GLOBALS);
      this.#views.show(environment);
      lua.pop();
      this.#entered = environment;
    }
    this.#cjson.reset();
    this.#random.reset();
    if (this.#collectorTouched) {
      const { api, state } = lua.machine;
      api.lua_gc(state, GC_SET_PAUSE, GC_DEFAULT_PERCENT);
      api.lua_gc(state, GC_SET_STEP, GC_DEFAULT_PERCENT);
      api.lua_gc(state, GC_RESTART, 0);
      this.#collectorTouched = false;
    }
  }

  /**
   * Recovers from an exception that a native threw through Lua's frames. In Lua 5.1 all the state of a call belongs to
   * its thread, so scripts run on one that can be left to the garbage collector.
   */
  replaceThread(): void {
    const lua = this.#lua;
    const { machine } = lua;
    machine.resetStack();
    machine.state = this.#mainState;
    if (this.#thread !== undefined) lua.release(this.#thread);
    this.#threadState = machine.api.lua_newthread(this.#mainState);
    this.#thread = lua.keep();
    machine.state = this.#threadState;
  }

  /** What `tostring` makes of a value, up to its first zero byte. */
  describe(index: number): string {
    const lua = this.#lua;
    lua.pushCopy(index);
    lua.pushKept(this.#builtinToString);
    lua.insert(-2);
    lua.call(1, 1);
    const text = lua.cText(-1);
    lua.pop();
    return text;
  }

  #adaptBase(): void {
    const lua = this.#lua;
    const views = this.#views;
    lua.pushField(-1, 'next');
    const builtinNext = lua.keep();
    this.#wrap('next', (builtin) => views.reading(builtin));
    lua.pushField(-1, 'next');
    const viewNext = lua.keep();
    lua.define({
      pairs: views.pairs(builtinNext, viewNext),
      load: () => loadPieces(lua),
      loadstring: () => loadString(lua),
    });
    this.#wrap('rawget', (builtin) => views.reading(builtin));
    this.#wrap('rawset', (builtin) => views.writing(builtin));
    this.#wrap('setmetatable', (builtin) => views.writing(builtin));
    this.#wrap('tonumber', (builtin) => wideToNumber(lua, builtin));
    // The builtin's own check is lost to an integer overflow, after which it writes far beyond the stack.
    this.#wrap('unpack', (builtin) => () => {
      if (lua.top() > 1 && lua.type(1) === TABLE) {
        const first = lua.checkInteger(2, 1);
        if (lua.checkInteger(3, lua.length(1)) - first >= MAX_RESULTS) lua.fail('too many results to unpack');
      }
      return builtin();
    });
    this.#wrap('collectgarbage', (builtin) => () => {
      this.#collectorTouched = true;
      return builtin();
    });
    // Errors of `redis.call` are tables, but scripts that catch them with `pcall` expect a string.
    this.#wrap('pcall', (builtin) => () => {
      const results = builtin();
      if (lua.boolean(1) || lua.type(2) !== TABLE) return results;
      lua.pushField(2, 'err');
      if (lua.isString(-1)) lua.replace(2);
      else lua.pop();
      return results;
    });
  }

  #adaptLibraries(): void {
    const lua = this.#lua;
    lua.pushField(-1, 'string');
    lua.pushNil();
    lua.setField(-2, 'dump');
    this.#wrap('format', (builtin) => wideFormat(lua, builtin));
    for (const name of ['byte', 'sub']) this.#wrap(name, (builtin) => widePositions(lua, builtin, 2, 3));
    for (const name of ['find', 'match']) this.#wrap(name, (builtin) => widePositions(lua, builtin, 3, 3));

    lua.pushField(-2, 'table');
    this.#wrap('insert', (builtin) => this.#views.writing(builtin));

    lua.pushField(-3, 'math');
    this.#random.define();

    lua.pushField(-4, 'coroutine');
    this.#wrap('running', (builtin) => () => {
      if (lua.machine.state !== this.#threadState) return builtin();
      lua.pushNil();
      return 1;
    });
    lua.pop(4);
  }

  #addLibraries(sink: ByteSink): void {
    const lua = this.#lua;
    pushBit(lua);
    lua.setField(-2, 'bit');
    this.#cjson.push();
    lua.setField(-2, 'cjson');
    pushCmsgpack(lua, sink);
    lua.setField(-2, 'cmsgpack');
    pushStruct(lua, sink);
    lua.setField(-2, 'struct');
    for (const name of LIBRARIES) {
      lua.pushField(-1, name);
      this.#views.protect();
      lua.setField(-2, name);
    }
  }

  /** All strings share a metatable, which leads to the string library. `getmetatable` gets a view instead. */
  #protectStrings(): void {
    const lua = this.#lua;
    lua.pushKept(this.#stock);
    lua.pushName('');
    lua.pushMetatable(-1);
    lua.pushTable();
    lua.pushField(-4, 'string');
    lua.setField(-2, '__index');
    this.#views.protect();
    lua.setField(-2, '__metatable');
    lua.pop(3);
  }

  /** Replaces a C function in the table on top. It must have no upvalues, since it will see those of its wrapper. */
  #wrap(name: string, wrapper: (builtin: Native) => Native): void {
    const lua = this.#lua;
    lua.pushField(-1, name);
    const builtin = lua.builtin(-1);
    lua.pop();
    lua.define({ [name]: wrapper(builtin) });
  }

  /** Makes it an error to read a field that the table on top lacks. */
  #failOnMissingFields(): void {
    const lua = this.#lua;
    lua.pushTable();
    lua.pushClosure(this.#missingGlobal, 0);
    lua.setField(-2, '__index');
    lua.setMetatable(-2);
  }

  #failMissingGlobal(): never {
    const lua = this.#lua;
    if (!lua.isString(2)) lua.fail('Second argument to luaProtectedTableError must be a string or number');
    return lua.fail(`Script attempted to access nonexistent global variable '${lua.cText(2)}'`);
  }
}
