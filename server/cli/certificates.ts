import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import type { CertificateStatus } from '../admin/status.ts';
import type { Credentials } from '../host/tls-network.ts';
import { readTextFile } from './text-file.ts';
import { UsageError } from './usage-error.ts';

const PEM_START = '-----BEGIN CERTIFICATE-----';
const PEER_NAME = /^DNS:(firkin-peer\.[\w.-]+)$/i;
const SERVER_AUTH = '1.3.6.1.5.5.7.3.1';
const CLIENT_AUTH = '1.3.6.1.5.5.7.3.2';

export interface CertificatePaths {
  readonly cert: string;
  readonly key: string;
  readonly ca: string | undefined;
}

export interface Certificates extends Credentials {
  readonly status: CertificateStatus;
  readonly validFromMs: number;
}

/** Reads the files of one port, and refuses what no handshake could succeed with. Dates are left to the caller. */
export function readCertificates(use: 'client' | 'peer', paths: CertificatePaths): Certificates {
  const chain = readCertificateFile(paths.cert, 'certificate file');
  const [leaf] = chain;
  const key = readKey(paths.key);
  if (!leaf.checkPrivateKey(key)) throw new UsageError(`the key in ${paths.key} is not that of ${paths.cert}`);
  const authorities = paths.ca === undefined ? [] : readCertificateFile(paths.ca, 'CA file');
  if (use === 'peer' && !leadsToRoot(chain, authorities)) {
    throw new UsageError(`the certificate in ${paths.cert} does not lead to a root CA in the peer CA file`);
  }
  // Node calls the extended key usages by this name. A certificate without any is good for all.
  const lacks = (usage: string): boolean => leaf.keyUsage !== undefined && !leaf.keyUsage.includes(usage);
  if (lacks(SERVER_AUTH) || (use === 'peer' && lacks(CLIENT_AUTH))) {
    const usages = use === 'peer' ? 'usages serverAuth and clientAuth' : 'usage serverAuth';
    throw new UsageError(`the certificate in ${paths.cert} needs the extended key ${usages}`);
  }
  return {
    cert: chain.join(''),
    key: key.export({ type: 'pkcs8', format: 'pem' }).toString(),
    ca: paths.ca === undefined ? undefined : authorities.join(''),
    names: use === 'peer' ? peerNamesOf(leaf, paths.cert) : undefined,
    validFromMs: Date.parse(leaf.validFrom),
    status: { ...summaryOf(leaf), authorities: authorities.map(summaryOf) },
  };
}

/** OpenSSL would pass over a damaged certificate, and so trust a part of a file that is half written. */
export function readCertificateFile(path: string, purpose: string): X509Certificate[] {
  const blocks = readTextFile(path, purpose).split(PEM_START).slice(1);
  if (blocks.length === 0) throw new UsageError(`the ${purpose} ${path} holds no certificate in PEM`);
  return blocks.map((block, index) => {
    try {
      return new X509Certificate(PEM_START + block);
    } catch {
      throw new UsageError(`certificate ${index + 1} in the ${purpose} ${path} is damaged`);
    }
  });
}

function readKey(path: string): KeyObject {
  const text = readTextFile(path, 'key file');
  if (/^(-----BEGIN |Proc-Type: 4,)ENCRYPTED/m.test(text)) {
    throw new UsageError(`the key in ${path} has a passphrase; give it without one`);
  }
  try {
    return createPrivateKey(text);
  } catch {
    throw new UsageError(`the key file ${path} holds no private key in PEM`);
  }
}

/** Members trust the same CAs, so one that would not accept its own certificate would be accepted by none. */
function leadsToRoot(chain: readonly X509Certificate[], authorities: readonly X509Certificate[]): boolean {
  const issued = (issuer: X509Certificate, subject: X509Certificate): boolean =>
    subject.issuer === issuer.subject && subject.verify(issuer.publicKey);
  const trusted = new Set(authorities.filter((authority) => issued(authority, authority)));
  // A set's iterator also visits what is added on the way.
  for (const issuer of trusted) {
    for (const subject of [...chain, ...authorities]) if (issued(issuer, subject)) trusted.add(subject);
  }
  return trusted.has(chain[0]);
}

/** What sets a member's certificate apart from a client's, and from that of another cluster under the same CA. */
function peerNamesOf(leaf: X509Certificate, path: string): string[] {
  const names = (leaf.subjectAltName ?? '')
    .split(', ')
    .flatMap((entry) => PEER_NAME.exec(entry)?.[1].toLowerCase() ?? []);
  if (names.length > 0) return names;
  throw new UsageError(
    `the certificate in ${path} needs a DNS name of the form firkin-peer.CLUSTER, the same for every member`,
  );
}

function summaryOf({ fingerprint256, validTo }: X509Certificate): { fingerprint: string; expiresMs: number } {
  return { fingerprint: fingerprint256.replaceAll(':', '').toLowerCase(), expiresMs: Date.parse(validTo) };
}
