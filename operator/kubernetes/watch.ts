import { createInterface } from 'node:readline';
import type { Logger } from 'pino';
import { backoffMs, pause, within } from '../timing.ts';
import { ApiError, hasStatus, type KubernetesApi, type Query } from './api.ts';
import type { Collection, Metadata, Stored } from './objects.ts';

/** The API server ends each watch after this long. One that outlasts it by the margin has gone silent. */
const WATCH_SECONDS = 120;
const SILENCE_MARGIN_MS = 10_000;

export type Change = 'ADDED' | 'MODIFIED' | 'DELETED';

type WatchEvent =
  | { readonly type: Change | 'BOOKMARK'; readonly object: Stored }
  | { readonly type: 'ERROR'; readonly object: { readonly code: number; readonly message: string } };

export interface Watch {
  readonly collection: Collection;
  readonly query: Query;
  onChange(change: Change, metadata: Metadata): void;
}

/**
 * Reports each object that exists, and then each change, until `signal` aborts. After a long break it starts over, and
 * a deletion in between goes unreported: a watch is a hint to look, never the state.
 */
export async function runWatch(api: KubernetesApi, watch: Watch, log: Logger, signal: AbortSignal): Promise<void> {
  let resourceVersion = '';
  let failures = 0;

  async function follow(attempt: AbortSignal): Promise<void> {
    const query = { ...watch.query, resourceVersion, allowWatchBookmarks: 'true', timeoutSeconds: `${WATCH_SECONDS}` };
    const input = await api.watch(watch.collection, query, attempt);
    // It repeats the stream's errors, also those that come after the loop has been left and no longer listens.
    const lines = createInterface({ input }).on('error', () => undefined);
    for await (const line of lines) {
      const event = JSON.parse(line) as WatchEvent;
      if (event.type === 'ERROR') throw new ApiError(event.object.code, event.object.message);
      failures = 0;
      resourceVersion = event.object.metadata.resourceVersion;
      if (event.type !== 'BOOKMARK') watch.onChange(event.type, event.object.metadata);
    }
  }

  while (!signal.aborted) {
    await within(signal, async (attempt, abort) => {
      const deadline = setTimeout(abort, WATCH_SECONDS * 1000 + SILENCE_MARGIN_MS);
      try {
        await follow(attempt);
      } catch (error) {
        failures++;
        // The first is a version that is too old. The second is one that is too new, as after a restore of etcd.
        if (hasStatus(error, 410, 504)) resourceVersion = '';
        else if (!signal.aborted) log.warn({ kind: watch.collection.kind, error: String(error) }, 'a watch broke');
      } finally {
        clearTimeout(deadline);
      }
    });
    await pause(backoffMs(failures), signal);
  }
}
