import type { CertificateStatus } from '../admin/status.ts';
import type { ServerOptions } from '../connection/services.ts';
import type { Host } from '../host/host.ts';
import { loopbackNetwork } from '../host/loopback-network.ts';
import { ThrottledWarning } from '../host/throttled-warning.ts';
import { CLIENT_POLICY, PEER_POLICY, TlsNetwork, type TlsPolicy } from '../host/tls-network.ts';
import { isLoopbackBind } from './bind-address.ts';
import { type CertificatePaths, type Certificates, readCertificates } from './certificates.ts';
import { ReloadingFile } from './reloading-file.ts';
import { nameOf, type SettingKey, type Settings } from './settings.ts';
import { UsageError } from './usage-error.ts';

const REFUSED = {
  client: 'refused a connection at the TLS port',
  peer: 'refused a connection at the peer port',
} as const;

/** Each of these settings means nothing without those after it. */
const NEEDS: readonly (readonly [SettingKey, ...SettingKey[]])[] = [
  ['tlsPort', 'tlsCertFile', 'tlsKeyFile'],
  ['tlsCertFile', 'tlsPort'],
  ['tlsKeyFile', 'tlsPort'],
  ['tlsClientCaFile', 'tlsPort'],
  ['tlsOnly', 'tlsPort'],
  ['tlsAnnounce', 'tlsPort'],
  ['peerCertFile', 'peerKeyFile', 'peerCaFile', 'peerPort'],
  ['peerKeyFile', 'peerCertFile'],
  ['peerCaFile', 'peerCertFile'],
];

/** The TLS port or the peer port, with certificates that follow their files. */
export class TlsEndpoint {
  readonly network: TlsNetwork;
  readonly #refusals: ThrottledWarning;
  readonly #files: ReloadingFile<Certificates>;

  /** With `peer`, a client that asks for the peer name is shown the peer certificate. */
  constructor(host: Host, use: 'client' | 'peer', paths: CertificatePaths, policy: TlsPolicy, peer?: TlsEndpoint) {
    const purpose = use === 'peer' ? 'peer certificates' : 'certificates of the TLS port';
    const whyOutOfDate = ({ status, validFromMs }: Certificates): string | undefined => {
      const nowMs = host.clock.wallMs();
      if (nowMs < validFromMs) return `the certificate in ${paths.cert} is not valid yet`;
      return nowMs > status.expiresMs ? `the certificate in ${paths.cert} has expired` : undefined;
    };
    const files = [paths.cert, paths.key, paths.ca].filter((path) => path !== undefined);
    this.#refusals = new ThrottledWarning(host, REFUSED[use]);
    this.#files = new ReloadingFile(purpose, files, () => readCertificates(use, paths));
    this.network = new TlsNetwork(
      host.clock,
      policy,
      this.#refusals,
      this.#files.value,
      peer && (() => peer.#files.value),
    );
    // A member that did not start would take its other ports down too, and could not take up the renewal.
    const atStart = whyOutOfDate(this.#files.value);
    if (atStart !== undefined) host.log.error({ reason: atStart }, 'handshakes will fail');
    this.#files.watch(host, (certificates) => {
      const reason = whyOutOfDate(certificates);
      if (reason !== undefined) throw new Error(reason);
      this.network.use(certificates);
    });
  }

  get status(): CertificateStatus {
    return this.#files.value.status;
  }

  /** Changes to the files that could not be taken up. */
  get reloadFailures(): number {
    return this.#files.failures;
  }

  /** Incoming connections that were refused, or that gave up, before they had shaken hands. */
  get handshakeFailures(): number {
    return this.#refusals.count;
  }
}

export interface TlsEndpoints {
  readonly client: TlsEndpoint | undefined;
  readonly peer: TlsEndpoint | undefined;
  readonly options: Pick<ServerOptions, 'tlsNetwork' | 'peerNetwork' | 'tlsStatus'>;
}

/** Checks the settings of TLS against each other, and reads the certificates. */
export async function openTlsEndpoints(host: Host, settings: Settings): Promise<TlsEndpoints> {
  const isSet = (key: SettingKey): boolean => settings[key] !== undefined && settings[key] !== false;
  for (const [key, ...needed] of NEEDS) {
    const missing = needed.filter((other) => !isSet(other)).map(nameOf);
    if (isSet(key) && missing.length > 0) {
      throw new UsageError(`${nameOf(key)} is set, so ${missing.join(' and ')} must be too`);
    }
  }
  const { insecurePeers } = settings;
  const peerPaths = pathsOf(settings.peerCertFile, settings.peerKeyFile, settings.peerCaFile);
  const clientPaths = pathsOf(settings.tlsCertFile, settings.tlsKeyFile, settings.tlsClientCaFile);
  const peer = peerPaths && new TlsEndpoint(host, 'peer', peerPaths, { ...PEER_POLICY, acceptsPlain: insecurePeers });
  const client = clientPaths && new TlsEndpoint(host, 'client', clientPaths, CLIENT_POLICY, peer);
  if (settings.peerPort !== undefined) await checkOpenLinks(host, settings, peer !== undefined);

  const openNetwork = insecurePeers ? host.network : loopbackNetwork(new ThrottledWarning(host, REFUSED.peer));
  return {
    client,
    peer,
    options: {
      tlsNetwork: client?.network,
      peerNetwork: peer?.network ?? openNetwork,
      tlsStatus: () =>
        (client ?? peer) && { ...(client && { client: client.status }), ...(peer && { peer: peer.status }) },
    },
  };
}

function pathsOf(cert?: string, key?: string, ca?: string): CertificatePaths | undefined {
  return cert === undefined || key === undefined ? undefined : { cert, key, ca };
}

async function checkOpenLinks({ log }: Host, settings: Settings, hasCertificates: boolean): Promise<void> {
  const { insecurePeers, bind, peerBind = bind } = settings;
  if (insecurePeers) {
    log.warn({}, 'insecure-peers is set, so whoever reaches the peer port can read and change all data');
  } else if (!hasCertificates && !(await isLoopbackBind(peerBind))) {
    throw new UsageError(
      `the peer port would be open to anyone who reaches ${peerBind}. Set peer-cert-file, peer-key-file and ` +
        'peer-ca-file, or set insecure-peers if the network is trusted',
    );
  }
}
