import { Command, CommanderError, Option } from 'commander';
import { messageOf } from '../host/assert.ts';
import { MAX_MEMBERS } from '../host/limits.ts';
import { defineAdminCommands } from './admin-command.ts';
import { defineBackupCommands } from './backup-command.ts';
import { defineMigrationCommands } from './migration-commands.ts';
import { parseValue, resolveSettings, type Flags } from './resolve-settings.ts';
import { nameOf, SETTING_KEYS, SETTINGS, type Setting, type SettingKey } from './settings.ts';
import { UsageError } from './usage-error.ts';
import { boolean, integer } from './value-types.ts';
import { VERSION } from './version.ts';

const EXIT_FAILED = 1;
const EXIT_USAGE = 2;
const MAX_THREADS = 256;

function flagOf(key: SettingKey, changes: Partial<Setting> = {}): Option {
  const { type, default: byDefault, help }: Setting = { ...SETTINGS[key], ...changes };
  const value = type === boolean ? `[${type.placeholder}]` : `<${type.placeholder}>`;
  // commander is not told the default, or it could not say which flags were given.
  const suffix = byDefault === undefined ? '' : ` (default: ${type.format(byDefault)})`;
  const option = new Option(`--${nameOf(key)} ${value}`, help + suffix);
  return type === boolean ? option.preset('true') : option;
}

// Commands that need the server's code import it when they run, so that the others start quickly.
const program = new Command('firkin')
  .description('A database that any Redis client can use and that never loses an acknowledged write')
  .version(VERSION)
  .showHelpAfterError('Add --help for the options.')
  .exitOverride();

const server = program
  .command('server')
  .description('run one member')
  .addHelpText('after', '\nEach flag can also be a variable (FIRKIN_DATA_DIR) or a key in the config file (data-dir).')
  .action(async (flags: Flags) => {
    const resolved = resolveSettings(flags, process.env);
    await (await import('./server-command.ts')).runServer(resolved);
  });
for (const key of SETTING_KEYS) server.addOption(flagOf(key));

const dev = program
  .command('dev')
  .description('run a local cluster, one process a member')
  .option('--members <n>', 'How many members. (default: 3, or as many as the directory holds)')
  .addOption(flagOf('port', { help: 'The first of the consecutive client ports.' }))
  .addOption(flagOf('httpPort', { help: 'The first of the HTTP ports. (default: any free)', default: undefined }))
  .addOption(flagOf('dataDir', { help: 'Keep the cluster here, or resume it. Without it, the data goes at exit.' }))
  .addHelpText('after', '\nThe other flags of "firkin server" are passed to each member.')
  .action(async ({ members, ...flags }: Flags & { members?: string }) => {
    const count = members === undefined ? undefined : parseValue(integer(1, MAX_MEMBERS), members, '--members');
    const resolved = resolveSettings(flags, process.env);
    await (await import('./dev-command.ts')).runDev(count, resolved);
  });
for (const key of SETTING_KEYS) {
  if (!dev.options.some((option) => option.attributeName() === key)) dev.addOption(flagOf(key).hideHelp());
}

program
  .command('verify')
  .description("check a stopped member's files; exit 0 if they are sound and 1 if they are damaged")
  .addOption(flagOf('dataDir', { help: 'The directory to check.' }))
  .option('--threads <n>', 'How many segments to check at once. (default: one for each core)')
  .action(async ({ threads, ...flags }: Flags & { threads?: string }) => {
    const count = threads === undefined ? undefined : parseValue(integer(1, MAX_THREADS), threads, '--threads');
    const { dataDir } = resolveSettings(flags, process.env).settings;
    if (dataDir === undefined) throw new UsageError('--data-dir is required');
    if (!(await (await import('./verify-command.ts')).runVerify(dataDir, count))) process.exitCode = EXIT_FAILED;
  });

program
  .command('recover')
  .description('after a quorum is lost for good, make a new cluster of one stopped member')
  .addOption(flagOf('dataDir', { help: 'The directory of the member that survived.' }))
  .option('--accept-data-loss', 'Go ahead. Without this, it only says what may be lost.')
  .action(async ({ acceptDataLoss = false, ...flags }: Flags & { acceptDataLoss?: boolean }) => {
    const { settings } = resolveSettings(flags, process.env);
    await (await import('./recover-command.ts')).runRecover(settings, acceptDataLoss);
  });

defineMigrationCommands(program);
defineAdminCommands(program.command('admin').description('inspect and change a running cluster'));
defineBackupCommands(program);

try {
  await program.parseAsync();
} catch (error) {
  // commander has printed its own.
  if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? 0 : EXIT_USAGE);
  console.error(`firkin: ${messageOf(error)}`);
  process.exit(error instanceof UsageError ? EXIT_USAGE : EXIT_FAILED);
}
