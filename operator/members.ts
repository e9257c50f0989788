import { AdminError, AdminClient, withAdmin, type AdminTarget } from '../server/admin/client.ts';
import { peerIdentity, TLS_PORT, USERS, type ClusterName, type User } from './resource/names.ts';
import { bundleIn } from './secrets/certificate-files.ts';
import type { Keyring } from './secrets/keyring.ts';
import { linesOf } from './secrets/password-file.ts';

function isRefusal(error: unknown): boolean {
  return error instanceof AdminError && error.code === 'WRONGPASS';
}

/**
 * The operator's way to a cluster's members: as `admin`, over TLS. It asks for the peers' name, to which a member
 * answers with the certificate from the cluster's own CA, whichever one it shows to applications.
 */
export class Members {
  readonly #keyring: Keyring;
  readonly #common: Omit<AdminTarget, 'host'>;

  constructor(cluster: ClusterName, keyring: Keyring, options: Partial<Pick<AdminTarget, 'port' | 'timeoutMs'>> = {}) {
    this.#keyring = keyring;
    const tls = { ca: bundleIn(keyring.members).join(''), servername: peerIdentity(cluster) };
    this.#common = { port: TLS_PORT, tls, ...options };
  }

  async run<T>(host: string, use: (client: AdminClient) => Promise<T>): Promise<T> {
    const client = await this.#connect(host);
    try {
      return await use(client);
    } finally {
      client.close();
    }
  }

  /** The users of whom the member refuses a new password. It asks nothing unless one is new. */
  async lagging(host: string): Promise<User[]> {
    const users: User[] = [];
    for (const user of USERS) {
      const fresh = linesOf(this.#keyring, user).filter(({ state }) => state === 'new');
      try {
        for (const { password } of fresh)
          await withAdmin({ ...this.#common, host, user, password }, () => Promise.resolve());
      } catch (error) {
        if (!(error instanceof AdminError)) throw error;
        users.push(user);
      }
    }
    return users;
  }

  /** A member's files are some earlier state of the Secret, and no password leaves that before all have its successor. */
  async #connect(host: string): Promise<AdminClient> {
    const lines = linesOf(this.#keyring, 'admin').sort((a, b) => Number(a.state === 'new') - Number(b.state === 'new'));
    let refusal: unknown = new AdminError('NOAUTH', "the members' Secret holds no password for admin", true);
    for (const { password } of lines) {
      try {
        return await AdminClient.connect({ ...this.#common, host, user: 'admin', password });
      } catch (error) {
        if (!isRefusal(error)) throw error;
        refusal = error;
      }
    }
    throw refusal;
  }
}
