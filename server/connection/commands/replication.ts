/** Redis's questions about replicas and persistence, answered from Raft. */
import { INT64_MAX, toInteger, toIntegerIn, toTimeoutMs } from '../../commands/arguments.ts';
import { defineCommands } from '../../commands/command.ts';
import { replyValue } from '../../resp/reply-value.ts';
import { type Reply, ReplyError } from '../../resp/reply.ts';
import { ReplicaCounts } from '../replica-counts.ts';
import type { RunSession } from '../served-command.ts';
import type { Session } from '../session.ts';
import { lastSaveSeconds, replicationOffset } from './info.ts';

const WAIT_DIFFERS = 'The replicas are the other members. Not allowed in a transaction.';

async function waitFor(
  session: Session,
  timeout: Buffer,
  isEnough: (counts: ReplicaCounts) => boolean,
): Promise<ReplicaCounts> {
  const { services, client } = session;
  const { clock } = services.host;
  const deadlineMs = clock.monotonicMs() + (toTimeoutMs(timeout, 'milliseconds', clock.wallMs()) || Infinity);
  const unavailability = services.unavailability();
  if (unavailability !== undefined) throw new ReplyError(unavailability);
  await client.settled();
  const counts = new ReplicaCounts(services.member);
  for (;;) {
    await counts.refresh();
    if (isEnough(counts) || clock.monotonicMs() >= deadlineMs || session.leaving) return counts;
    await services.member.routing.changed.next();
  }
}

async function wait(session: Session, args: readonly Buffer[], reply: Reply): Promise<void> {
  const wanted = toInteger(args[1]);
  reply.integer((await waitFor(session, args[2], ({ others }) => others >= wanted)).others);
}

async function waitAof(session: Session, args: readonly Buffer[], reply: Reply): Promise<void> {
  const wantsLocal = toIntegerIn(args[1], 0, 1) === 1;
  const wanted = toIntegerIn(args[2], 0, INT64_MAX, 'ERR value is out of range, must be positive');
  // In the other modes a member acknowledges entries that it has not synced.
  if (session.services.options.sync !== 'batch') throw new ReplyError('ERR WAITAOF needs the setting sync to be batch');
  const counts = await waitFor(session, args[3], ({ isLocal, others }) => (isLocal || !wantsLocal) && others >= wanted);
  replyValue(reply, [Number(counts.isLocal), counts.others]);
}

export const REPLICATION_COMMANDS = defineCommands<RunSession>('server', [
  {
    name: 'wait',
    arity: 3,
    flags: ['noscript', 'no_multi'],
    categories: ['connection'],
    summary: 'Waits until so many other members hold every acknowledged write. A majority always does.',
    differs: WAIT_DIFFERS,
    run: wait,
  },
  {
    name: 'waitaof',
    arity: 4,
    flags: ['noscript', 'no_multi'],
    categories: ['connection'],
    summary: 'Waits until this member and so many others have synced every acknowledged write.',
    differs: `${WAIT_DIFFERS} An error unless \`sync\` is \`batch\`.`,
    run: waitAof,
  },
  {
    name: 'role',
    arity: 1,
    flags: ['noscript', 'loading', 'stale', 'fast'],
    categories: ['admin', 'dangerous'],
    summary: 'Says that this member takes writes.',
    differs: 'Every member is a `master` without replicas. `FIRKIN STATUS` tells of Raft.',
    run: ({ services }, _args, reply) => replyValue(reply, ['master', replicationOffset(services), []]),
  },
  {
    name: 'lastsave',
    arity: 1,
    flags: ['loading', 'stale', 'fast'],
    categories: ['admin', 'dangerous'],
    summary: 'Tells when every acknowledged write was last on disk.',
    differs:
      'Now with `sync` set to `batch`, one interval ago with `periodic`, and the start of the process with `lazy`.',
    run: ({ services }, _args, reply) => reply.integer(lastSaveSeconds(services)),
  },
]);
