/** SLOWLOG, and the parts of LATENCY and MEMORY that tools call in passing. */
import { INT64_MAX, toIntegerIn } from '../../commands/arguments.ts';
import { defineCommands } from '../../commands/command.ts';
import { subcommandSyntaxError } from '../../commands/errors.ts';
import { replyValue } from '../../resp/reply-value.ts';
import type { Reply } from '../../resp/reply.ts';
import type { RunSession } from '../served-command.ts';
import type { Session } from '../session.ts';
import { HELP } from './help.ts';
import { usedMemoryBytes } from './info.ts';

const SLOWLOG_FLAGS = ['admin', 'loading', 'stale'] as const;
const ADMIN = ['admin', 'noscript', 'loading', 'stale'] as const;
const DEFAULT_SLOW_COUNT = 10;
const SEE_METRICS = 'Firkin has no such report. Its figures are at /metrics on the HTTP port.\n';

function slowCommands({ services }: Session, args: readonly Buffer[], reply: Reply): void {
  if (args.length > 3) throw subcommandSyntaxError(args);
  const error = 'ERR count should be greater than or equal to -1';
  const count = args.length === 3 ? toIntegerIn(args[2], -1, INT64_MAX, error) : DEFAULT_SLOW_COUNT;
  const newest = services.slowLog.entries.toReversed().slice(0, count < 0 ? undefined : count);
  replyValue(
    reply,
    newest.map((slow) => [slow.id, Math.floor(slow.atMs / 1000), slow.durationUs, slow.args, slow.address, slow.name]),
  );
}

const noEvents: RunSession = (_session, _args, reply) => reply.array(0);
const noReport: RunSession = (_session, _args, reply) => reply.verbatim('txt', SEE_METRICS);

export const DIAGNOSTIC_COMMANDS = defineCommands<RunSession>('server', [
  {
    name: 'slowlog',
    arity: -2,
    flags: [],
    summary: 'Reads the log of slow commands.',
    differs:
      'It holds the data commands that ran on this member, so ask the leader. The wait for a commit does not count. ' +
      'A forwarded command has no address or name.',
    subcommands: [
      { name: 'get', arity: -2, flags: SLOWLOG_FLAGS, summary: 'Lists the newest slow commands.', run: slowCommands },
      {
        name: 'len',
        arity: 2,
        flags: SLOWLOG_FLAGS,
        summary: 'Counts the slow commands.',
        run: ({ services }, _args, reply) => reply.integer(services.slowLog.entries.length),
      },
      {
        name: 'reset',
        arity: 2,
        flags: SLOWLOG_FLAGS,
        summary: 'Empties the log.',
        run({ services }, _args, reply) {
          services.slowLog.entries.length = 0;
          reply.ok();
        },
      },
      HELP,
    ],
  },
  {
    name: 'latency',
    arity: -2,
    flags: [],
    summary: 'Answers as Redis does while its latency monitor is off.',
    differs: 'The monitor cannot be turned on.',
    subcommands: [
      { name: 'latest', arity: 2, flags: ADMIN, summary: 'Lists no events.', run: noEvents },
      { name: 'history', arity: 3, flags: ADMIN, summary: 'Lists no samples.', run: noEvents },
      {
        name: 'reset',
        arity: -2,
        flags: ADMIN,
        summary: 'Resets no events.',
        run: (_session, _args, reply) => reply.integer(0),
      },
      { name: 'doctor', arity: 2, flags: ADMIN, summary: 'Points to the metrics.', run: noReport },
      HELP,
    ],
  },
  {
    name: 'memory',
    arity: -2,
    flags: [],
    summary: 'Tells how much room a key or this member takes.',
    subcommands: [
      {
        name: 'stats',
        arity: 2,
        flags: [],
        summary: 'Gives the memory in use.',
        differs: 'Only `total.allocated` and `allocator.resident`.',
        run({ services }, _args, reply) {
          const usage = services.host.memory.usage();
          replyValue(reply, { 'total.allocated': usedMemoryBytes(usage), 'allocator.resident': usage.residentBytes });
        },
      },
      {
        name: 'doctor',
        arity: 2,
        flags: [],
        summary: 'Points to the metrics.',
        differs: 'No analysis.',
        run: noReport,
      },
      HELP,
    ],
  },
]);
