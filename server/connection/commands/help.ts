import { type Definition, replyHelp } from '../../commands/command.ts';
import type { RunSession } from '../served-command.ts';

/** The HELP subcommand of any container. */
export const HELP: Definition<RunSession> = {
  name: 'help',
  arity: 2,
  flags: ['loading', 'stale'],
  summary: 'Lists these subcommands.',
  run(session, args, reply) {
    const container = session.services.table.find([args[0]]);
    if (container !== undefined) replyHelp(container, reply);
  },
};
