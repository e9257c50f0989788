import { expect, test } from 'vitest';
import type { CommandSpec } from '../../../server/commands/command.ts';
import { DATA_COMMANDS } from '../../../server/commands/table.ts';
import { SESSION_COMMANDS } from '../../../server/connection/commands/table.ts';
import { loadFamilies } from './family.ts';

/** The workload itself makes these, around the commands of every family. */
const TRANSACTION_COMMANDS = ['MULTI', 'EXEC', 'DISCARD', 'WATCH', 'UNWATCH'];

function namesOf({ name, subcommands }: CommandSpec): string[] {
  return subcommands.length > 0 ? subcommands.flatMap(namesOf) : [name.replace('|', ' ').toUpperCase()];
}

test('every command in the table has a generator, or a reason why Redis is no oracle for it', async () => {
  const families = [...(await loadFamilies()).values()];
  const covered = new Set([
    ...TRANSACTION_COMMANDS,
    ...families.flatMap(({ commands, exempt }) => Object.keys({ ...commands, ...exempt })),
  ]);
  // The text of a HELP is Firkin's own, as is the command FIRKIN.
  const names = [...DATA_COMMANDS, ...SESSION_COMMANDS]
    .flatMap(namesOf)
    .filter((name) => !/ HELP$|^FIRKIN /.test(name));
  expect(names.filter((name) => !covered.has(name))).toEqual([]);
});
