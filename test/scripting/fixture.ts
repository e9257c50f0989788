import type { Log } from '../../server/host/host.ts';
import { MIB } from '../../server/host/limits.ts';
import { encodeReply } from '../../server/resp/reply-writer.ts';
import { type Protocol, type Reply, ReplyError } from '../../server/resp/reply.ts';
import type { ScriptLimits } from '../../server/scripting/budget.ts';
import { Engine } from '../../server/scripting/engine.ts';
import { LuaModule } from '../../server/scripting/lua-module.ts';
import { sha1Hex } from '../../server/scripting/redis-library.ts';
import { decodeReply, type Decoded } from '../support/raw-client.ts';

const module = await LuaModule.load();

/** One member's Lua, without a database: `onCall` answers `redis.call`. Strings are Latin-1. */
export class Scripts {
  /** By default it echoes the command. */
  onCall = (args: string[], reply: Reply): void => {
    reply.array(args.length);
    for (const arg of args) reply.bulk(arg);
  };
  protocol: Protocol = 2;
  compilations = 0;
  readonly logged: string[] = [];
  readonly #engine: Engine;
  #attempts = 0;

  constructor(limits: Partial<ScriptLimits> = {}) {
    const write = (level: string) => (_fields: object, message: string) => this.logged.push(`${level}: ${message}`);
    const log: Log = { debug: write('debug'), info: write('info'), warn: write('warn'), error: write('error') };
    const host = {
      call: (args: readonly Buffer[], reply: Reply) =>
        this.onCall(
          args.map((arg) => arg.toString('latin1')),
          reply,
        ),
      permits: () => true,
      random: Math.random,
    };
    this.#engine = new Engine(module, { timeLimitMs: 60_000, memoryLimitBytes: 256 * MIB, ...limits }, host, log);
  }

  /** The bytes of the script's reply. Whatever ends the script is thrown. */
  raw(source: string, args: readonly string[] = [], attempt = ++this.#attempts): string {
    const code = Buffer.from(source, 'latin1');
    const sha = sha1Hex(code);
    return encodeReply(this.protocol, (reply) =>
      this.#engine.run(attempt, (interpreter) => {
        if (!interpreter.hasScript(sha)) {
          this.compilations++;
          interpreter.addScript(sha, code);
        }
        interpreter.runScript(sha, invocation(args, reply));
      }),
    ).toString('latin1');
  }

  value(source: string, ...args: string[]): Decoded {
    return decodeReply(Buffer.from(this.raw(source, args), 'latin1'));
  }

  /** The string that the script returns, whatever its bytes. */
  string(source: string, ...args: string[]): string {
    return /^\$\d+\r\n(.*)\r\n$/s.exec(this.raw(source, args))![1];
  }

  /** The message of the error that the script ends with, without the part that names the script. */
  failure(source: string): string {
    try {
      return `no error, but ${this.raw(source)}`;
    } catch (thrown) {
      if (!(thrown instanceof ReplyError)) throw thrown;
      return thrown.message.replace(/ script: \w{40}, on @user_script:\d+\.$/, '');
    }
  }

  callFunction(library: string, name: string, ...args: string[]): Decoded {
    const code = Buffer.from(library, 'latin1');
    const sha = sha1Hex(code);
    const bytes = encodeReply(2, (reply) =>
      this.#engine.run(++this.#attempts, (interpreter) => {
        if (!interpreter.hasLibrary(sha)) interpreter.addLibrary(sha, code);
        interpreter.runFunction(sha, name, invocation(args, reply));
      }),
    );
    return decodeReply(bytes);
  }
}

function invocation(args: readonly string[], reply: Reply) {
  return { args: ['', '', '0', ...args].map((arg) => Buffer.from(arg, 'latin1')), keyCount: 0, readOnly: false, reply };
}
