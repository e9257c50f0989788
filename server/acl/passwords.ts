import { createHash, timingSafeEqual } from 'node:crypto';

/** SHA-256 in lower-case hexadecimal, which is what Redis's `#` rule takes and ACL GETUSER shows. */
export function hashPassword(password: Buffer): string {
  return createHash('sha256').update(password).digest('hex');
}

/** Its time depends on nothing but the number of hashes. */
export function isAmong(hash: string, hashes: readonly string[]): boolean {
  const given = Buffer.from(hash);
  return hashes.reduce((found, known) => timingSafeEqual(given, Buffer.from(known)) || found, false);
}

/** The hashes of the passwords that a file holds now. */
export interface PasswordFile {
  readonly value: readonly string[];
}

export interface PasswordFiles {
  readonly default?: PasswordFile | undefined;
  readonly admin?: PasswordFile | undefined;
}
