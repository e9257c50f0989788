import { hashPassword, type PasswordFiles } from '../acl/passwords.ts';
import type { Host } from '../host/host.ts';
import { ReloadingFile } from './reloading-file.ts';
import type { Settings } from './settings.ts';
import { readPasswords } from './text-file.ts';
import { UsageError } from './usage-error.ts';

type File = ReloadingFile<readonly string[]>;

/** The passwords of the built-in users, which follow their files. Only hashes are kept. */
export class BuiltInPasswords implements PasswordFiles {
  readonly default: File | undefined;
  readonly admin: File | undefined;

  constructor({ passwordFile, adminPasswordFile }: Settings) {
    this.default = open('password file', passwordFile);
    this.admin = open('admin password file', adminPasswordFile);
    checkApart(this.default?.value, this.admin?.value);
  }

  watch(host: Host): void {
    this.default?.watch(host, (hashes) => checkApart(hashes, this.admin?.value));
    this.admin?.watch(host, (hashes) => checkApart(hashes, this.default?.value));
  }
}

function open(purpose: string, path: string | undefined): File | undefined {
  if (path === undefined) return undefined;
  return new ReloadingFile(purpose, [path], () => readPasswords(path).map((line) => hashPassword(Buffer.from(line))));
}

function checkApart(some: readonly string[] = [], others: readonly string[] = []): void {
  if (!some.some((hash) => others.includes(hash))) return;
  throw new UsageError('password-file and admin-password-file share a password, which would make `default` an admin');
}
