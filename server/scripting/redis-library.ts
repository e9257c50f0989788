import { hash } from 'node:crypto';
import { bytesOf } from '../host/bytes.ts';
import { escapeControls } from '../host/control-characters.ts';
import type { Log } from '../host/host.ts';
import { Abort, type Protocol, type Reply, ReplyError } from '../resp/reply.ts';
import { type Lua, type Native, NUMBER, STRING } from './lua.ts';
import { formatNumber } from './numbers.ts';
import { pushErrorTable, ReplyToLua } from './reply-to-lua.ts';

/** The database, as a running script sees it. */
export interface ScriptHost {
  /** Runs a command. A `ReplyError` is its answer; any other exception, and `Abort`, ends the script at once. */
  call(args: readonly Buffer[], reply: Reply, readOnly: boolean): void;
  /** Whether the user may run a command, or undefined if there is no such command. */
  permits(args: readonly Buffer[]): boolean | undefined;
  /** Uniform in [0, 1). */
  random(): number;
}

/** The levels of `redis.log`, from `LOG_DEBUG` to `LOG_WARNING`. */
const LOG_LEVELS = ['debug', 'debug', 'info', 'warn'] as const;
const MAX_LOG_CHARACTERS = 1024;
const REPL_ALL = 3;

export function sha1Hex(bytes: Buffer): string {
  return hash('sha1', bytes, 'hex');
}

/** Raises `{ err = 'ERR message' }`. */
export function raiseError(lua: Lua, message: string): never {
  pushErrorTable(lua, `ERR ${message}`);
  return lua.raise();
}

/** The functions of the `redis` table. */
export class RedisLibrary {
  readonly #lua: Lua;
  readonly #host: ScriptHost;
  readonly #log: Log;
  readonly #reply: ReplyToLua;
  #readOnly = false;

  constructor(lua: Lua, host: ScriptHost, log: Log) {
    this.#lua = lua;
    this.#host = host;
    this.#log = log;
    this.#reply = new ReplyToLua(lua);
  }

  /** The protocol in which the script gets its commands' replies. */
  get protocol(): Protocol {
    return this.#reply.protocol;
  }

  begin(readOnly: boolean): void {
    this.#readOnly = readOnly;
    this.#reply.protocol = 2;
  }

