import type { V1Secret } from '@kubernetes/client-node';
import type { KubernetesApi } from '../kubernetes/api.ts';
import type { Metadata, Stored } from '../kubernetes/objects.ts';
import type { FirkinCluster } from '../resource/cluster.ts';
import { secretName, type SecretRole } from '../resource/names.ts';

export interface Secret {
  readonly metadata: Metadata;
  /** The value of a key, or nothing if it is absent. It is a function so that no log or JSON can spill it. */
  read(key: string): string;
}

/**
 * A cluster's Secrets as one pass read them. They are kept out of the observation, so that no plan, status, Event or
 * metric can hold a password or a key. `clientTls` is the user's own certificate.
 */
export type Keyring = Readonly<Record<SecretRole | 'clientTls', Secret | undefined>>;

/** The name of a Secret: the one that the spec gives, or else the operator's. */
export function nameInUse({ metadata, spec }: FirkinCluster, role: SecretRole): string {
  const given = { default: spec.auth.secretName, admin: spec.auth.adminSecretName };
  return (role === 'default' || role === 'admin' ? given[role] : undefined) ?? secretName(metadata, role);
}

export async function readKeyring(api: Pick<KubernetesApi, 'get'>, cluster: FirkinCluster): Promise<Keyring> {
  const get = async (name: string | undefined): Promise<Secret | undefined> => {
    if (name === undefined) return undefined;
    const stored = await api.get<Stored<V1Secret>>({ kind: 'Secret', namespace: cluster.metadata.namespace, name });
    if (!stored) return undefined;
    // kubectl apply leaves a copy of the data in an annotation.
    const annotations = Object.entries(stored.metadata.annotations ?? {}).filter(([key]) => !key.startsWith('kubectl'));
    return {
      metadata: { ...stored.metadata, annotations: Object.fromEntries(annotations) },
      read: (key) => Buffer.from(stored.data?.[key] ?? '', 'base64').toString(),
    };
  };
  const roles = ['default', 'admin', 'authority', 'trust', 'members'] as const;
  const [clientTls, application, admin, authority, trust, members] = await Promise.all([
    get(cluster.spec.tls.secretName),
    ...roles.map((role) => get(nameInUse(cluster, role))),
  ]);
  return { default: application, admin, authority, trust, members, clientTls };
}

/** New values for some of a Secret's keys and annotations. An undefined annotation stays as it is. */
export interface Content {
  readonly data: Readonly<Record<string, string>>;
  readonly annotations?: Readonly<Record<string, string | undefined>>;
}
