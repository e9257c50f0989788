import { isWord, toInteger } from '../../commands/arguments.ts';
import { defineCommands } from '../../commands/command.ts';
import { quotable, syntaxError } from '../../commands/errors.ts';
import { type Protocol, type Reply, ReplyError } from '../../resp/reply.ts';
import type { RunSession } from '../served-command.ts';
import type { Session } from '../session.ts';

/** The release of Redis whose replies Firkin gives. */
export const REDIS_VERSION = '7.0.15';

const DEFAULT_USER = Buffer.from('default');
const OPEN = ['noscript', 'loading', 'stale', 'fast', 'no_auth', 'allow_busy'] as const;

export function toClientName(name: Buffer): string {
  const text = name.toString('latin1');
  if (/[^!-~]/.test(text))
    throw new ReplyError('ERR Client names cannot contain spaces, newlines or special characters.');
  return text;
}

async function auth(session: Session, args: readonly Buffer[], reply: Reply): Promise<void> {
  const { access } = session.services;
  if (args.length > 3) throw syntaxError();
  if (args.length === 2 && access.isOpen) {
    throw new ReplyError(
      'ERR AUTH <password> called without any password configured for the default user. ' +
        'Are you sure your configuration is correct?',
    );
  }
  await access.logIn(session, args[0], args.length === 3 ? args[1] : DEFAULT_USER, args[args.length - 1]);
  reply.ok();
}

function hello(session: Session, args: readonly Buffer[], reply: Reply): void | Promise<void> {
  const protocol =
    args.length > 1 ? toInteger(args[1], 'ERR Protocol version is not an integer or out of range') : reply.protocol;
  if (protocol !== 2 && protocol !== 3) throw new ReplyError('NOPROTO unsupported protocol version');
  let credentials: [user: Buffer, password: Buffer] | undefined;
  let name = session.name;
  for (let at = 2; at < args.length; at++) {
    if (isWord(args[at], 'AUTH') && at + 2 < args.length) credentials = [args[++at], args[++at]];
    else if (isWord(args[at], 'SETNAME') && at + 1 < args.length) name = toClientName(args[++at]);
    else throw new ReplyError(`ERR Syntax error in HELLO option '${quotable(args[at])}'`);
  }
  if (credentials === undefined) return greet(session, name, protocol, reply);
  const loggedIn = session.services.access.logIn(session, args[0], ...credentials);
  return loggedIn.then(() => greet(session, name, protocol, reply));
}

function greet(session: Session, name: string, protocol: Protocol, reply: Reply): void {
  if (!session.authenticated) {
    throw new ReplyError(
      'NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH <user> <pass> ' +
        'option can be used to authenticate the client and select the RESP protocol version at the same time',
    );
  }
  session.name = name;
  session.reply.protocol = protocol;

  const mode = session.services.options.clusterAware ? 'cluster' : 'standalone';
  const fields = { server: 'redis', version: REDIS_VERSION, proto: protocol, id: session.id, mode, role: 'master' };
  reply.map(Object.keys(fields).length + 1);
  for (const [field, value] of Object.entries(fields)) {
    reply.bulk(field);
    if (typeof value === 'number') reply.integer(value);
    else reply.bulk(value);
  }
  reply.bulk('modules');
  reply.array(0);
}

function setReadOnly(readOnly: boolean): RunSession {
  return (session, _args, reply) => {
    session.dispatcher.readOnly = readOnly;
    reply.ok();
  };
}

export const HANDSHAKE_COMMANDS = [
  ...defineCommands<RunSession>('connection', [
    {
      name: 'auth',
      arity: -2,
      flags: [...OPEN, 'no_multi'],
      summary: 'Logs in with a password.',
      differs: 'Not allowed in a transaction.',
      run: auth,
    },
    {
      name: 'hello',
      arity: -1,
      flags: OPEN,
      summary: 'Chooses the protocol, and may log in.',
      differs: '`AUTH` is not allowed in a transaction.',
      run: hello,
    },
    {
      name: 'quit',
      arity: -1,
      flags: OPEN,
      summary: 'Closes the connection once every reply has been sent.',
      run(session, _args, reply) {
        reply.ok();
        session.finish();
      },
    },
    {
      name: 'reset',
      arity: 1,
      flags: OPEN,
      summary: 'Returns the connection to its first state.',
      run(session, _args, reply) {
        session.reset();
        reply.simple('RESET');
      },
    },
  ]),
  ...defineCommands<RunSession>('cluster', [
    {
      name: 'readonly',
      arity: 1,
      flags: ['loading', 'stale', 'fast'],
      categories: ['connection'],
      summary: "Lets the connection's reads use this member's replicas, which may be behind.",
      differs: 'It needs no cluster mode, and writes are still forwarded.',
      run: setReadOnly(true),
    },
    {
      name: 'readwrite',
      arity: 1,
      flags: ['loading', 'stale', 'fast'],
      categories: ['connection'],
      summary: "Makes the connection's reads linearizable again.",
      differs: 'It needs no cluster mode.',
      run: setReadOnly(false),
    },
  ]),
];
