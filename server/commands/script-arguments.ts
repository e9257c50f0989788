import { type Reply, ReplyError } from '../resp/reply.ts';
import { FIRST_KEY, type Invocation } from '../scripting/interpreter.ts';
import { toInteger } from './arguments.ts';
import type { Definition, RunData } from './command.ts';
import { countedKeys, keyPositions } from './key-positions.ts';

/* What the commands of scripts and those of functions share. */

const FLAGS = ['noscript', 'stale', 'skip_monitor', 'no_mandatory_keys'] as const;
const KEYS = countedKeys(FIRST_KEY - 1);

export type RunScript = (...parameters: [...Parameters<RunData>, readOnly: boolean]) => void;

/** A command that runs Lua, and its `_RO` form. */
export function withReadOnlyForm(name: string, summary: string, run: RunScript): Definition<RunData>[] {
  const shared = {
    arity: -3,
    keys: KEYS,
    differs: 'A script past its time or memory limit is stopped and undone.',
  };
  return [
    { ...shared, name, flags: FLAGS, summary, run: (keyspace, args, reply) => run(keyspace, args, reply, false) },
    {
      ...shared,
      name: `${name}_ro`,
      flags: ['readonly', ...FLAGS],
      summary: `${summary} It may not write.`,
      run: (keyspace, args, reply) => run(keyspace, args, reply, true),
    },
  ];
}

/** Undefined too if the count of keys is wrong. */
export function firstKeyOf(args: readonly Buffer[]): Buffer | undefined {
  return keyPositions(KEYS, args).length > 0 ? args[FIRST_KEY] : undefined;
}

export function toInvocation(args: readonly Buffer[], reply: Reply, readOnly: boolean, badCount?: string): Invocation {
  const keyCount = toInteger(args[FIRST_KEY - 1], badCount);
  if (keyCount > args.length - FIRST_KEY)
    throw new ReplyError("ERR Number of keys can't be greater than number of args");
  if (keyCount < 0) throw new ReplyError("ERR Number of keys can't be negative");
  return { args, keyCount, readOnly, reply };
}

/** No command is read while a script runs, so none ever finds one to kill. */
export const KILL: Definition<RunData> = {
  name: 'kill',
  arity: 2,
  flags: ['noscript', 'allow_busy'],
  summary: 'Reports that nothing is running.',
  differs: 'Always answers NOTBUSY: the time limit stops a runaway script before another command is read.',
  run() {
    throw new ReplyError('NOTBUSY No scripts in execution right now.');
  },
};
