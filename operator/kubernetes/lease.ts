import type { V1Lease } from '@kubernetes/client-node';
import type { Logger } from 'pino';
import { pause, within } from '../timing.ts';
import { hasStatus, type KubernetesApi } from './api.ts';
import type { Stored } from './objects.ts';

const DURATION_SECONDS = 15;
/** A holder that has not renewed for this long stops working, well before another may take over. */
const RENEW_DEADLINE_MS = 10_000;
const RETRY_MS = 2_000;

export interface LeaseOptions {
  readonly namespace: string;
  readonly name: string;
  readonly identity: string;
}

/** Elects one operator by a Lease. It compares no clocks: a lease expires when it is seen unchanged for its duration. */
export class Lease {
  readonly #api: KubernetesApi;
  readonly #options: LeaseOptions;
  readonly #log: Logger;
  #seen = { resourceVersion: '', sinceMs: 0 };

  constructor(api: KubernetesApi, options: LeaseOptions, log: Logger) {
    this.#api = api;
    this.#options = options;
    this.#log = log;
  }

  /** Runs `work` each time that the lease is won, until `stop` aborts. Its signal aborts when the lease may be lost. */
  async lead(work: (signal: AbortSignal) => Promise<void>, stop: AbortSignal): Promise<void> {
    while (!stop.aborted) {
      const askedMs = performance.now();
      if ((await this.#claim()) === 'held') {
        this.#log.info('this operator leads');
        await within(stop, async (term, end) => {
          await Promise.all([work(term), this.#renew(askedMs, term, end)]);
        });
        this.#log.info('this operator no longer leads');
      }
      await pause(RETRY_MS, stop);
    }
    await this.#release().catch((error: unknown) =>
      this.#log.warn({ error: String(error) }, 'cannot release the lease'),
    );
  }

  async #renew(wonMs: number, term: AbortSignal, end: () => void): Promise<void> {
    // The deadline counts from before the request, since the others may have seen its effect at once.
    const deadlineFrom = (askedMs: number): NodeJS.Timeout =>
      setTimeout(end, Math.max(0, askedMs + RENEW_DEADLINE_MS - performance.now()));
    let deadline = deadlineFrom(wonMs);
    while (true) {
      await pause(RETRY_MS, term);
      if (term.aborted) break;
      const askedMs = performance.now();
      const outcome = await this.#claim();
      if (outcome === 'taken') end();
      if (outcome !== 'held') continue;
      clearTimeout(deadline);
      deadline = deadlineFrom(askedMs);
    }
    clearTimeout(deadline);
  }

  async #claim(): Promise<'held' | 'taken' | 'unknown'> {
    const { namespace, name, identity } = this.#options;
    try {
      const lease = await this.#read();
      const ours = lease?.spec?.holderIdentity === identity;
      if (lease && !ours && !this.#isFree(lease)) return 'taken';
      // The API server insists on microseconds.
      const now = new Date().toISOString().replace('Z', '000Z');
      const spec = {
        holderIdentity: identity,
        leaseDurationSeconds: DURATION_SECONDS,
        acquireTime: ours ? lease.spec?.acquireTime : now,
        renewTime: now,
        leaseTransitions: (lease?.spec?.leaseTransitions ?? 0) + (lease && !ours ? 1 : 0),
      };
      if (lease) await this.#api.replace({ kind: 'Lease', metadata: { ...lease.metadata, namespace }, spec });
      else await this.#api.create({ kind: 'Lease', metadata: { namespace, name }, spec });
      return 'held';
    } catch (error) {
      if (!hasStatus(error, 409)) this.#log.warn({ error: String(error) }, 'cannot reach the lease');
      return 'unknown';
    }
  }

  #isFree({ metadata: { resourceVersion }, spec }: Stored<V1Lease>): boolean {
    if (!spec?.holderIdentity) return true;
    if (this.#seen.resourceVersion !== resourceVersion) this.#seen = { resourceVersion, sinceMs: performance.now() };
    return performance.now() - this.#seen.sinceMs > (spec.leaseDurationSeconds ?? DURATION_SECONDS) * 1000;
  }

  /** Lets a successor start at once. */
  async #release(): Promise<void> {
    const { namespace, identity } = this.#options;
    const lease = await this.#read();
    if (lease?.spec?.holderIdentity !== identity) return;
    const spec = { ...lease.spec, holderIdentity: '' };
    await this.#api.replace({ kind: 'Lease', metadata: { ...lease.metadata, namespace }, spec });
  }

  #read(): Promise<Stored<V1Lease> | undefined> {
    return this.#api.get({ kind: 'Lease', namespace: this.#options.namespace, name: this.#options.name });
  }
}
