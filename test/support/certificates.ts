import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  createAuthority,
  issueCertificate,
  type KeyedCertificate,
  type LeafRequest,
} from '../../operator/certificates.ts';
import { tempFolder } from './temp-folder.ts';

export const DAY_MS = 86_400_000;
export const PEER_NAME = 'firkin-peer.orders';

/** A CA that has been valid for a while, so that it can also issue what has expired. */
export function newAuthority(): Promise<KeyedCertificate> {
  return createAuthority('test', { nowMs: Date.now() - 10 * DAY_MS, lifetimeMs: 30 * DAY_MS });
}

/** By default a certificate that will do for a member on loopback, at both ports, and for a client. */
export function issue(authority: KeyedCertificate, changes: Partial<LeafRequest> = {}): Promise<KeyedCertificate> {
  const usual = { names: [PEER_NAME, '127.0.0.1'], usages: ['server', 'client'], nowMs: Date.now() } as const;
  return issueCertificate(authority, { ...usual, lifetimeMs: DAY_MS, ...changes });
}

/** Writes each text to a file of its name, and returns the paths. */
export function writeFiles<Name extends string>(texts: Record<Name, string | Buffer>, folder = tempFolder()) {
  const paths = Object.entries<string | Buffer>(texts).map(([name, text]) => {
    writeFileSync(join(folder, name), text);
    return [name, join(folder, name)];
  });
  return Object.fromEntries(paths) as Record<Name, string>;
}
