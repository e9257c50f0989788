import { type Command, Option } from 'commander';
import { parseAddress } from '../host/network.ts';
import { addConnectionFlags, type ConnectionFlags, targetOf, typedOption } from './connection-flags.ts';
import { UsageError } from './usage-error.ts';
import { address, hostName } from './value-types.ts';

interface ImportFlags extends ConnectionFlags {
  readonly flush?: true;
  readonly merge?: true;
  readonly check?: true;
  readonly from?: string;
  readonly fromUser?: string;
  readonly fromPasswordFile?: string;
  readonly fromTls?: true;
  readonly fromCaFile?: string;
  readonly fromCertFile?: string;
  readonly fromKeyFile?: string;
  readonly fromServerName?: string;
}

export function defineMigrationCommands(program: Command): void {
  const importer = program
    .command('import')
    .description('load an RDB file, or copy a running Redis and follow it until you cut over')
    .argument('[file]', 'the RDB file')
    .option('--flush', 'first delete all keys and functions of the cluster; without it, the cluster must be empty')
    .addOption(
      new Option('--merge', "add the file's keys to the cluster's; a key in both is an error").conflicts([
        'flush',
        'from',
      ]),
    )
    .addOption(
      new Option('--check', 'only read the file, and connect to nothing').conflicts(['flush', 'merge', 'from']),
    )
    .addOption(typedOption('from', address, 'the Redis to follow, in place of a file'))
    .option('--from-user <name>', 'the user to log in there as')
    .option('--from-password-file <path>', "a file with that user's password")
    .option('--from-tls', 'connect there with TLS; each of the next four flags implies it')
    .option('--from-ca-file <path>', 'the CAs to check its certificate against (default: the public ones)')
    .option('--from-cert-file <path>', 'a client certificate, if it asks for one')
    .option('--from-key-file <path>', 'the key of that certificate')
    .addOption(typedOption('from-server-name', hostName, 'the name in its certificate (default: its host)'));
  addConnectionFlags(importer).action(runImport);

  const exporter = program
    .command('export')
    .description('write the cluster, as it is at one instant, to an RDB file that Redis 7.0 loads')
    .argument('<file>', 'the file to write')
    .option('--overwrite', 'replace the file if it exists');
  addConnectionFlags(exporter).action(async (file: string, flags: ConnectionFlags & { overwrite?: true }) => {
    await (await import('./export-command.ts')).runExport(targetOf(flags), file, flags.overwrite === true);
  });
}

async function runImport(file: string | undefined, flags: ImportFlags): Promise<void> {
  const { checkFile, importFile, importLive } = await import('./import/run-import.ts');
  const from = flags.from === undefined ? undefined : parseAddress(flags.from);
  if ((file === undefined) === (from === undefined)) throw new UsageError('give either a file or --from');
  if (file !== undefined && flags.check) return checkFile(file);
  const { timeoutMs } = flags;
  const mode = flags.flush ? 'FLUSH' : flags.merge ? 'MERGE' : 'EMPTY';
  const destination = { member: { ...targetOf(flags), timeoutMs }, mode } as const;
  if (file !== undefined) await importFile(file, destination);
  // Without the variables, the cluster's own password cannot go to the source.
  if (from !== undefined)
    await importLive({ ...targetOf({ ...sourceFlags(flags), ...from }, {}), timeoutMs }, destination);
}

function sourceFlags(flags: ImportFlags): Omit<ConnectionFlags, 'host'> {
  if ((flags.fromCertFile === undefined) !== (flags.fromKeyFile === undefined)) {
    throw new UsageError('--from-cert-file and --from-key-file must be given together');
  }
  return {
    timeoutMs: flags.timeoutMs,
    user: flags.fromUser,
    passwordFile: flags.fromPasswordFile,
    tls: flags.fromTls,
    caFile: flags.fromCaFile,
    certFile: flags.fromCertFile,
    keyFile: flags.fromKeyFile,
    serverName: flags.fromServerName,
  };
}