  /** Pushes a table of what even a library that is being loaded may use. */
  pushForLoading(): void {
    this.#lua.pushTable();
    this.#lua.define({
      log: () => this.#writeLog(),
      LOG_DEBUG: 0,
      LOG_VERBOSE: 1,
      LOG_NOTICE: 2,
      LOG_WARNING: 3,
      REDIS_VERSION: '7.0.15',
      REDIS_VERSION_NUM: 0x07000f,
    });
  }

  pushForFunctions(): void {
    const lua = this.#lua;
    this.pushForLoading();
    lua.define({
      call: () => (this.#call() ? 1 : lua.raise()),
      pcall: () => {
        this.#call();
        return 1;
      },
      setresp: () => this.#setProtocol(),
      sha1hex: () => {
        if (lua.top() !== 1) raiseError(lua, 'wrong number of arguments');
        lua.pushText(sha1Hex(lua.bytes(1)));
        return 1;
      },
      status_reply: this.#ofOneString(() => {
        lua.pushTable(0, 1);
        lua.insert(1);
        lua.setField(1, 'ok');
      }),
      error_reply: this.#ofOneString(() => pushErrorTable(lua, lua.cText(1).replace(/^-/, ''))),
      acl_check_cmd: () => this.#checkPermission(),
      set_repl: () => this.#setReplication(),
      REPL_NONE: 0,
      REPL_AOF: 1,
      REPL_SLAVE: 2,
      REPL_REPLICA: 2,
      REPL_ALL,
    });
  }

  pushForScripts(): void {
    const lua = this.#lua;
    const answer =
      (value: boolean): Native =>
      () => {
        lua.pushBoolean(value);
        return 1;
      };
    this.pushForFunctions();
    // Effects are what is replicated in any case, and the other two are as in Redis outside its debugger.
    lua.define({ replicate_commands: answer(true), breakpoint: answer(false), debug: () => 0 });
  }

  /** Pushes the reply of the command that the arguments spell. False if it is an error. */
  #call(): boolean {
    const reply = this.#reply;
    reply.begin();
    try {
      this.#host.call(this.#command(), reply, this.#readOnly);
    } catch (thrown) {
      if (!(thrown instanceof ReplyError) || thrown instanceof Abort) throw thrown;
      this.#lua.setTop(0);
      reply.begin();
      reply.error(thrown.message);
    }
    this.#lua.machine.budget.checkTime();
    return !reply.failed;
  }

  /** Pops the arguments. */
  #command(): Buffer[] {
    const lua = this.#lua;
    const count = lua.top();
    if (count === 0) throw new ReplyError('ERR Please specify at least one argument for this redis lib call');
    const args = new Array<Buffer>(count);
    let sizeBytes = 0;
    for (let i = 0; i < count; i++) {
      const type = lua.type(i + 1);
      if (type === STRING) args[i] = lua.bytes(i + 1);
      // Lua's own conversion would keep only 14 digits.
      else if (type === NUMBER) args[i] = bytesOf(formatNumber(lua, lua.number(i + 1), 17));
      else throw new ReplyError('ERR Lua redis lib command arguments must be strings or integers');
      // One string can be passed thousands of times, and each is a copy.
      lua.machine.budget.checkMemory((sizeBytes += args[i].length));
    }
    lua.setTop(0);
    return args;
  }

  #checkPermission(): number {
    const lua = this.#lua;
    let permitted: boolean | undefined;
    try {
      permitted = this.#host.permits(this.#command());
    } catch (thrown) {
      if (!(thrown instanceof ReplyError) || thrown instanceof Abort) throw thrown;
      pushErrorTable(lua, thrown.message);
      lua.raise();
    }
    lua.pushBoolean(permitted ?? raiseError(lua, 'Invalid command passed to redis.acl_check_cmd()'));
    return 1;
  }

  #ofOneString(push: () => void): Native {
    return () => {
      if (this.#lua.top() === 1 && this.#lua.type(1) === STRING) push();
      else pushErrorTable(this.#lua, 'ERR wrong number or type of arguments');
      return 1;
    };
  }

  #setProtocol(): number {
    const lua = this.#lua;
    if (lua.top() !== 1) raiseError(lua, 'redis.setresp() requires one argument.');
    const protocol = Math.trunc(lua.number(1));
    if (protocol !== 2 && protocol !== 3) raiseError(lua, 'RESP version must be 2 or 3.');
    this.#reply.protocol = protocol;
    return 0;
  }

  /** The flags are checked and then ignored: every write is replicated and durable. */
  #setReplication(): number {
    const lua = this.#lua;
    if (lua.top() !== 1) raiseError(lua, 'redis.set_repl() requires two arguments.');
    if ((lua.number(1) & ~REPL_ALL) !== 0) {
      raiseError(lua, 'Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.');
    }
    return 0;
  }

  #writeLog(): number {
    const lua = this.#lua;
    const count = lua.top();
    if (count < 2) raiseError(lua, 'redis.log() requires two arguments or more.');
    if (!lua.isNumber(1)) raiseError(lua, 'First argument must be a number (log level).');
    const level = LOG_LEVELS[Math.trunc(lua.number(1))] ?? raiseError(lua, 'Invalid debug level.');
    let text = '';
    for (let argument = 2; argument <= count && text.length < MAX_LOG_CHARACTERS; argument++) {
      if (lua.isString(argument)) text += (argument > 2 ? ' ' : '') + lua.text(argument);
    }
    const message = Buffer.from(text.slice(0, MAX_LOG_CHARACTERS), 'latin1').toString();
    this.#log[level]({ from: 'script' }, escapeControls(message));
    lua.machine.budget.checkTime();
    return 0;
  }
}
