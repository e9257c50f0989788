import { INT64_MAX, isWord, toInteger, toIntegerIn, wordAmong } from '../../commands/arguments.ts';
import { type Definition, defineCommands } from '../../commands/command.ts';
import { quotable, subcommandSyntaxError, syntaxError } from '../../commands/errors.ts';
import { KIB } from '../../host/limits.ts';
import { replyValue } from '../../resp/reply-value.ts';
import { type Reply, ReplyError } from '../../resp/reply.ts';
import { actOnClients, type ClientFilter, describeClient } from '../client-directory.ts';
import type { RunSession } from '../served-command.ts';
import type { Session } from '../session.ts';
import { toClientName } from './handshake.ts';
import { HELP } from './help.ts';

const OWN = ['noscript', 'loading', 'stale'] as const;
const ADMIN = ['admin', ...OWN] as const;
const EVERY_MEMBER = 'It covers the clients of every member that can be reached. Not allowed in a transaction.';
const MAX_LIBRARY_INFO_BYTES = KIB;

function toType(arg: Buffer): NonNullable<ClientFilter['type']> {
  const type = wordAmong(arg, ['NORMAL', 'PUBSUB', 'MASTER', 'REPLICA', 'SLAVE']);
  if (type === undefined) throw new ReplyError(`ERR Unknown client type '${quotable(arg)}'`);
  if (type === 'NORMAL') return 'normal';
  return type === 'PUBSUB' ? 'pubsub' : 'other';
}

function toSwitch(arg: Buffer, on = 'ON', off = 'OFF'): boolean {
  if (!isWord(arg, on) && !isWord(arg, off)) throw syntaxError();
  return isWord(arg, on);
}

async function toUserName({ services }: Session, arg: Buffer): Promise<string> {
  const user = await services.access.find(arg);
  if (user === undefined) throw new ReplyError(`ERR No such user '${quotable(arg)}'`);
  return user.name;
}

async function list(session: Session, args: readonly Buffer[], reply: Reply): Promise<void> {
  const filter: ClientFilter = {};
  if (args.length === 4 && isWord(args[2], 'TYPE')) filter.type = toType(args[3]);
  else if (args.length > 3 && isWord(args[2], 'ID'))
    filter.ids = args.slice(3).map((id) => toInteger(id, 'ERR Invalid client ID'));
  else if (args.length > 2) throw syntaxError();
  if (filter.ids !== undefined) filter.ids = [...new Set(filter.ids)];
  reply.verbatim('txt', (await actOnClients(session, filter, 'describe')).text);
}

async function kill(session: Session, args: readonly Buffer[], reply: Reply): Promise<void> {
  if (args.length === 3) {
    const { count } = await actOnClients(session, { address: quotable(args[2]) }, 'close');
    if (count === 0) throw new ReplyError('ERR No such client');
    return reply.ok();
  }
  const filter: ClientFilter = {};
  let sparesCaller = true;
  for (let at = 2; at < args.length; at += 2) {
    const value = args.at(at + 1);
    const option = wordAmong(args[at], ['ID', 'TYPE', 'ADDR', 'LADDR', 'USER', 'SKIPME']);
    if (option === undefined || value === undefined) throw syntaxError();
    if (option === 'ID') filter.ids = [toIntegerIn(value, 1, INT64_MAX, 'ERR client-id should be greater than 0')];
    else if (option === 'TYPE') filter.type = toType(value);
    else if (option === 'ADDR') filter.address = quotable(value);
    else if (option === 'LADDR') filter.localAddress = quotable(value);
    else if (option === 'SKIPME') sparesCaller = toSwitch(value, 'YES', 'NO');
    else filter.user = await toUserName(session, value);
  }
  if (sparesCaller) filter.exceptId = session.id;
  reply.integer((await actOnClients(session, filter, 'close')).count);
}

async function unblock(session: Session, args: readonly Buffer[], reply: Reply): Promise<void> {
  if (args.length > 4) throw subcommandSyntaxError(args);
  const reason = args.length === 3 ? 'TIMEOUT' : wordAmong(args[3], ['TIMEOUT', 'ERROR']);
  if (reason === undefined) throw new ReplyError('ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR');
  const filter = { ids: [toInteger(args[2])] };
  reply.integer((await actOnClients(session, filter, reason === 'ERROR' ? 'unblock' : 'time out')).count);
}

