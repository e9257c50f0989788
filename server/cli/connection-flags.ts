import { createSecureContext } from 'node:tls';
import { Option, type Command } from 'commander';
import type { AdminTarget, AdminTls } from '../admin/client.ts';
import { messageOf } from '../host/assert.ts';
import { readCertificateFile } from './certificates.ts';
import { parseValue } from './resolve-settings.ts';
import { SETTINGS, variableOf } from './settings.ts';
import { readPasswordFile, readTextFile } from './text-file.ts';
import { UsageError } from './usage-error.ts';
import { hostName, integer, port, type ValueType } from './value-types.ts';

const DEFAULT_TLS_PORT = 6380;

/** What every program that connects to a member takes. */
export interface ConnectionFlags {
  readonly host: string;
  readonly port?: number;
  readonly user?: string | undefined;
  readonly passwordFile?: string | undefined;
  readonly timeoutMs: number;
  readonly tls?: true | undefined;
  readonly caFile?: string | undefined;
  readonly certFile?: string | undefined;
  readonly keyFile?: string | undefined;
  readonly serverName?: string | undefined;
}

/** A flag whose value is checked as a setting's is. */
export function typedOption<T>(name: string, type: ValueType<T>, help: string): Option {
  return new Option(`--${name} <${type.placeholder}>`, help).argParser((text) => parseValue(type, text, `--${name}`));
}

export function addConnectionFlags(command: Command): Command {
  const defaultPorts = `${SETTINGS.port.default}, or ${DEFAULT_TLS_PORT} with TLS`;
  return command
    .addOption(typedOption('host', hostName, 'the member to connect to; any will do').default('127.0.0.1'))
    .addOption(typedOption('port', port, `its client port (default: ${defaultPorts})`))
    .option('--user <name>', 'the user to log in as (default: default)')
    .option('--password-file <path>', "a file with the user's password")
    .addOption(typedOption('timeout-ms', integer(1, 86_400_000), 'how long to wait for each reply').default(60_000))
    .option('--tls', 'connect with TLS; each of the next four flags implies it')
    .option('--ca-file <path>', "the CAs to check the member's certificate against (default: the public ones)")
    .option('--cert-file <path>', 'a client certificate, if the member asks for one')
    .option('--key-file <path>', 'the key of that certificate')
    .addOption(typedOption('server-name', hostName, "the name in the member's certificate (default: the host)"));
}

/**
 * Reads the files that the flags name. The port and the password fall back on the server's own variables, so that
 * beside a member, as in its pod, no flag is needed.
 */
export function targetOf(flags: ConnectionFlags, environment: NodeJS.ProcessEnv = process.env): AdminTarget {
  const tls = tlsOf(flags);
  return {
    host: flags.host,
    port: flags.port ?? defaultPort(tls !== undefined, environment),
    timeoutMs: flags.timeoutMs,
    tls,
    ...loginOf(flags, environment),
  };
}

function defaultPort(secure: boolean, environment: NodeJS.ProcessEnv): number {
  const variable = variableOf(secure ? 'tlsPort' : 'port');
  const text = environment[variable];
  if (text) return parseValue(port, text, `the variable ${variable}`);
  return secure ? DEFAULT_TLS_PORT : SETTINGS.port.default;
}

function loginOf(flags: ConnectionFlags, environment: NodeJS.ProcessEnv): Pick<AdminTarget, 'user' | 'password'> {
  if (flags.passwordFile) return { user: flags.user, password: readPasswordFile(flags.passwordFile) };
  const adminFile = environment[variableOf('adminPasswordFile')];
  const user = flags.user ?? (adminFile ? 'admin' : undefined);
  const file =
    user === 'admin' ? adminFile : (user ?? 'default') === 'default' && environment[variableOf('passwordFile')];
  return { user, password: file ? readPasswordFile(file) : undefined };
}

function tlsOf({ tls, caFile, certFile, keyFile, serverName }: ConnectionFlags): AdminTls | undefined {
  if ((tls ?? caFile ?? certFile ?? keyFile ?? serverName) === undefined) return undefined;
  if ((certFile === undefined) !== (keyFile === undefined)) {
    throw new UsageError('--cert-file and --key-file must be given together');
  }
  const read = (path: string | undefined, purpose: string): string | undefined =>
    path === undefined ? undefined : readTextFile(path, purpose);
  const ca = caFile === undefined ? undefined : readCertificateFile(caFile, 'CA file').join('');
  const [cert, key] = [read(certFile, 'certificate file'), read(keyFile, 'key file')];
  try {
    createSecureContext({ cert, key });
  } catch (error) {
    throw new UsageError(`cannot use ${certFile} with ${keyFile}: ${messageOf(error)}`);
  }
  return { ca, cert, key, servername: serverName };
}
