import { assert } from '../host/assert.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import type { Reply } from '../resp/reply.ts';
import type { KeyPositions } from './key-positions.ts';

/** Redis's command flags, in the order in which COMMAND lists them. `movablekeys` follows from `keys.find`. */
export const FLAGS = [
  'write',
  'readonly',
  'denyoom',
  'module',
  'admin',
  'pubsub',
  'noscript',
  'blocking',
  'loading',
  'stale',
  'skip_monitor',
  'skip_slowlog',
  'asking',
  'fast',
  'no_auth',
  'may_replicate',
  'no_mandatory_keys',
  'no_async_loading',
  'no_multi',
  'allow_busy',
] as const;
export type Flag = (typeof FLAGS)[number];

/** Redis's ACL categories, in the order in which COMMAND lists them. */
export const CATEGORIES = [
  'keyspace',
  'read',
  'write',
  'set',
  'sortedset',
  'list',
  'hash',
  'string',
  'bitmap',
  'hyperloglog',
  'geo',
  'stream',
  'pubsub',
  'admin',
  'fast',
  'slow',
  'blocking',
  'dangerous',
  'connection',
  'transaction',
  'scripting',
] as const;
export type Category = (typeof CATEGORIES)[number];

/** The groups of COMMAND DOCS, each with the ACL categories that all its commands have. */
const GROUP_CATEGORIES = {
  string: ['string'],
  bitmap: ['bitmap'],
  hyperloglog: ['hyperloglog'],
  hash: ['hash'],
  list: ['list'],
  set: ['set'],
  'sorted-set': ['sortedset'],
  geo: ['geo'],
  stream: ['stream'],
  generic: [],
  pubsub: [],
  transactions: ['transaction'],
  scripting: ['scripting'],
  connection: ['connection'],
  server: [],
  cluster: [],
} as const satisfies Record<string, readonly Category[]>;
export type Group = keyof typeof GROUP_CATEGORIES;

const FLAG_CATEGORIES: Partial<Record<Flag, readonly Category[]>> = {
  write: ['write'],
  readonly: ['read'],
  admin: ['admin', 'dangerous'],
  pubsub: ['pubsub'],
  fast: ['fast'],
  blocking: ['blocking'],
};

/**
 * What a command is expected to touch: nothing, its keys, every shard, the cluster-wide state, or the one whole shard
 * that a function names. It is a hint for routing: an attempt that touches more is run again with wider rights.
 */
export type Reach = 'none' | 'keys' | 'all' | 'shared' | ((args: readonly Buffer[], shardCount: number) => number);

export interface CommandSpec {
  /** In lower case. A subcommand's is `container|name`. */
  readonly name: string;
  /** The number of arguments, the name included. If negative, the least number. */
  readonly arity: number;
  readonly flags: readonly Flag[];
  readonly keys: KeyPositions | undefined;
  readonly reach: Reach;
  readonly categories: readonly Category[];
  readonly group: Group;
  readonly summary: string;
  /** How the command differs from Redis's, for docs/commands.md. */
  readonly differs: string | undefined;
  readonly subcommands: readonly this[];
}

type Handler = (...parameters: never[]) => unknown;

export interface Command<Run extends Handler> extends CommandSpec {
  readonly run: Run;
}

/** `args[0]` is the name, and the arity has been checked. To fail, throw `ReplyError` before writing any reply. */
export type RunData = (keyspace: Keyspace, args: readonly Buffer[], reply: Reply) => void;

/** A command that needs nothing but the keyspace, so that it runs alike from a client, a transaction or a script. */
export type DataCommand = Command<RunData>;

/** A command as it is written down. A container, such as OBJECT, has subcommands and needs no `run`. */
export type Definition<Run> = {
  readonly name: string;
  readonly arity: number;
  readonly flags: readonly Flag[];
  readonly keys?: KeyPositions;
  /** By default `keys` if there are any, else `none`. */
  readonly reach?: Reach;
  /** Those that do not follow from the group and the flags. */
  readonly categories?: readonly Category[];
  readonly summary: string;
  readonly differs?: string;
} & (
  | { readonly run: Run; readonly subcommands?: readonly Definition<Run>[] }
  | { readonly run?: never; readonly subcommands: readonly Definition<Run>[] }
);

/** Completes the definitions of one group. All commands get one shape, which keeps dispatch monomorphic. */
export function defineCommands<Run extends Handler = RunData>(
  group: Group,
  definitions: readonly Definition<NoInfer<Run>>[],
): Command<Run>[] {
  return definitions.map((definition) => complete(group, definition, ''));
}

function complete<Run extends Handler>(group: Group, definition: Definition<Run>, prefix: string): Command<Run> {
  const name = prefix + definition.name;
  return {
    name,
    arity: definition.arity,
    flags: FLAGS.filter((flag) => definition.flags.includes(flag)),
    keys: definition.keys,
    reach: definition.reach ?? (definition.keys === undefined ? 'none' : 'keys'),
    categories: categoriesOf(group, definition),
    group,
    summary: definition.summary,
    differs: definition.differs,
    subcommands: (definition.subcommands ?? []).map((subcommand) => complete(group, subcommand, `${name}|`)),
    run: definition.run ?? (runContainer as Run),
  };
}

function runContainer(): void {
  assert(false, 'a container without a handler resolves to a subcommand or to an error');
}

function categoriesOf<Run>(group: Group, { flags, categories = [], run }: Definition<Run>): Category[] {
  const all = new Set<Category>([
    ...(run === undefined ? [] : GROUP_CATEGORIES[group]),
    ...flags.flatMap((flag) => FLAG_CATEGORIES[flag] ?? []),
    ...categories,
  ]);
  // As in Redis, a script that only reads is not among the reads.
  if (group === 'scripting') all.delete('read');
  if (!all.has('fast')) all.add('slow');
  return CATEGORIES.filter((category) => all.has(category));
}

/** Answers a container's HELP from the summaries of its subcommands. */
export function replyHelp(container: CommandSpec, reply: Reply): void {
  reply.array(1 + 2 * container.subcommands.length);
  reply.simple(`${container.name.toUpperCase()} takes one of these subcommands:`);
  for (const { name, summary } of container.subcommands) {
    reply.simple(name.slice(container.name.length + 1).toUpperCase());
    reply.simple(`    ${summary}`);
  }
}
