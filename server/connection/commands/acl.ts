import { objectOf } from '../../acl/guard.ts';
import { applyModifiers, hasSpace } from '../../acl/modifiers.ts';
import { describeSelector, describeUser, flagsOf, newUser } from '../../acl/rules.ts';
import { deleteUser, readUser, userTooLargeError, writeUser } from '../../acl/user-records.ts';
import { lowerCase } from '../../acl/vocabulary.ts';
import type { Records } from '../../bitcask/records.ts';
import { newId } from '../../cluster/identity.ts';
import { isWord, toInteger } from '../../commands/arguments.ts';
import { fitsArity } from '../../commands/command-table.ts';
import { CATEGORIES, type Definition, defineCommands } from '../../commands/command.ts';
import { arityError, quotable, subcommandSyntaxError } from '../../commands/errors.ts';
import { MAX_USER_BYTES } from '../../host/limits.ts';
import { replyValue, type Value } from '../../resp/reply-value.ts';
import { type Reply, ReplyError } from '../../resp/reply.ts';
import { query } from '../query.ts';
import type { RunSession } from '../served-command.ts';
import type { Services } from '../services.ts';
import type { Session } from '../session.ts';
import { HELP } from './help.ts';

const OPEN = ['noscript', 'loading', 'stale'] as const;
const ADMIN = ['admin', ...OPEN] as const;
/** These wait for other members. */
const WAITING = [...ADMIN, 'no_multi'] as const;
const NO_MULTI = 'Not allowed in a transaction.';
const RULES_AS_GIVEN = `Rules about commands are shown as they were given, as in Redis 7.2. ${NO_MULTI}`;

const DEFAULT_LOG_COUNT = 10;
const DEFAULT_PASSWORD_BITS = 256;
const MAX_PASSWORD_BITS = 4096;
const QUOTED_BYTES = 128;

/** `change` may throw `ReplyError` before it has written. Resolves once the members have taken the change up. */
async function changeUsers<T>(services: Services, change: (records: Records) => T): Promise<T> {
  const result = await query(services, { db: 0, keys: [] }, ({ scope }) => {
    const records = scope.sharedRecords();
    try {
      return change(records);
    } catch (thrown) {
      if (thrown instanceof ReplyError) return thrown;
      throw thrown;
    }
  });
  if (result instanceof ReplyError) throw result;
  await services.access.stored.announce();
  return result;
}

async function setUser({ services }: Session, [, , name, ...given]: readonly Buffer[], reply: Reply): Promise<void> {
  if (given.reduce((sum, { length }) => sum + length, name.length) > MAX_USER_BYTES) throw userTooLargeError();
  const text = name.toString('latin1');
  if (hasSpace(text)) throw new ReplyError("ERR Usernames can't contain spaces or null characters");
  if (services.access.builtIn(text) !== undefined) {
    const setting = text === 'admin' ? 'admin-password-file' : 'password-file';
    throw new ReplyError(`ERR The '${text}' user cannot be changed by ACL: its passwords come from ${setting}`);
  }
  const modifiers = given.map((modifier) => modifier.toString('latin1'));
  await changeUsers(services, (records) => {
    const rules = readUser(records, name) ?? newUser(newId(services.host));
    applyModifiers(rules, modifiers, services.access.vocabulary);
    writeUser(records, name, rules);
  });
  reply.ok();
}

async function deleteUsers({ services }: Session, [, , ...names]: readonly Buffer[], reply: Reply): Promise<void> {
  for (const name of names) {
    const user = services.access.builtIn(name.toString('latin1', 0, QUOTED_BYTES));
    if (user !== undefined) throw new ReplyError(`ERR The '${user.name}' user cannot be removed`);
  }
  reply.integer(await changeUsers(services, (records) => names.filter((name) => deleteUser(records, name)).length));
}

async function getUser({ services }: Session, args: readonly Buffer[], reply: Reply): Promise<void> {
  const rules = (await services.access.find(args[2]))?.rules;
  if (rules === undefined) return reply.null();
  const [root, ...selectors] = rules.selectors.map(describeSelector);
  replyValue(reply, { flags: new Set(flagsOf(rules)), passwords: rules.hashes, ...root, selectors });
}

async function dryRun({ services }: Session, [, , name, ...args]: readonly Buffer[], reply: Reply): Promise<void> {
  const user = await services.access.find(name);
  if (user === undefined) throw new ReplyError(`ERR User '${quotable(name, QUOTED_BYTES)}' not found`);
  const command = services.table.find(args);
  if (command === undefined) throw new ReplyError(`ERR Command '${quotable(args[0], QUOTED_BYTES)}' not found`);
  if (!fitsArity(command, args.length)) throw arityError(command.name);
  const denial = user.permissions.denial(command.name, args);
  if (denial === undefined) return reply.ok();
  const verb = denial.reason === 'command' ? 'run' : 'access';
  const [object] = objectOf(denial, command.name, args).split('\0', 1);
  reply.bulk(`This user has no permissions to ${verb} the '${object}' ${denial.reason}`);
}

