import type { Host } from './host.ts';

const WINDOW_MS = 10_000;
const MAX_REASONS_PER_WINDOW = 8;

/** A warning that anyone on the network can cause. It is logged once for each reason in a window of time. */
export class ThrottledWarning {
  /** Every occurrence, logged or not. */
  count = 0;

  readonly #host: Pick<Host, 'clock' | 'log'>;
  readonly #message: string;
  readonly #reasons = new Set<string>();
  #windowEndMs = -Infinity;

  constructor(host: Pick<Host, 'clock' | 'log'>, message: string) {
    this.#host = host;
    this.#message = message;
  }

  report(address: string, reason: string): void {
    this.count++;
    const nowMs = this.#host.clock.monotonicMs();
    if (nowMs >= this.#windowEndMs) {
      this.#windowEndMs = nowMs + WINDOW_MS;
      this.#reasons.clear();
    }
    if (this.#reasons.has(reason) || this.#reasons.size === MAX_REASONS_PER_WINDOW) return;
    this.#reasons.add(reason);
    this.#host.log.warn({ address, reason, total: this.count }, this.#message);
  }
}
