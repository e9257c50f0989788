// The library fails on import without it.
import 'reflect-metadata';
import { createHash, createPrivateKey, KeyObject, webcrypto } from 'node:crypto';
import { isIP } from 'node:net';
import * as x509 from '@peculiar/x509';

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
/** A certificate is valid from a little before it is made, for the clocks that are behind. */
const BACKDATE_MS = 3_600_000;
const MAX_COMMON_NAME_LENGTH = 64;
const USAGES = { server: x509.ExtendedKeyUsage.serverAuth, client: x509.ExtendedKeyUsage.clientAuth };

/** Both in PEM. */
export interface KeyedCertificate {
  readonly certificate: string;
  readonly key: string;
}

export interface Validity {
  readonly nowMs: number;
  readonly lifetimeMs: number;
}

export interface LeafRequest extends Validity {
  /** DNS names and IP addresses. The first is also the common name. */
  readonly names: readonly string[];
  readonly usages: readonly (keyof typeof USAGES)[];
}

/** A self-signed CA that can sign leaves only. Its name ends in its key's ID, so that no two in a bundle share one. */
export async function createAuthority(name: string, { nowMs, lifetimeMs }: Validity): Promise<KeyedCertificate> {
  const keys = await newKeys();
  const identifier = await x509.SubjectKeyIdentifierExtension.create(keys.publicKey);
  const suffix = ` ${identifier.keyId.slice(0, 8)}`;
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    name: [{ CN: [name.slice(0, MAX_COMMON_NAME_LENGTH - suffix.length) + suffix] }],
    notBefore: new Date(nowMs - BACKDATE_MS),
    notAfter: new Date(nowMs + lifetimeMs),
    keys,
    signingAlgorithm: ALGORITHM,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
      identifier,
    ],
  });
  return inPem(certificate, keys);
}

/** A certificate with a new key. It does not outlast its authority. */
export async function issueCertificate(authority: KeyedCertificate, request: LeafRequest): Promise<KeyedCertificate> {
  const { names, usages, nowMs, lifetimeMs } = request;
  const issuer = new x509.X509Certificate(authority.certificate);
  const issuerKey = createPrivateKey(authority.key).export({ type: 'pkcs8', format: 'der' });
  const keys = await newKeys();
  const certificate = await x509.X509CertificateGenerator.create({
    subject: [{ CN: [names[0].slice(0, MAX_COMMON_NAME_LENGTH)] }],
    issuer: issuer.subjectName,
    notBefore: new Date(nowMs - BACKDATE_MS),
    notAfter: new Date(Math.min(nowMs + lifetimeMs, issuer.notAfter.getTime())),
    publicKey: keys.publicKey,
    signingKey: await webcrypto.subtle.importKey('pkcs8', issuerKey, ALGORITHM, false, ['sign']),
    signingAlgorithm: ALGORITHM,
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension(usages.map((usage) => USAGES[usage])),
      new x509.SubjectAlternativeNameExtension(names.map((value) => ({ type: isIP(value) ? 'ip' : 'dns', value }))),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
      await x509.AuthorityKeyIdentifierExtension.create(issuer.publicKey),
    ],
  });
  return inPem(certificate, keys);
}

/** The certificates in a PEM text, one by one. */
export function certificatesIn(text: string): string[] {
  const blocks = text.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
  return blocks.map((block) => `${block}\n`);
}

/** SHA-256 of a certificate's DER, as `FIRKIN STATUS` gives it. */
export function fingerprintOf(certificate: string): string {
  const der = Buffer.from(certificate.replace(/-----[A-Z ]+-----/g, ''), 'base64');
  return createHash('sha256').update(der).digest('hex');
}

function newKeys(): Promise<webcrypto.CryptoKeyPair> {
  return webcrypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify']);
}

function inPem(certificate: x509.X509Certificate, { privateKey }: webcrypto.CryptoKeyPair): KeyedCertificate {
  return {
    certificate: `${certificate.toString('pem')}\n`,
    key: KeyObject.from(privateKey).export({ type: 'pkcs8', format: 'pem' }).toString(),
  };
}
