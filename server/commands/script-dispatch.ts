import { assert } from '../host/assert.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import { type Reply, ReplyError } from '../resp/reply.ts';
import type { Engine } from '../scripting/engine.ts';
import type { Interpreter } from '../scripting/interpreter.ts';
import type { ScriptHost } from '../scripting/redis-library.ts';
import { isWord } from './arguments.ts';
import { CommandTable, fitsArity } from './command-table.ts';
import type { CommandSpec, DataCommand } from './command.ts';

/** Runs the commands that scripts call. */
export class ScriptDispatch implements ScriptHost {
  #callable = new CommandTable<DataCommand>([]);
  #others = new CommandTable<CommandSpec>([]);
  #keyspace: Keyspace | undefined;

  /** `others` are the commands that need a connection. A script is told that it may not call them. */
  offer(callable: readonly DataCommand[], others: readonly CommandSpec[]): void {
    this.#callable = new CommandTable(callable);
    this.#others = new CommandTable(others);
  }

  /** Lends `keyspace` to the script that `work` runs. Nothing in it blocks, and a SELECT does not outlast it. */
  run(keyspace: Keyspace, engine: Engine, work: (interpreter: Interpreter) => void): void {
    const { db, canBlock } = keyspace;
    this.#keyspace = keyspace;
    keyspace.canBlock = false;
    try {
      engine.run(keyspace.attempts, work);
    } finally {
      keyspace.db = db;
      keyspace.canBlock = canBlock;
    }
  }

  call(args: readonly Buffer[], reply: Reply, readOnly: boolean): void {
    const command = this.#callable.find(args);
    const spec = command ?? this.#others.find(args);
    if (spec === undefined) throw new ReplyError('ERR Unknown Redis command called from script');
    if (!fitsArity(spec, args.length))
      throw new ReplyError('ERR Wrong number of args calling Redis command from script');
    if (command === undefined || command.flags.includes('noscript')) {
      throw new ReplyError('ERR This Redis command is not allowed from script');
    }
    const keyspace = this.#lent();
    keyspace.caller?.admitFromScript(command.name, args);
    if (readOnly && (command.flags.includes('write') || command.flags.includes('may_replicate'))) {
      throw new ReplyError('ERR Write commands are not allowed from read-only scripts.');
    }
    if (command.group === 'stream' && command.flags.includes('blocking') && asksToBlock(args)) {
      throw new ReplyError(`ERR ${args[0].toString('latin1')} command is not allowed with BLOCK option from scripts`);
    }
    command.run(keyspace, args, reply);
  }

  permits(args: readonly Buffer[]): boolean | undefined {
    const command = this.#callable.find(args) ?? this.#others.find(args);
    return command && (this.#lent().caller?.permits(command.name, args) ?? true);
  }

  random(): number {
    return this.#lent().scope.random();
  }

  #lent(): Keyspace {
    assert(this.#keyspace !== undefined, 'a script is started by run');
    return this.#keyspace;
  }
}

/** Whether XREAD or XREADGROUP has the option BLOCK. */
function asksToBlock(args: readonly Buffer[]): boolean {
  for (let i = 1; i < args.length - 1; i++) {
    if (isWord(args[i], 'BLOCK')) return true;
    if (isWord(args[i], 'GROUP')) i += 2;
    else if (isWord(args[i], 'COUNT')) i++;
    else if (!isWord(args[i], 'NOACK')) break;
  }
  return false;
}
