import { createPrivateKey, X509Certificate } from 'node:crypto';
import { certificatesIn, createAuthority, fingerprintOf, issueCertificate } from '../certificates.ts';
import type { ObservedAuthority, ObservedCertificates } from '../observe/observation.ts';
import type { FirkinCluster } from '../resource/cluster.ts';
import { CA_KEY, clientNames, GROUP, MEMBER_FILES, peerIdentity } from '../resource/names.ts';
import type { Content, Keyring, Secret } from './keyring.ts';

const DAY_MS = 86_400_000;
const AUTHORITY_LIFETIME_MS = 3650 * DAY_MS;
const CERTIFICATE_LIFETIME_MS = 365 * DAY_MS;
/** The share of its life after which a certificate is renewed. The rest is how long the operator may be away. */
const RENEW_AT = 2 / 3;

const SIGNING_KEY = 'ca.key';
const REQUEST = `${GROUP}/renewal`;
const NAMES = `${GROUP}/names`;
const PUBLISHED_AT = `${GROUP}/published-at`;

/** The certificate, unless it or its key is missing or damaged, or they are no pair. */
export function pairIn(secret: Secret | undefined, files: { cert: string; key: string }): X509Certificate | undefined {
  try {
    const certificate = new X509Certificate(secret?.read(files.cert) ?? '');
    return certificate.checkPrivateKey(createPrivateKey(secret?.read(files.key) ?? '')) ? certificate : undefined;
  } catch {
    return undefined;
  }
}

function describe(certificate: X509Certificate, { metadata }: Secret): ObservedAuthority {
  const [fromMs, expiresMs] = [certificate.validFrom, certificate.validTo].map(Date.parse);
  return {
    fingerprint: fingerprintOf(certificate.toString()),
    renewAtMs: fromMs + (expiresMs - fromMs) * RENEW_AT,
    expiresMs,
    request: metadata.annotations?.[REQUEST],
  };
}

export function bundleIn(secret: Secret | undefined): string[] {
  return certificatesIn(secret?.read(CA_KEY) ?? '');
}

export function observeCertificates({ authority, members, trust }: Keyring): ObservedCertificates {
  const root = pairIn(authority, { cert: CA_KEY, key: SIGNING_KEY });
  const [peer, client] = [pairIn(members, MEMBER_FILES.peer), pairIn(members, MEMBER_FILES.client)];
  return {
    authority: authority && root && describe(root, authority),
    leaf: members &&
      peer &&
      client && {
        ...describe(peer, members),
        fromAuthority: root !== undefined && peer.checkIssued(root),
        names: members.metadata.annotations?.[NAMES] ?? '',
      },
    trusted: bundleIn(members).map(fingerprintOf),
    published: bundleIn(trust).map(fingerprintOf),
    publishedAtMs: Date.parse(trust?.metadata.annotations?.[PUBLISHED_AT] ?? '') || 0,
  };
}

/** It takes the place of the last CA, whose certificate lives on in the bundles for as long as it is needed. */
export async function newAuthority({ metadata, spec }: FirkinCluster, nowMs: number): Promise<Content> {
  const validity = { nowMs, lifetimeMs: AUTHORITY_LIFETIME_MS };
  const { certificate, key } = await createAuthority(`Firkin ${metadata.namespace}/${metadata.name}`, validity);
  return {
    data: { [CA_KEY]: certificate, [SIGNING_KEY]: key },
    annotations: { [REQUEST]: spec.tls.renew.authority },
  };
}

/** All members share them, so a new member needs none of its own. Only the peers' can open a link to a member. */
export async function newLeaves(cluster: FirkinCluster, { authority }: Keyring, nowMs: number): Promise<Content> {
  const issuer = { certificate: authority?.read(CA_KEY) ?? '', key: authority?.read(SIGNING_KEY) ?? '' };
  const validity = { nowMs, lifetimeMs: CERTIFICATE_LIFETIME_MS };
  const names = clientNames(cluster.metadata, cluster.spec.tls.names);
  const [peer, client] = await Promise.all([
    issueCertificate(issuer, { ...validity, names: [peerIdentity(cluster.metadata)], usages: ['server', 'client'] }),
    issueCertificate(issuer, { ...validity, names, usages: ['server'] }),
  ]);
  return {
    data: {
      [MEMBER_FILES.peer.cert]: peer.certificate,
      [MEMBER_FILES.peer.key]: peer.key,
      [MEMBER_FILES.client.cert]: client.certificate,
      [MEMBER_FILES.client.key]: client.key,
    },
    annotations: { [NAMES]: names.join(), [REQUEST]: cluster.spec.tls.renew.certificate },
  };
}

/** The certificates of the CAs in these Secrets, each once. */
export function bundleOf(...secrets: (Secret | undefined)[]): Content {
  return { data: { [CA_KEY]: [...new Set(secrets.flatMap(bundleIn))].join('') } };
}

export function publication({ members }: Keyring, nowMs: number): Content {
  return { ...bundleOf(members), annotations: { [PUBLISHED_AT]: new Date(nowMs).toISOString() } };
}
