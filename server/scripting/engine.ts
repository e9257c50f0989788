import type { Log } from '../host/host.ts';
import { MIB } from '../host/limits.ts';
import { Abort, ReplyError } from '../resp/reply.ts';
import { Budget, type ScriptLimits } from './budget.ts';
import { Interpreter } from './interpreter.ts';
import { isTrap, type LuaModule } from './lua-module.ts';
import type { ScriptHost } from './redis-library.ts';

/** WebAssembly never gives memory back, so an interpreter that a script has made larger than this is replaced. */
const MAX_IDLE_HEAP_BYTES = 96 * MIB;

/** A member's Lua. It makes an interpreter when one is first needed, and replaces one that a script has spoiled. */
export class Engine {
  readonly #module: LuaModule;
  readonly #budget: Budget;
  readonly #host: ScriptHost;
  readonly #log: Log;
  #interpreter: Interpreter | undefined;

  constructor(module: LuaModule, limits: ScriptLimits, host: ScriptHost, log: Log) {
    this.#module = module;
    this.#budget = new Budget(limits);
    this.#host = host;
    this.#log = log;
  }

  /** Runs `work` within the limits of `attempt`. Whatever the host throws comes out unchanged. */
  run<Result>(attempt: number, work: (interpreter: Interpreter) => Result): Result {
    this.#budget.start(attempt);
    const interpreter = (this.#interpreter ??= new Interpreter(this.#module, this.#budget, this.#host, this.#log));
    try {
      return work(interpreter);
    } catch (thrown) {
      if (thrown instanceof Abort || isTrap(thrown)) {
        // These can come from the middle of the allocator or the collector, so nothing in the heap can be trusted.
        this.#interpreter = undefined;
        const stop =
          thrown instanceof Abort ? thrown : new Abort(`ERR Script failed and was undone: ${thrown.message}`);
        this.#log.warn({ reason: stop.message }, 'stopped a script');
        throw stop;
      }
      if (!(thrown instanceof ReplyError)) this.#recover(interpreter);
      throw thrown;
    } finally {
      if (interpreter.heapBytes > MAX_IDLE_HEAP_BYTES) this.#interpreter = undefined;
    }
  }

  #recover(interpreter: Interpreter): void {
    // Recovery allocates, and so may itself meet a limit.
    this.#interpreter = undefined;
    interpreter.recover();
    this.#interpreter = interpreter;
  }
}
