import type { Log } from '../host/host.ts';
import type { ScriptLimits } from '../scripting/budget.ts';
import { Engine } from '../scripting/engine.ts';
import { LuaModule } from '../scripting/lua-module.ts';
import type { CommandSpec, DataCommand } from './command.ts';
import { functionCommands } from './functions.ts';
import { ScriptDispatch } from './script-dispatch.ts';
import { scriptCommands } from './scripts.ts';
import { DATA_COMMANDS } from './table.ts';

/**
 * EVAL, FCALL and their kin, with one member's Lua behind them. This is cheap to call: the module is compiled once per
 * process, and a member has no interpreter until it runs a script.
 *
 * `others` are the commands that need a connection, which a script is told that it may not call.
 */
export async function scriptingCommands(
  limits: ScriptLimits,
  log: Log,
  others: readonly CommandSpec[] = [],
): Promise<DataCommand[]> {
  const dispatch = new ScriptDispatch();
  const engine = new Engine(await LuaModule.load(), limits, dispatch, log);
  const commands = [...scriptCommands(engine, dispatch), ...functionCommands(engine, dispatch)];
  dispatch.offer([...DATA_COMMANDS, ...commands], others);
  return commands;
}
