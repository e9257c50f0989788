import type { KubernetesApi } from './kubernetes/api.ts';
import type { Metadata } from './kubernetes/objects.ts';
import { runWatch, type Watch } from './kubernetes/watch.ts';
import { CORDONED, type ObserverOptions } from './observe/observer.ts';
import { Reconciler, type Telemetry } from './reconciler.ts';
import { CLUSTER_LABEL, KIND } from './resource/names.ts';
import { WorkQueue } from './work-queue.ts';

export interface ControllerOptions extends ObserverOptions {
  /** Without one, every namespace. */
  readonly namespace: string | undefined;
}

/** Reconciles every cluster, on each change and on a timer, until `term` aborts. */
export async function runController(
  api: KubernetesApi,
  options: ControllerOptions,
  telemetry: Telemetry,
  term: AbortSignal,
): Promise<void> {
  const { log, metrics } = telemetry;
  metrics.setLeading(true);
  const reconciler = new Reconciler(api, options, telemetry);
  const queue = new WorkQueue(
    (key) => {
      const [namespace, name] = key.split('/');
      return reconciler.reconcile({ namespace, name }, term);
    },
    (cluster, error) => log.warn({ cluster, error: String(error) }, 'a pass failed, and will be tried again'),
  );
  const keyOf = ({ namespace = '' }: Metadata, name = ''): string => `${namespace}/${name}`;

  // A write of the status leaves the generation as it is. Waking for it would defeat the backoff.
  const generations = new Map<string, number | undefined>();
  const clusters: Watch = {
    collection: { kind: KIND, namespace: options.namespace },
    query: {},
    onChange(change, metadata) {
      const key = keyOf(metadata, metadata.name);
      if (change !== 'MODIFIED' || generations.get(key) !== metadata.generation) queue.wake(key);
      if (change === 'DELETED') generations.delete(key);
      else generations.set(key, metadata.generation);
    },
  };
  const parts = (['Pod', 'StatefulSet', 'PersistentVolumeClaim'] as const).map((kind): Watch => ({
    collection: { kind, namespace: options.namespace },
    query: { labelSelector: CLUSTER_LABEL },
    onChange: (_, metadata) => queue.wake(keyOf(metadata, metadata.labels?.[CLUSTER_LABEL])),
  }));
  const cordons: Watch = {
    collection: { kind: 'Node' },
    query: CORDONED,
    onChange(change) {
      if (change !== 'MODIFIED') queue.wakeAll();
    },
  };

  const watches = [clusters, ...parts, ...(options.watchNodes ? [cordons] : [])];
  await Promise.all(watches.map((watch) => runWatch(api, watch, log, term)));
  await queue.stop();
  metrics.setLeading(false);
}
