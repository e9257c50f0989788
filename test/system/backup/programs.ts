import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { DIST, firkinMain } from '../../support/firkin-member.ts';
import { asFlags, outputOf, Program, type Settings } from '../../support/program.ts';

/** Whether to run the longer tests too. */
export const THOROUGH = process.env.FIRKIN_BACKUP_THOROUGH === '1';

/** Leaves the AWS SDK nothing to look up: no profile, no endpoint but the one that a test gives, no metadata service. */
const S3_ENVIRONMENT = {
  AWS_ACCESS_KEY_ID: 'tester',
  AWS_SECRET_ACCESS_KEY: 'not-a-secret',
  AWS_SESSION_TOKEN: '',
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_DEFAULTS_MODE: 'legacy',
  AWS_PROFILE: '',
  AWS_CONFIG_FILE: '/dev/null',
  AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
};

/** Starts `firkin COMMAND --json`. A bucket must come with an endpoint on loopback, or the SDK would choose Amazon's. */
export function launch(command: string, flags: Settings, env: Record<string, string> = {}): Program {
  if (String(flags.to ?? flags.from).startsWith('s3:')) {
    expect(flags['s3-endpoint'] ?? env.AWS_ENDPOINT_URL_S3).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
  }
  const args = [firkinMain(), ...command.split(' '), ...asFlags(flags), '--json'];
  return new Program(process.execPath, args, { env: { ...S3_ENVIRONMENT, ...env } });
}

/** The result of a program that must end with `exitCode`. */
export async function resultOf(program: Program, exitCode = 0) {
  const { code, stdout, stderr } = await program.exited;
  expect(code, stdout + stderr).toBe(exitCode);
  return JSON.parse(stdout);
}

export const succeed = (command: string, flags: Settings) => resultOf(launch(command, flags));

export const fail = async (command: string, flags: Settings) => (await resultOf(launch(command, flags), 1)).error;

/** Starts gofakes3 with the bucket `backups`, and returns its port on loopback. */
export async function startS3(): Promise<number> {
  const cwd = fileURLToPath(new URL('../fake-s3', import.meta.url));
  await outputOf('go', ['build', '-o', `${DIST}/fake-s3`, '.'], { cwd, env: { CGO_ENABLED: '0' } });
  const server = new Program(`${DIST}/fake-s3`, []);
  return Number(await server.until(() => /:(\d+)\n/.exec(server.stdout)?.[1] ?? false));
}
