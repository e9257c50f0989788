import type { Command, CommandSpec, DataCommand, RunData } from '../commands/command.ts';
import { CommandTable } from '../commands/command-table.ts';
import type { Reply, ReplyError } from '../resp/reply.ts';
import type { Session } from './session.ts';

/** Runs on the member that the client is connected to. The client's next command waits for a returned promise. */
export type RunSession = (session: Session, args: readonly Buffer[], reply: Reply) => void | Promise<void>;

/** A command about the connection or the member, rather than the data. One that may wait must be `no_multi`. */
export type SessionCommand = Command<RunSession>;

/** A command of either sort, with what dispatch asks of it worked out once. */
export interface ServedCommand extends CommandSpec {
  readonly runData: RunData | undefined;
  readonly runSession: RunSession | undefined;
  /** It may run on a replica of a `READONLY` connection. */
  readonly readsOnly: boolean;
  /** It is refused when the disk is full, or if it adds keys when their memory is. */
  readonly mayGrow: boolean;
  /** How often this member's clients have sent it. */
  calls: number;
  /** How often it was timed on this member, and how long it took in all. */
  runs: number;
  spentMs: number;
}

/** A request as it was parsed. */
export interface Request {
  readonly args: readonly Buffer[];
  /** Undefined if no command has this name and arity. */
  readonly command: ServedCommand | undefined;
  /** Set, in place of a command, for a request that was too large to keep. */
  readonly refusal?: ReplyError;
}

/** One literal makes them all, so that they have one shape and dispatch stays monomorphic. */
function served(
  spec: CommandSpec,
  subcommands: ServedCommand[],
  runData?: RunData,
  runSession?: RunSession,
): ServedCommand {
  const { name, arity, flags, keys, reach, categories, group, summary, differs } = spec;
  const readsOnly = flags.includes('readonly') || name.endsWith('_ro');
  // A new name may be longer, and in another shard it is a copy.
  const mayGrow = flags.includes('denyoom') || group === 'scripting' || name.startsWith('rename');
  return {
    name,
    arity,
    flags,
    keys,
    reach,
    categories,
    group,
    summary,
    differs,
    subcommands,
    runData,
    runSession,
    readsOnly,
    mayGrow,
    calls: 0,
    runs: 0,
    spentMs: 0,
  };
}

function fromData(command: DataCommand): ServedCommand {
  return served(command, command.subcommands.map(fromData), command.run);
}

function fromSession(command: SessionCommand): ServedCommand {
  return served(command, command.subcommands.map(fromSession), undefined, command.run);
}

/** A container that is in both lists, such as MEMORY, gets the subcommands of both, and the second's HELP. */
export function servedCommands(
  data: readonly DataCommand[],
  session: readonly SessionCommand[],
): CommandTable<ServedCommand> {
  const byName = new Map<string, ServedCommand>();
  for (const command of [...data.map(fromData), ...session.map(fromSession)]) {
    const isKept = ({ name }: CommandSpec): boolean => !command.subcommands.some((own) => own.name === name);
    const kept = byName.get(command.name)?.subcommands.filter(isKept);
    const { subcommands, runData, runSession } = command;
    byName.set(command.name, kept ? served(command, [...kept, ...subcommands], runData, runSession) : command);
  }
  return new CommandTable([...byName.values()]);
}
