import { randomBytes } from 'node:crypto';
import type { Logger } from 'pino';
import { act } from './act.ts';
import type { KubernetesApi } from './kubernetes/api.ts';
import { referenceTo } from './manifests/metadata.ts';
import type { OperatorMetrics } from './metrics.ts';
import { Observer, type ObserverOptions } from './observe/observer.ts';
import { plan, type Plan } from './plan/plan.ts';
import { View } from './plan/view.ts';
import { statusOf } from './report.ts';
import { clusterSchema, type FirkinCluster } from './resource/cluster.ts';
import { KIND, OPERATOR, type ClusterName } from './resource/names.ts';
import { statusSchema, timestamp, type Condition, type Status } from './resource/status.ts';

/** The time until the next pass. Even a cluster at rest is looked at, since a change in Raft raises no event. */
const AFTER_STEP_MS = 100;
const WHILE_WAITING_MS = 1_000;
const AT_REST_MS = 10_000;

export interface Telemetry {
  readonly log: Logger;
  readonly metrics: OperatorMetrics;
}

/** Takes a cluster one step further: it observes, plans, acts and reports. */
export class Reconciler {
  readonly #api: KubernetesApi;
  readonly #observer: Observer;
  readonly #defaultImage: string;
  readonly #log: Logger;
  readonly #metrics: OperatorMetrics;

  constructor(api: KubernetesApi, options: ObserverOptions, { log, metrics }: Telemetry) {
    this.#api = api;
    this.#observer = new Observer(api, options);
    this.#defaultImage = options.defaultImage;
    this.#log = log;
    this.#metrics = metrics;
  }

  /** Resolves to the time until the next pass, or to undefined if the resource is gone. After `term` it writes nothing. */
  async reconcile(name: ClusterName, term: AbortSignal): Promise<number | undefined> {
    const startedMs = performance.now();
    try {
      const nextMs = await this.#pass(name, term);
      if (nextMs === undefined) this.#metrics.forget(name);
      else this.#metrics.countReconcile(name, 'success', performance.now() - startedMs);
      return nextMs;
    } catch (error) {
      this.#metrics.countReconcile(name, 'error', performance.now() - startedMs);
      throw error;
    }
  }

  async #pass(name: ClusterName, term: AbortSignal): Promise<number | undefined> {
    const stored = await this.#api.get({ kind: KIND, ...name });
    if (!stored || stored.metadata.deletionTimestamp !== undefined) return undefined;
    const cluster = clusterSchema.parse(stored);
    this.#metrics.setCluster(cluster);
    const { observation, keyring } = await this.#observer.observe(cluster);
    const view = new View(observation);
    const planned = plan(view);
    const { step } = planned;

    if (term.aborted) return undefined;
    let failure: string | undefined;
    if (step) {
      try {
        await act(
          this.#api,
          { cluster, keyring, defaultImage: this.#defaultImage, nowMs: observation.nowMs },
          step.action,
        );
        await this.#announce(cluster, 'Normal', step);
      } catch (error) {
        failure = `${step.message} failed: ${error instanceof Error ? error.message : String(error)}`;
      }
      this.#metrics.countStep(name, step.action.kind, failure === undefined ? 'success' : 'error');
    }
    if (!term.aborted) await this.#report(cluster, statusOf(view, planned, failure));
    if (failure !== undefined) throw new Error(failure);
    return delayAfter(planned);
  }

  async #report(cluster: FirkinCluster, status: Status): Promise<void> {
    // Parsing puts the fields in one order.
    if (JSON.stringify(statusSchema.parse(status)) === JSON.stringify(cluster.status)) return;
    const { namespace, name, uid } = cluster.metadata;
    // With the UID it cannot land on a later resource of the same name.
    await this.#api.apply({ kind: KIND, metadata: { namespace, name, uid }, status }, { subresource: 'status' });
    this.#metrics.setCluster({ ...cluster, status });

    for (const condition of status.conditions ?? []) {
      const before = cluster.status.conditions?.find(({ type }) => type === condition.type);
      if (condition.status !== 'True' || condition.reason === before?.reason) continue;
      if (condition.type === 'Ready') await this.#announce(cluster, 'Normal', condition);
      if (condition.type === 'Stalled' || condition.reason === 'Retrying')
        await this.#announce(cluster, 'Warning', condition);
    }
  }

  /** Logs, and records an Event. One that cannot be recorded is no reason to stop. */
  async #announce(
    cluster: FirkinCluster,
    type: 'Normal' | 'Warning',
    { reason, message }: Pick<Condition, 'reason' | 'message'>,
  ): Promise<void> {
    const { namespace, name } = cluster.metadata;
    const log = this.#log.child({ cluster: `${namespace}/${name}` });
    log[type === 'Normal' ? 'info' : 'warn']({ reason }, message);
    const nowMs = Date.now();
    try {
      await this.#api.create({
        kind: 'Event',
        // Events are listed by name, and their times are whole seconds.
        metadata: { namespace, name: `${name}.${nowMs.toString(16)}${randomBytes(3).toString('hex')}` },
        involvedObject: { ...referenceTo(cluster), namespace },
        type,
        reason,
        message,
        source: { component: OPERATOR },
        firstTimestamp: timestamp(nowMs),
        lastTimestamp: timestamp(nowMs),
        count: 1,
      });
    } catch (error) {
      log.warn({ error: String(error) }, 'cannot record an Event');
    }
  }
}

function delayAfter({ step, unmet, waits }: Plan): number {
  if (step) return AFTER_STEP_MS;
  const blocked = waits.some((wait) => wait.stalled && unmet.includes(wait));
  return !blocked && waits.some(({ stalled }) => !stalled) ? WHILE_WAITING_MS : AT_REST_MS;
}
