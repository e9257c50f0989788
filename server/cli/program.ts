import { Command, CommanderError } from 'commander';
import { messageOf } from '../host/assert.ts';
import { defineAdminCommands } from './admin-command.ts';
import { UsageError } from './usage-error.ts';
import { VERSION } from './version.ts';

const EXIT_FAILED = 1;
const EXIT_USAGE = 2;

// Commands that need the server's code import it when they run, so that the others start quickly.
const program = new Command('firkin')
  .description('A database that any Redis client can use and that never loses an acknowledged write')
  .version(VERSION)
  .showHelpAfterError('Add --help for the options.')
  .exitOverride();

defineAdminCommands(program.command('admin').description('inspect and change a running cluster'));

try {
  await program.parseAsync();
} catch (error) {
  // commander has printed its own.
  if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? 0 : EXIT_USAGE);
  console.error(`firkin: ${messageOf(error)}`);
  process.exit(error instanceof UsageError ? EXIT_USAGE : EXIT_FAILED);
}
