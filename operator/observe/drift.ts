import { isDeepStrictEqual } from 'node:util';
import { hasStatus, type KubernetesApi } from '../kubernetes/api.ts';
import type { Manifest, Stored } from '../kubernetes/objects.ts';
import type { FirkinCluster } from '../resource/cluster.ts';
import { CLUSTER_LABEL } from '../resource/names.ts';
import type { Drift } from './observation.ts';

const MAX_REMEMBERED = 10_000;

/** Whether the operator may change `live`. One without an owner is what `kubectl delete --cascade=orphan` leaves. */
export function belongsTo(cluster: FirkinCluster, { metadata }: Stored<object>): boolean {
  const owner = metadata.ownerReferences?.find(({ controller }) => controller);
  return metadata.labels?.[CLUSTER_LABEL] === cluster.metadata.name && (!owner || owner.uid === cluster.metadata.uid);
}

/** The API server's reason for refusing a dry run, or its result. */
export async function tryDryRun<T>(dryRun: Promise<T>): Promise<{ refusal: string } | { result: T }> {
  try {
    return { result: await dryRun };
  } catch (error) {
    // An apply whose fields do not fit the schema is answered with 500.
    const misfit = hasStatus(error, 500) && error.message.includes('failed to create typed patch object');
    if (misfit || hasStatus(error, 400, 403, 422)) return { refusal: error.message };
    throw error;
  }
}

function contentOf({ metadata: { labels, annotations, ownerReferences }, spec }: Stored): unknown {
  return { labels, annotations, ownerReferences, spec };
}

/**
 * Finds whether applying a manifest would change anything, by a dry run. Only the API server knows its defaults, the
 * forms that it rewrites and what admission adds; a comparison here would apply for ever when it guessed wrong.
 */
export class DriftCheck {
  readonly #api: KubernetesApi;
  /** By UID, the version and the manifest that were last found to agree. It only saves requests. */
  readonly #agreed = new Map<string, string>();

  constructor(api: KubernetesApi) {
    this.#api = api;
  }

  async find(manifest: Manifest, live: Stored | undefined): Promise<Drift | undefined> {
    const pair = JSON.stringify([live?.metadata.resourceVersion, manifest]);
    if (live && this.#agreed.get(live.metadata.uid) === pair) return undefined;
    const outcome = await tryDryRun(this.#api.apply(manifest, { dryRun: true }));
    if ('refusal' in outcome) return { manifest, state: 'refused', problem: outcome.refusal };
    if (!live) return { manifest, state: 'missing' };
    if (!isDeepStrictEqual(contentOf(outcome.result), contentOf(live))) return { manifest, state: 'stale' };
    if (this.#agreed.size >= MAX_REMEMBERED) this.#agreed.clear();
    this.#agreed.set(live.metadata.uid, pair);
    return undefined;
  }
}
