import { Option, type Command } from 'commander';
import { isBackupId } from '../backup/names.ts';
import { KIB, MAX_SHARDS, MIB } from '../host/limits.ts';
import type * as Actions from './backup-actions.ts';
import { location, type Location, url } from './backup-location.ts';
import { addConnectionFlags, typedOption } from './connection-flags.ts';
import { parseValue } from './resolve-settings.ts';
import { variableOf } from './settings.ts';
import { integer, oneOf, path, size, type ValueType } from './value-types.ts';

const MAX_KEPT = 1_000_000;

const backupId: ValueType<string> = {
  placeholder: 'id',
  allowed: 'an ID as "firkin backup list" shows it',
  parse: (text) => (isBackupId(text) ? text : undefined),
  format: String,
};

const actions = (): Promise<typeof Actions> => import('./backup-actions.ts');

export function defineBackupCommands(program: Command): void {
  const backup = program.command('backup').description('back up a running cluster; list, check and delete backups');
  const create = backup.command('create', { isDefault: true }).description('take a backup; "create" may be left out');
  addLocationFlags(addRetentionFlags(addConnectionFlags(create)), 'to')
    .addOption(
      typedOption('bytes-per-second', size(KIB, MIB * MIB), 'the most to fetch from the member').default(
        64 * MIB,
        '64MiB',
      ),
    )
    .option('--full', 'upload every segment, also those that the location has')
    .action(async (flags: Actions.BackupFlags & { to: Location }) => (await actions()).runBackup(flags.to, flags));
  backup.addHelpText('after', () => `\n${create.helpInformation()}`);

  type From<Flags> = Flags & { readonly from: Location };
  addLocationFlags(backup.command('list').description('list the backups, oldest first'), 'from').action(
    async (flags: From<Actions.CommonFlags>) => (await actions()).runList(flags.from, flags),
  );
  addLocationFlags(backup.command('verify').description('read a backup and check it'), 'from')
    .addOption(choice())
    .action(async (flags: From<Actions.VerifyFlags>) => (await actions()).runVerify(flags.from, flags));
  const prune = backup.command('prune').description('delete old backups, and the segments that no backup needs');
  addLocationFlags(addRetentionFlags(prune), 'from').action(async (flags: From<Actions.PruneFlags>) =>
    (await actions()).runPrune(flags.from, flags),
  );
  addLocationFlags(backup.command('delete <id>').description('delete one backup'), 'from').action(
    async (id: string, flags: From<Actions.CommonFlags>) =>
      (await actions()).runDelete(flags.from, parseValue(backupId, id, 'the backup'), flags),
  );

  const restore = program.command('restore').description('make an empty directory a new cluster, from a backup');
  addLocationFlags(restore, 'from')
    .addOption(choice())
    .addOption(typedOption('data-dir', path, 'the directory to fill').env(variableOf('dataDir')).makeOptionMandatory())
    .addOption(typedOption('shards', integer(1, MAX_SHARDS), 'refuse a backup with another number of shards'))
    .option('--if-empty', 'if the directory holds data, do nothing and exit 0')
    .action(async (flags: From<Actions.RestoreFlags>) => (await actions()).runRestore(flags.from, flags));
}

function choice(): Option {
  return typedOption('backup', backupId, 'which backup (default: the newest)');
}

function addRetentionFlags(command: Command): Command {
  return command
    .addOption(typedOption('keep', integer(1, MAX_KEPT), "delete a cluster's backups but this many of the newest"))
    .addOption(typedOption('keep-days', integer(1, MAX_KEPT), 'keep those of this many days too, or only those'));
}

function addLocationFlags(command: Command, name: 'to' | 'from'): Command {
  return command
    .addOption(typedOption(name, location, 'a directory, or s3://BUCKET/PREFIX').makeOptionMandatory())
    .addOption(typedOption('s3-endpoint', url, "an S3-compatible server (default: AWS_ENDPOINT_URL, or Amazon's)"))
    .option('--s3-region <name>', "the bucket's region (default: AWS_REGION, or us-east-1)")
    .addOption(
      typedOption(
        's3-addressing',
        oneOf('path', 'virtual'),
        'where the bucket is named (default: path with an endpoint)',
      ),
    )
    .addOption(typedOption('s3-timeout-ms', integer(1, 86_400_000), 'how long a request may stall').default(60_000))
    .option('--json', 'print the result as JSON')
    .addOption(new Option('--result-file <path>', 'write the result there too, as JSON'));
}
