import type { SessionCommand } from '../served-command.ts';
import { ACL_COMMANDS } from './acl.ts';
import { CLIENT_COMMANDS } from './client.ts';
import { CLUSTER_COMMANDS } from './cluster.ts';
import { COMMAND_COMMANDS } from './command-info.ts';
import { CONFIG_COMMANDS } from './config.ts';
import { DIAGNOSTIC_COMMANDS } from './diagnostics.ts';
import { FIRKIN_COMMANDS } from './firkin.ts';
import { HANDSHAKE_COMMANDS } from './handshake.ts';
import { INFO_COMMANDS } from './info.ts';
import { PUBSUB_COMMANDS } from './pubsub.ts';
import { REPLICATION_COMMANDS } from './replication.ts';
import { TRANSACTION_COMMANDS } from './transactions.ts';

/** Every command that runs on the client's own member. */
export const SESSION_COMMANDS: readonly SessionCommand[] = [
  // One family a line.
  ...HANDSHAKE_COMMANDS,
  ...TRANSACTION_COMMANDS,
  ...FIRKIN_COMMANDS,
  ...ACL_COMMANDS,
  ...CLIENT_COMMANDS,
  ...CLUSTER_COMMANDS,
  ...COMMAND_COMMANDS,
  ...CONFIG_COMMANDS,
  ...DIAGNOSTIC_COMMANDS,
  ...INFO_COMMANDS,
  ...PUBSUB_COMMANDS,
  ...REPLICATION_COMMANDS,
];