function setInfo({ profile }: Session, args: readonly Buffer[], reply: Reply): void {
  const attribute = wordAmong(args[2], ['LIB-NAME', 'LIB-VER']);
  if (attribute === undefined) throw new ReplyError(`ERR Unrecognized option '${quotable(args[2], 128)}'`);
  if (args[3].length > MAX_LIBRARY_INFO_BYTES) {
    throw new ReplyError(`ERR ${quotable(args[2])} may have ${MAX_LIBRARY_INFO_BYTES} bytes`);
  }
  const value = args[3].toString('latin1');
  if (/[^!-~]/.test(value)) {
    throw new ReplyError(`ERR ${quotable(args[2])} cannot contain spaces, newlines or special characters.`);
  }
  profile[attribute === 'LIB-NAME' ? 'libraryName' : 'libraryVersion'] = value;
  reply.ok();
}

function setReplies(session: Session, args: readonly Buffer[], reply: Reply): void {
  const mode = wordAmong(args[2], ['ON', 'OFF', 'SKIP']);
  if (mode === undefined) throw syntaxError();
  session.setReplyMode(mode);
  if (mode === 'ON') reply.ok();
}

const SUBCOMMANDS: Definition<RunSession>[] = [
  {
    name: 'id',
    arity: 2,
    flags: OWN,
    summary: "Gives this connection's ID.",
    differs: 'Each member counts from a large number of its own.',
    run: ({ id }, _args, reply) => reply.integer(id),
  },
  {
    name: 'setname',
    arity: 3,
    flags: OWN,
    summary: 'Names this connection.',
    run(session, args, reply) {
      session.name = toClientName(args[2]);
      reply.ok();
    },
  },
  {
    name: 'getname',
    arity: 2,
    flags: OWN,
    summary: "Gives this connection's name.",
    run: ({ name }, _args, reply) => (name === '' ? reply.null() : reply.bulk(name)),
  },
  {
    name: 'setinfo',
    arity: 4,
    flags: OWN,
    summary: "Notes the name or version of the client's library.",
    run: setInfo,
  },
  {
    name: 'info',
    arity: 2,
    flags: OWN,
    summary: 'Describes this connection.',
    differs: "Most fields about Redis's buffers are left out, `fd` is -1, and `member` is added.",
    run: (session, _args, reply) => reply.verbatim('txt', describeClient(session)),
  },
  {
    name: 'list',
    arity: -2,
    flags: [...ADMIN, 'no_multi'],
    summary: 'Describes connections.',
    differs: EVERY_MEMBER,
    run: list,
  },
  {
    name: 'kill',
    arity: -3,
    flags: [...ADMIN, 'no_multi'],
    summary: 'Closes connections.',
    differs: EVERY_MEMBER,
    run: kill,
  },
  {
    name: 'unblock',
    arity: -3,
    flags: [...ADMIN, 'no_multi'],
    summary: 'Ends the wait of a blocking read.',
    differs: EVERY_MEMBER,
    run: unblock,
  },
  {
    name: 'reply',
    arity: 3,
    flags: [...OWN, 'no_multi'],
    summary: 'Turns replies on or off, or skips the next.',
    differs: 'Not allowed in a transaction.',
    run: setReplies,
  },
  {
    name: 'no-evict',
    arity: 3,
    flags: ADMIN,
    summary: 'Sets a flag that has no effect: any client may be closed when clients hold too much memory.',
    run({ profile }, args, reply) {
      profile.noEvict = toSwitch(args[2]);
      reply.ok();
    },
  },
  {
    name: 'tracking',
    arity: -3,
    flags: OWN,
    summary: 'Would turn on invalidation messages for client-side caching.',
    differs: '`ON` is an error.',
    run(_session, args, reply) {
      if (toSwitch(args[2])) throw new ReplyError('ERR Firkin does not support client-side caching');
      reply.ok();
    },
  },
  {
    name: 'trackinginfo',
    arity: 2,
    flags: OWN,
    summary: 'Says that tracking is off.',
    run: (_session, _args, reply) => replyValue(reply, { flags: new Set(['off']), redirect: -1, prefixes: [] }),
  },
  {
    name: 'getredir',
    arity: 2,
    flags: OWN,
    summary: 'Says that tracking is off.',
    run: (_session, _args, reply) => reply.integer(-1),
  },
  HELP,
];

export const CLIENT_COMMANDS = defineCommands<RunSession>('connection', [
  { name: 'client', arity: -2, flags: [], summary: 'Describes and controls connections.', subcommands: SUBCOMMANDS },
]);
