import type { Host } from '../../host/host.ts';

/** Below this share of the limit, the runtime is left to collect when it likes. */
const WATCHFUL_SHARE = 0.6;
/** What is resident, and what is live after a collection, when the plan has failed. */
const EXHAUSTED_RESIDENT_SHARE = 0.9;
const EXHAUSTED_LIVE_SHARE = 0.8;
const RECHECK_MS = 1000;

/**
 * Measures the process. The runtime knows nothing of the limit and lets dead buffers pile up, so near the limit this
 * has them collected. It is also the last resort against whatever the plan does not count.
 */
export class Collector {
  /** Set while nearly all the memory is in use even after a collection. */
  exhausted = false;
  readonly #host: Pick<Host, 'clock' | 'log' | 'memory'>;
  readonly #limitBytes: number;
  /** The least that has been seen since the last collection. */
  #liveHeapBytes = 0;
  #liveBufferBytes = 0;
  #collectedMs = -Infinity;
  #measuredMs = -Infinity;
  #unmeasuredBytes = 0;

  constructor(host: Pick<Host, 'clock' | 'log' | 'memory'>, limitBytes: number) {
    this.#host = host;
    this.#limitBytes = limitBytes;
  }

  /** One turn of the event loop can leave more garbage than there is room for, so a timer would be too late. */
  note(allocatedBytes: number): void {
    this.#unmeasuredBytes += allocatedBytes;
    if (this.#unmeasuredBytes > this.#limitBytes / 64) this.#measure();
  }

  /** To measure costs a system call, which an idle member makes only now and then. */
  tick(): void {
    const isDue = this.#host.clock.monotonicMs() - this.#measuredMs >= RECHECK_MS;
    if (isDue || this.exhausted || this.#unmeasuredBytes > 0) this.#measure();
  }

  #measure(): void {
    const { clock, memory } = this.#host;
    const limitBytes = this.#limitBytes;
    const { heapBytes, bufferBytes, residentBytes } = memory.usage();
    this.#measuredMs = clock.monotonicMs();
    this.#unmeasuredBytes = 0;
    this.#liveHeapBytes = Math.min(this.#liveHeapBytes, heapBytes);
    this.#liveBufferBytes = Math.min(this.#liveBufferBytes, bufferBytes);
    const isCritical = residentBytes > EXHAUSTED_RESIDENT_SHARE * limitBytes;
    const isLive = this.#liveHeapBytes + this.#liveBufferBytes > EXHAUSTED_LIVE_SHARE * limitBytes;
    const isStale = this.#measuredMs - this.#collectedMs > RECHECK_MS;
    // A burst that is over within a second is no cause to refuse anything.
    if (isStale || !isCritical || !isLive) this.#setExhausted(isCritical && isLive, residentBytes);

    const grownBytes = Math.max(bufferBytes - this.#liveBufferBytes, heapBytes - this.#liveHeapBytes);
    const hasGrown = grownBytes > limitBytes / (isCritical ? 32 : 16);
    if (residentBytes < WATCHFUL_SHARE * limitBytes || !(hasGrown || (this.exhausted && isStale))) return;
    memory.collectGarbage();
    this.#collectedMs = clock.monotonicMs();
    ({ heapBytes: this.#liveHeapBytes, bufferBytes: this.#liveBufferBytes } = memory.usage());
  }

  #setExhausted(exhausted: boolean, residentBytes: number): void {
    if (exhausted === this.exhausted) return;
    this.exhausted = exhausted;
    const fields = { residentBytes, limitBytes: this.#limitBytes };
    if (exhausted) this.#host.log.warn(fields, 'memory is nearly used up; new keys are refused');
    else this.#host.log.info(fields, 'there is memory again');
  }
}
