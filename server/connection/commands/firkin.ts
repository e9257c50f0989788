import type { MemberRole } from '../../admin/status.ts';
import { isWord, parseInteger, wordAmong } from '../../commands/arguments.ts';
import { defineCommands } from '../../commands/command.ts';
import { quotable } from '../../commands/errors.ts';
import { type Reply, ReplyError } from '../../resp/reply.ts';
import type { RunSession } from '../served-command.ts';
import type { Services } from '../services.ts';
import type { Session } from '../session.ts';
import { serveSnapshot, SNAPSHOT_USAGE } from './firkin-snapshot.ts';
import { HELP } from './help.ts';

const ADMIN = ['admin', 'noscript', 'no_multi'] as const;
const ROLES: Readonly<Record<string, MemberRole>> = {
  VOTER: 'voter',
  PROMOTABLE: 'promotable',
  NON_VOTER: 'non_voter',
};
const MEMBER_USAGE = 'MEMBER ADD host:peerport [VOTER|PROMOTABLE|NON_VOTER] | PROMOTE id | REMOVE id, each [SHARD n]';
const READY_AFTER_INIT_MS = 5000;

function usageError(usage: string): ReplyError {
  return new ReplyError(`ERR syntax error, try FIRKIN ${usage}`);
}

/** The shards named by `rest`, which is nothing or `SHARD n`. */
function shardsOf(services: Services, rest: readonly Buffer[], usage: string): number[] {
  if (rest.length > 0 && (rest.length !== 2 || !isWord(rest[0], 'SHARD'))) throw usageError(usage);
  const unavailability = services.unavailability();
  if (unavailability !== undefined) throw new ReplyError(unavailability);
  const all = services.member.routing.shards.map(({ number }) => number);
  if (rest.length === 0) return all;
  const shard = parseInteger(rest[1]);
  if (shard !== undefined && all.includes(shard)) return [shard];
  throw new ReplyError(`ERR there is no shard '${quotable(rest[1], 32)}': they are 0 to ${all.length - 1}`);
}

function toMemberId(arg: Buffer): string {
  const id = quotable(arg, 64);
  if (/^[0-9a-f]{16}$/.test(id)) return id;
  throw new ReplyError(`ERR '${id}' is not a member's ID, which is 16 hexadecimal digits; FIRKIN STATUS lists them`);
}

async function init({ services: { member } }: Session, _args: readonly Buffer[], reply: Reply): Promise<void> {
  const wasBlank = member.state === 'blank';
  await member.initialise();
  if (wasBlank) await member.routing.changed.until(() => member.routing.leadsAll, READY_AFTER_INIT_MS);
  reply.ok();
}

async function changeMembers({ services }: Session, args: readonly Buffer[], reply: Reply): Promise<void> {
  const { membership, peerPort } = services.member;
  const action = wordAmong(args[2], ['ADD', 'PROMOTE', 'REMOVE']);
  if (action === undefined) throw usageError(MEMBER_USAGE);
  const role = action === 'ADD' ? wordAmong(args[4], Object.keys(ROLES)) : undefined;
  const shards = shardsOf(services, args.slice(role === undefined ? 4 : 5), MEMBER_USAGE);
  if (action === 'ADD') {
    if (peerPort === undefined) throw new ReplyError('ERR this member has no peer port: restart it with --peer-port');
    reply.bulk(await membership.add(quotable(args[3], 300), ROLES[role ?? 'VOTER'], shards));
    return;
  }
  if (action === 'PROMOTE') await membership.promote(toMemberId(args[3]), shards);
  else await membership.remove(toMemberId(args[3]), shards);
  reply.ok();
}

export const FIRKIN_COMMANDS = defineCommands<RunSession>('cluster', [
  {
    name: 'firkin',
    arity: -2,
    flags: [],
    summary: 'Administers the cluster.',
    subcommands: [
      { name: 'init', arity: 2, flags: ADMIN, summary: 'Makes this blank member a cluster of one.', run: init },
      { name: 'member', arity: -4, flags: ADMIN, summary: `${MEMBER_USAGE}.`, run: changeMembers },
      {
        name: 'transfer',
        arity: -3,
        flags: ADMIN,
        summary: 'TRANSFER id [SHARD n] hands leadership to a voter.',
        async run({ services }, args, reply) {
          const shards = shardsOf(services, args.slice(3), 'TRANSFER id [SHARD n]');
          await services.member.membership.transfer(toMemberId(args[2]), shards);
          reply.ok();
        },
      },
      {
        name: 'compact',
        arity: -2,
        flags: ADMIN,
        summary: 'COMPACT [SHARD n] starts compaction on this member.',
        run({ services }, args, reply) {
          for (const shard of shardsOf(services, args.slice(2), 'COMPACT [SHARD n]')) {
            services.member.set.stores.compaction.request(shard);
          }
          reply.ok();
        },
      },
      {
        name: 'digest',
        arity: -2,
        flags: ADMIN,
        summary: "DIGEST [SHARD n] compares the members' replicas, and answers in JSON.",
        async run({ services }, args, reply) {
          const digests = [];
          for (const shard of shardsOf(services, args.slice(2), 'DIGEST [SHARD n]')) {
            digests.push(await services.member.digests.compare(shard));
          }
          reply.bulk(JSON.stringify(digests));
        },
      },
      { name: 'snapshot', arity: -3, flags: ADMIN, summary: `${SNAPSHOT_USAGE}, for backups.`, run: serveSnapshot },
      {
        name: 'status',
        arity: 2,
        flags: ['admin', 'noscript', 'loading', 'stale'],
        summary: "Gives this member's view of the cluster, in JSON.",
        run: ({ services }, _args, reply) => reply.bulk(JSON.stringify(services.member.status())),
      },
      HELP,
    ],
  },
]);
