import { assert } from '../host/assert.ts';
import type { Log } from '../host/host.ts';
import { MIB } from '../host/limits.ts';
import { type Reply, ReplyError } from '../resp/reply.ts';
import type { Budget } from './budget.ts';
import type { LuaModule } from './lua-module.ts';
import { LuaToReply } from './lua-to-reply.ts';
import { type Handle, Lua, TABLE } from './lua.ts';
import { Machine } from './machine.ts';
import { raiseError, RedisLibrary, type ScriptHost } from './redis-library.ts';
import { type FunctionInfo, registerFunction } from './registration.ts';
import { Sandbox } from './sandbox.ts';
import { codeOf, type ScriptFlag, scriptFlags } from './shebang.ts';

/** Beyond either bound, the code that was compiled first is dropped. It is compiled again when it is next needed. */
const MAX_COMPILED_CHUNKS = 2000;
const MAX_COMPILED_SOURCE_BYTES = 8 * MIB;

/** Sets a library's SHA-1 apart from that of the same text sent as a script. */
const LIBRARY = 'library ';

/** Where the error handler is on the stack during a run. */
const HANDLER = 1;

/** One EVAL or FCALL. Its keys are `args` from `FIRST_KEY` on, and its other arguments follow them. */
export interface Invocation {
  readonly args: readonly Buffer[];
  readonly keyCount: number;
  /** True of the `_RO` commands. */
  readonly readOnly: boolean;
  readonly reply: Reply;
}
export const FIRST_KEY = 3;

interface Chunk {
  readonly code: Handle;
  readonly sourceBytes: number;
  /** Of a script with a shebang. */
  readonly flags: readonly ScriptFlag[] | undefined;
  /** Of a library that has been run: its functions, and a Lua table of their callbacks, both by lower-case name. */
  library: { readonly functions: Map<string, FunctionInfo>; readonly callbacks: Handle } | undefined;
}

/**
 * One Lua state and the code that has been compiled in it, by SHA-1.
 *
 * Methods throw `ReplyError` with the stack in order. After any other exception, call `recover` or drop the interpreter.
 */
export class Interpreter {
  readonly #lua: Lua;
  readonly #sandbox: Sandbox;
  readonly #redis: RedisLibrary;
  readonly #result: LuaToReply;
  readonly #scriptGlobals: Handle;
  readonly #functionGlobals: Handle;
  readonly #loadingGlobals: Handle;
  readonly #handler: Handle;
  readonly #chunks = new Map<string, Chunk>();
  #sourceBytes = 0;
  /** The library that is being loaded or called. */
  #active: Chunk | undefined;
  #loading = false;
  /** Where the error that ended the run was raised. */
  #errorPosition: string | undefined;