async function log({ services }: Session, args: readonly Buffer[], reply: Reply): Promise<void> {
  if (args.length > 3) throw subcommandSyntaxError(args);
  const clear = isWord(args.at(2), 'RESET');
  const wanted = args.length === 3 && !clear ? Math.max(0, toInteger(args[2])) : DEFAULT_LOG_COUNT;
  const entries = await services.access.gatherLog(clear);
  if (clear) return reply.ok();
  replyValue(
    reply,
    entries.slice(0, wanted).map(({ count, reason, context, object, username, ageMs, client }): Value => ({
      ...{ count, reason, context, object, username },
      'age-seconds': () => reply.double(Math.floor(ageMs) / 1000),
      'client-info': client,
    })),
  );
}

function categories({ services }: Session, args: readonly Buffer[], reply: Reply): void {
  if (args.length > 3) throw subcommandSyntaxError(args);
  if (args.length === 2) return replyValue(reply, [...CATEGORIES]);
  const name = quotable(args[2], QUOTED_BYTES);
  const category = CATEGORIES.find((known) => known === lowerCase(name));
  if (category === undefined) throw new ReplyError(`ERR Unknown category '${name}'`);
  const commands = [...services.access.vocabulary.commands.values()];
  replyValue(
    reply,
    commands.filter((command) => command.categories.includes(category)).map((command) => command.name),
  );
}

function generatePassword({ services }: Session, args: readonly Buffer[], reply: Reply): void {
  if (args.length > 3) throw subcommandSyntaxError(args);
  const bits = args.length === 3 ? toInteger(args[2]) : DEFAULT_PASSWORD_BITS;
  if (bits <= 0 || bits > MAX_PASSWORD_BITS) {
    throw new ReplyError(
      'ERR ACL GENPASS argument must be the number of bits for the output password, ' +
        `a positive number up to ${MAX_PASSWORD_BITS}`,
    );
  }
  const digits = services.host.random.bytes(Math.ceil(bits / 8)).toString('hex');
  reply.bulk(digits.slice(0, Math.ceil(bits / 4)));
}

function withoutFile(name: string, summary: string): Definition<RunSession> {
  return {
    name,
    arity: 2,
    flags: ADMIN,
    summary,
    differs: 'Always an error: there is no ACL file, and each change is durable once it is answered.',
    run() {
      throw new ReplyError('ERR Firkin has no ACL file: users are stored in the cluster, and each change is durable');
    },
  };
}

const SUBCOMMANDS: Definition<RunSession>[] = [
  {
    name: 'setuser',
    arity: -3,
    flags: WAITING,
    summary: 'Makes or changes a user, on every member.',
    differs: `Users are durable. The [built-in ones](security.md#the-built-in-users) cannot be changed. ${NO_MULTI}`,
    run: setUser,
  },
  {
    name: 'deluser',
    arity: -3,
    flags: WAITING,
    summary: 'Deletes users, and closes their connections on every member.',
    differs: NO_MULTI,
    run: deleteUsers,
  },
  { name: 'getuser', arity: 3, flags: WAITING, summary: 'Describes a user.', differs: RULES_AS_GIVEN, run: getUser },
  {
    name: 'list',
    arity: 2,
    flags: WAITING,
    summary: 'Describes every user by the rules that would make it.',
    differs: RULES_AS_GIVEN,
    async run({ services }, _args, reply) {
      const lines = (await services.access.users()).map(({ name, rules }) => describeUser(name, rules));
      replyValue(reply, lines);
    },
  },
  {
    name: 'users',
    arity: 2,
    flags: WAITING,
    summary: 'Lists the names of the users.',
    differs: NO_MULTI,
    async run({ services }, _args, reply) {
      const names = (await services.access.users()).map(({ name }) => name);
      replyValue(reply, names);
    },
  },
  {
    name: 'whoami',
    arity: 2,
    flags: OPEN,
    summary: "Names this connection's user.",
    run: ({ user }, _args, reply) => reply.bulk(user.name),
  },
  { name: 'cat', arity: -2, flags: OPEN, summary: 'Lists the categories, or the commands of one.', run: categories },
  { name: 'genpass', arity: -2, flags: OPEN, summary: 'Makes a random password.', run: generatePassword },
  {
    name: 'dryrun',
    arity: -4,
    flags: WAITING,
    summary: 'Says whether a user may run a command.',
    differs: NO_MULTI,
    run: dryRun,
  },
  {
    name: 'log',
    arity: -2,
    flags: WAITING,
    summary: 'Lists the newest refused logins and commands, or forgets them.',
    differs: `It covers every member that can be reached. ${NO_MULTI}`,
    run: log,
  },
  withoutFile('save', 'Would write the users to a file.'),
  withoutFile('load', 'Would read the users from a file.'),
  HELP,
];

export const ACL_COMMANDS = defineCommands<RunSession>('server', [
  { name: 'acl', arity: -2, flags: [], summary: 'Manages users and their rights.', subcommands: SUBCOMMANDS },
]);
