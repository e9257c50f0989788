import { isDeepStrictEqual } from 'node:util';
import type { FirkinCluster } from '../resource/cluster.ts';
import { CLUSTER_LABEL, MEMBER_FILES, type SecretRole, type User } from '../resource/names.ts';
import { observeCertificates, pairIn } from '../secrets/certificate-files.ts';
import { nameInUse, type Keyring } from '../secrets/keyring.ts';
import { linesOf, problemOf, withWanted } from '../secrets/password-file.ts';
import type { ObservedPasswords, ObservedSecrets } from './observation.ts';

function observePasswords(cluster: FirkinCluster, keyring: Keyring, user: User): ObservedPasswords {
  const lines = linesOf(keyring, user);
  const problem = problemOf(keyring, user);
  return {
    secretName: nameInUse(cluster, user),
    version: keyring[user]?.metadata.resourceVersion,
    problem,
    changed: problem === undefined && !isDeepStrictEqual(withWanted(keyring, user), lines),
    states: lines.map(({ state }) => state),
  };
}

function clientTlsProblem({ spec }: FirkinCluster, { clientTls }: Keyring): string | undefined {
  if (spec.tls.secretName === undefined) return undefined;
  if (!clientTls) return 'does not exist';
  const { cert, key } = MEMBER_FILES.client;
  return pairIn(clientTls, { cert, key }) ? undefined : `holds no certificate in ${cert} with its key in ${key}`;
}

/** What the planner may know of the Secrets. */
export function observeSecrets(cluster: FirkinCluster, keyring: Keyring): ObservedSecrets {
  const present = (...roles: SecretRole[]): ObservedSecrets['generated'] =>
    roles.flatMap((role) => keyring[role]?.metadata ?? []);
  const isOurs = ({ labels }: ObservedSecrets['generated'][number]): boolean =>
    labels?.[CLUSTER_LABEL] === cluster.metadata.name;
  return {
    generated: present('default', 'admin', 'authority', 'trust', 'members').filter(isOurs),
    foreign: present('authority', 'trust', 'members').find((metadata) => !isOurs(metadata))?.name,
    hasMemberFiles: keyring.members !== undefined,
    passwords: {
      default: observePasswords(cluster, keyring, 'default'),
      admin: observePasswords(cluster, keyring, 'admin'),
    },
    certificates: observeCertificates(keyring),
    clientTlsProblem: clientTlsProblem(cluster, keyring),
  };
}
