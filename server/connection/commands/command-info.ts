/** COMMAND: the table, as clients and tools ask for it. */
import { isWord, wordAmong } from '../../commands/arguments.ts';
import { fitsArity } from '../../commands/command-table.ts';
import { type CommandSpec, defineCommands } from '../../commands/command.ts';
import { syntaxError } from '../../commands/errors.ts';
import { matchesGlob } from '../../commands/glob.ts';
import { keyPositions } from '../../commands/key-positions.ts';
import { type KeyUse, keyUsesOf } from '../../commands/key-use.ts';
import { type Reply, ReplyError } from '../../resp/reply.ts';
import { replyValue, type Value, Words } from '../../resp/reply-value.ts';
import type { RunSession } from '../served-command.ts';
import type { Session } from '../session.ts';
import { HELP } from './help.ts';

const COMMON = { flags: ['loading', 'stale'], categories: ['connection'] } as const;

function everyCommand({ services }: Session): CommandSpec[] {
  return services.table.commands.flatMap((command) => [command, ...command.subcommands]);
}

/** `name` is a command's, or `container|subcommand`. */
function named({ services }: Session, name: Buffer): CommandSpec | undefined {
  const parts = name.toString('latin1').split('|', 3);
  const command = services.table.find(parts.map((part) => Buffer.from(part, 'latin1')));
  return command?.name.split('|').length === parts.length ? command : undefined;
}

function flagsOf({ flags, keys }: CommandSpec): Words {
  // Redis keeps `may_replicate` to itself.
  const shown: string[] = flags.filter((flag) => flag !== 'may_replicate');
  if (keys?.find !== undefined) shown.push('movablekeys');
  return new Words(shown);
}

/** Of keys that move, it says only that they exist. Clients then ask COMMAND GETKEYS. */
function keySpecsOf(command: CommandSpec): Value[] {
  if (command.keys === undefined) return [];
  const { first, last, step, find } = command.keys;
  const [ofFirst, ofOthers] = keyUsesOf(command).map(({ flags }) => new Words(flags));
  const unknown = { type: 'unknown', spec: {} };
  const moving = find ? [{ flags: ofOthers, begin_search: unknown, find_keys: unknown }] : [];
  const fixed = (flags: Words, from: number, to: number): Value => ({
    flags,
    begin_search: { type: 'index', spec: { index: from } },
    find_keys: { type: 'range', spec: { lastkey: to < 0 ? to : to - from, keystep: step, limit: 0 } },
  });
  if (first === 0) return moving;
  const isAlike = first === last || ofFirst.words.join() === ofOthers.words.join();
  if (isAlike) return [fixed(ofFirst, first, last), ...moving];
  return [fixed(ofFirst, first, first), fixed(ofOthers, first + step, last), ...moving];
}

function infoOf(command: CommandSpec | undefined): Value {
  if (command === undefined) return undefined;
  const { name, arity, keys, categories, subcommands } = command;
  return [
    ...[name, arity, flagsOf(command), keys?.first ?? 0, keys?.last ?? 0, keys?.step ?? 0],
    new Words(categories.map((category) => `@${category}`)),
    new Set(),
    new Set(keySpecsOf(command)),
    subcommands.length === 0 ? new Set() : subcommands.map(infoOf),
  ];
}

function docsOf(commands: readonly CommandSpec[]): Value {
  return Object.fromEntries(
    commands.map(({ name, summary, group, subcommands }) => [
      name,
      { summary, group, ...(subcommands.length > 0 && { subcommands: docsOf(subcommands) }) },
    ]),
  );
}

function asked(session: Session, args: readonly Buffer[]): readonly (CommandSpec | undefined)[] {
  return args.length <= 2 ? session.services.table.commands : args.slice(2).map((name) => named(session, name));
}

function info(session: Session, args: readonly Buffer[], reply: Reply): void {
  replyValue(reply, asked(session, args).map(infoOf));
}

function list(session: Session, args: readonly Buffer[], reply: Reply): void {
  let commands = everyCommand(session);
  if (args.length > 2) {
    const filter = wordAmong(args[3], ['MODULE', 'ACLCAT', 'PATTERN']);
    if (args.length !== 5 || !isWord(args[2], 'FILTERBY') || filter === undefined) throw syntaxError();
    const wanted = args[4].toString('latin1').replace(/[A-Z]/g, (capital) => capital.toLowerCase());
    commands = commands.filter(({ name, categories }) =>
      filter === 'PATTERN'
        ? matchesGlob(Buffer.from(wanted, 'latin1'), Buffer.from(name))
        : filter === 'ACLCAT' && categories.some((category) => category === wanted),
    );
  }
  replyValue(
    reply,
    commands.map(({ name }) => name),
  );
}

function getKeys(describe: (key: Buffer, use: KeyUse) => Value): RunSession {
  return ({ services }, [, , ...args], reply) => {
    const command = services.table.find(args);
    if (command === undefined) throw new ReplyError('ERR Invalid command specified');
    if (command.keys === undefined || command.group === 'pubsub') {
      throw new ReplyError('ERR The command has no key arguments');
    }
    if (!fitsArity(command, args.length)) throw new ReplyError('ERR Invalid number of arguments specified for command');
    const positions = keyPositions(command.keys, args);
    if (positions.length === 0 && !command.flags.includes('no_mandatory_keys')) {
      throw new ReplyError('ERR Invalid arguments specified for command');
    }
    const uses = keyUsesOf(command, args);
    replyValue(
      reply,
      positions.toSorted((a, b) => a - b).map((at, rank) => describe(args[at], uses[Math.min(rank, 1)])),
    );
  };
}

export const COMMAND_COMMANDS = defineCommands<RunSession>('server', [
  {
    ...COMMON,
    name: 'command',
    arity: -1,
    summary: 'Describes every command.',
    run: info,
    subcommands: [
      {
        ...COMMON,
        name: 'count',
        arity: 2,
        summary: 'Counts the commands.',
        run: ({ services }, _args, reply) => reply.integer(services.table.commands.length),
      },
      {
        ...COMMON,
        name: 'info',
        arity: -2,
        summary: 'Gives the arity, flags, keys and categories of commands.',
        differs: 'No tips. The places of keys that move are `unknown`.',
        run: info,
      },
      {
        ...COMMON,
        name: 'docs',
        arity: -2,
        summary: 'Gives the summaries of commands.',
        differs: 'Only the summary, the group and the subcommands.',
        run: (session, args, reply) =>
          replyValue(reply, docsOf(asked(session, args).filter((command) => command !== undefined))),
      },
      { ...COMMON, name: 'list', arity: -2, summary: 'Lists the names of commands.', run: list },
      { ...COMMON, name: 'getkeys', arity: -4, summary: 'Finds the keys in a command.', run: getKeys((key) => key) },
      {
        ...COMMON,
        name: 'getkeysandflags',
        arity: -4,
        summary: 'Finds the keys in a command, and tells how it uses them.',
        run: getKeys((key, { flags }) => [key, new Words(flags)]),
      },
      { ...HELP, ...COMMON },
    ],
  },
]);