  constructor(module: LuaModule, budget: Budget, host: ScriptHost, log: Log) {
    const lua = (this.#lua = new Lua(new Machine(module, budget)));
    this.#sandbox = new Sandbox(lua, () => host.random());
    this.#redis = new RedisLibrary(lua, host, log);
    this.#result = new LuaToReply(lua);

    this.#redis.pushForScripts();
    this.#scriptGlobals = this.#sandbox.addEnvironment(false);
    this.#redis.pushForFunctions();
    this.#functionGlobals = this.#sandbox.addEnvironment(false);
    this.#redis.pushForLoading();
    lua.define({ register_function: () => this.#register() });
    this.#loadingGlobals = this.#sandbox.addEnvironment(true);
    lua.pushNative(() => this.#handleError());
    this.#handler = lua.keep();
  }

  /** The size of the heap, which never shrinks. */
  get heapBytes(): number {
    return this.#lua.machine.heap.length;
  }

  hasScript(sha: string): boolean {
    return this.#chunks.has(sha);
  }

  hasLibrary(sha: string): boolean {
    return this.#chunks.has(LIBRARY + sha);
  }

  addScript(sha: string, source: Buffer): void {
    this.#compile(sha, source, scriptFlags(source), '@user_script', 'ERR Error compiling script (new function)');
  }

  addLibrary(sha: string, source: Buffer): void {
    this.#compile(LIBRARY + sha, source, undefined, '@user_function', 'ERR Error compiling function');
  }

  runScript(sha: string, invocation: Invocation): void {
    const lua = this.#lua;
    const { code, flags } = this.#chunk(sha);
    this.#begin(this.#scriptGlobals, flags, invocation);
    lua.pushKept(this.#scriptGlobals);
    this.#pushArguments(invocation);
    lua.setField(-3, 'ARGV');
    lua.setField(-2, 'KEYS');
    lua.pushKept(code);
    this.#finish(0, sha, invocation.reply);
  }

  /** Runs a library's top level afresh, and returns the functions that it registers. */
  loadLibrary(sha: string): FunctionInfo[] {
    return [...this.#load(this.#chunk(LIBRARY + sha)).functions.values()];
  }

  /** `key` is the function's name in lower case. */
  runFunction(sha: string, key: string, invocation: Invocation): void {
    const lua = this.#lua;
    const chunk = this.#chunk(LIBRARY + sha);
    const { functions, callbacks } = chunk.library ?? this.#load(chunk);
    const info = functions.get(key);
    if (info === undefined) throw new ReplyError('ERR Function not found');
    this.#begin(this.#functionGlobals, info.flags, invocation);
    this.#active = chunk;
    lua.pushKept(callbacks);
    lua.pushText(key);
    lua.pushValueOfKey(-2);
    this.#pushArguments(invocation);
    this.#finish(2, info.name, invocation.reply);
  }

  /** Makes the interpreter usable again after the host threw through a script. */
  recover(): void {
    this.#sandbox.replaceThread();
    // The run is being undone, and so must be what it did to its library's variables.
    if (this.#active !== undefined) this.#unload(this.#active);
    this.#active = undefined;
    this.#loading = false;
  }

  #chunk(name: string): Chunk {
    const chunk = this.#chunks.get(name);
    assert(chunk !== undefined, 'code is compiled before it is run');
    return chunk;
  }

  #compile(name: string, source: Buffer, flags: Chunk['flags'], chunkName: string, failure: string): void {
    const lua = this.#lua;
    for (const [oldest, chunk] of this.#chunks) {
      const fits = this.#sourceBytes + source.length <= MAX_COMPILED_SOURCE_BYTES;
      if (fits && this.#chunks.size < MAX_COMPILED_CHUNKS) break;
      this.#unload(chunk);
      lua.release(chunk.code);
      this.#chunks.delete(oldest);
      this.#sourceBytes -= chunk.sourceBytes;
    }
    lua.pushBytes(codeOf(source));
    lua.pushName(chunkName);
    if (!lua.compile(1, 2)) this.#fail(`${failure}: ${lua.cText(-1)}`);
    this.#chunks.set(name, { code: lua.keep(), sourceBytes: source.length, flags, library: undefined });
    this.#sourceBytes += source.length;
    lua.setTop(0);
  }

  #load(chunk: Chunk): NonNullable<Chunk['library']> {
    const lua = this.#lua;
    this.#unload(chunk);
    this.#sandbox.enter(this.#loadingGlobals);
    lua.pushTable();
    const library = (chunk.library = { functions: new Map<string, FunctionInfo>(), callbacks: lua.keep() });
    this.#active = chunk;
    this.#loading = true;
    lua.pushKept(this.#handler);
    lua.pushKept(chunk.code);
    const loaded = lua.protectedCall(0, 0, HANDLER);
    this.#active = undefined;
    this.#loading = false;
    if (!loaded) {
      this.#unload(chunk);
      this.#fail(`ERR Error registering functions: ${this.#errorText()}`);
    }
    lua.setTop(0);
    return library;
  }

  #unload(chunk: Chunk): void {
    if (chunk.library !== undefined) this.#lua.release(chunk.library.callbacks);
    chunk.library = undefined;
  }

  #register(): number {
    const lua = this.#lua;
    const library = this.#loading ? this.#active?.library : undefined;
    if (library === undefined) raiseError(lua, 'redis.register_function can only be called on FUNCTION LOAD command');
    const key = registerFunction(lua, library.functions);
    lua.pushKept(library.callbacks);
    lua.pushText(key);
    lua.pushCopy(-3);
    lua.setPair(-3);
    return 0;
  }

  #begin(globals: Handle, flags: Chunk['flags'], { readOnly }: Invocation): void {
    const noWrites = flags?.includes('no-writes');
    if (readOnly && noWrites === false) {
      throw new ReplyError('ERR Can not execute a script with write flag using *_ro command.');
    }
    this.#errorPosition = undefined;
    this.#sandbox.enter(globals);
    this.#redis.begin(readOnly || noWrites === true);
    this.#lua.pushKept(this.#handler);
  }

  /** Pushes a table of the keys and a table of the other arguments. */
  #pushArguments({ args, keyCount }: Invocation): void {
    this.#pushStrings(args, FIRST_KEY, FIRST_KEY + keyCount);
    this.#pushStrings(args, FIRST_KEY + keyCount, args.length);
  }

  #pushStrings(strings: readonly Buffer[], start: number, end: number): void {
    const lua = this.#lua;
    lua.pushTable(end - start);
    for (let i = start; i < end; i++) {
      lua.pushBytes(strings[i]);
      lua.setElement(-2, i - start + 1);
    }
  }

  /** Calls the function under the top `argumentCount` values, and answers with its result. */
  #finish(argumentCount: number, name: string, reply: Reply): void {
    const lua = this.#lua;
    const returned = lua.protectedCall(argumentCount, 1, HANDLER);
    this.#active = undefined;
    if (!returned) {
      const where = this.#errorPosition === undefined ? '' : ` script: ${name}, on ${this.#errorPosition}.`;
      this.#fail(this.#errorText() + where);
    }
    this.#result.write(reply, this.#redis.protocol);
    lua.setTop(0);
  }

  /** Lua calls this where an error is raised, while the frames that led there still exist. */
  #handleError(): number {
    const lua = this.#lua;
    const raiser = lua.frame(1);
    this.#errorPosition = (raiser?.isLua === false ? lua.frame(2) : raiser)?.position;
    if (lua.type(1) !== TABLE) lua.pushText(this.#sandbox.describe(1));
    return 1;
  }

  #errorText(): string {
    const lua = this.#lua;
    if (lua.type(-1) !== TABLE) return `ERR ${lua.cText(-1)}`;
    lua.pushField(-1, 'err');
    return lua.isString(-1) ? lua.cText(-1) : 'ERR unknown error';
  }

  #fail(message: string): never {
    this.#lua.setTop(0);
    throw new ReplyError(message);
  }
}
