import type { DataCommand } from './command.ts';

/** Every command that needs nothing but the keyspace. */
export const DATA_COMMANDS: readonly DataCommand[] = [
  // One family a line.
];
