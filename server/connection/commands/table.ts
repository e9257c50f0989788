import type { SessionCommand } from '../served-command.ts';
import { FIRKIN_COMMANDS } from './firkin.ts';
import { HANDSHAKE_COMMANDS } from './handshake.ts';
import { TRANSACTION_COMMANDS } from './transactions.ts';

/** Every command that runs on the client's own member. */
export const SESSION_COMMANDS: readonly SessionCommand[] = [
  // One family a line.
  ...HANDSHAKE_COMMANDS,
  ...TRANSACTION_COMMANDS,
  ...FIRKIN_COMMANDS,
];
