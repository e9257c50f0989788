import { defineCommands } from '../../commands/command.ts';
import { ALL_KEYS } from '../../commands/key-positions.ts';
import { hintFor, listenerBytes } from '../../host/memory-plan.ts';
import { type Reply, ReplyError } from '../../resp/reply.ts';
import { Multi } from '../multi.ts';
import { query } from '../query.ts';
import type { RunSession } from '../served-command.ts';
import type { Session } from '../session.ts';
import { Watch } from '../watches.ts';

const FLAGS = ['noscript', 'loading', 'stale', 'fast', 'allow_busy'] as const;

async function watch(session: Session, args: readonly Buffer[], reply: Reply): Promise<void> {
  if (session.multi !== undefined) throw new ReplyError('ERR WATCH inside MULTI is not allowed');
  const { limits } = session.services;
  if (args.slice(1).reduce((sum, key) => sum + listenerBytes(key), session.watchedBytes) > limits.requestBytes) {
    throw new ReplyError(`ERR the watches of a connection may take ${limits.requestBytes} bytes${hintFor(limits)}`);
  }
  await query(
    session.services,
    { db: session.db, keys: args.slice(1) },
    (keyspace) => args.slice(1).map((key) => new Watch(keyspace, key)),
    (watches) => {
      for (const each of watches) {
        if (session.closed || session.watches.has(each.name)) continue;
        session.watches.set(each.name, each);
        session.watchedBytes += listenerBytes(each.key);
        session.services.watches.add(each);
      }
    },
  );
  reply.ok();
}

function exec(session: Session): Promise<void> | undefined {
  const { multi, services } = session;
  if (multi === undefined) throw new ReplyError('ERR EXEC without MULTI');
  session.multi = undefined;
  if (multi.spoiled) {
    session.unwatch();
    throw new ReplyError('EXECABORT Transaction discarded because of previous errors.');
  }
  // They pass from the session to the block, so that an `UNWATCH` in an attempt that is undone cannot blind the next.
  const watches = [...session.watches.values()];
  session.watches.clear();
  session.watchedBytes = 0;
  const forget = (): void => watches.forEach((each) => services.watches.remove(each));
  const pending = session.submit({ requests: multi.requests, watches });
  if (pending === undefined) forget();
  return pending?.finally(forget);
}

export const TRANSACTION_COMMANDS = defineCommands<RunSession>('transactions', [
  {
    name: 'multi',
    arity: 1,
    flags: FLAGS,
    summary: 'Starts to queue commands for EXEC.',
    run(session, _args, reply) {
      if (session.multi !== undefined) throw new ReplyError('ERR MULTI calls can not be nested');
      session.multi = new Multi(session.services.limits);
      reply.ok();
    },
  },
  {
    name: 'exec',
    arity: 1,
    flags: ['noscript', 'loading', 'stale', 'skip_slowlog'],
    summary: 'Runs the queued commands as one step, whichever shards they touch.',
    run: exec,
  },
  {
    name: 'discard',
    arity: 1,
    flags: FLAGS,
    summary: 'Drops the queued commands and all watches.',
    run(session, _args, reply) {
      if (session.multi === undefined) throw new ReplyError('ERR DISCARD without MULTI');
      session.multi = undefined;
      session.unwatch();
      reply.ok();
    },
  },
  {
    name: 'watch',
    arity: -2,
    flags: FLAGS,
    keys: ALL_KEYS,
    summary: 'Makes the next EXEC fail if one of these keys changes first.',
    differs: 'A change of leader may fail the watch though no key has changed.',
    run: watch,
  },
  {
    name: 'unwatch',
    arity: 1,
    flags: FLAGS,
    summary: 'Drops all watches.',
    run(session, _args, reply) {
      session.unwatch();
      reply.ok();
    },
  },
]);
