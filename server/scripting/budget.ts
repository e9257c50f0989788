import { systemClock } from '../host/clock.ts';
import { Abort } from '../resp/reply.ts';

export interface ScriptLimits {
  /** How long a script may hold the event loop. It must stay well under the election timeout. */
  readonly timeLimitMs: number;
  /** The size of Lua's heap, compiled scripts and uncollected garbage included. */
  readonly memoryLimitBytes: number;
}

/** Reading the processor time is a system call, which a script that ends sooner than this never pays for. */
const UNMETERED_MS = 2;
/** A late script is stopped only if it has had the processor for this share of its time limit. */
const MIN_PROCESSOR_SHARE = 0.25;

/**
 * Decides when a script has had enough. A short script that is late because the process was paused goes on; a long one
 * on a busy machine does not, since the event loop is just as blocked.
 *
 * It reads the real clock, because a simulated one stands still while a script runs.
 */
export class Budget {
  readonly #limits: ScriptLimits;
  #attempt = -1;
  #startMs = 0;
  #processorStartMs: number | undefined;

  constructor(limits: ScriptLimits) {
    this.#limits = limits;
  }

  get memoryLimitBytes(): number {
    return this.#limits.memoryLimitBytes;
  }

  /** The scripts of one attempt, such as a transaction, share one time limit. */
  start(attempt: number): void {
    if (attempt === this.#attempt) return;
    this.#attempt = attempt;
    this.#startMs = systemClock.monotonicMs();
    this.#processorStartMs = undefined;
  }

  checkTime(): void {
    const elapsedMs = systemClock.monotonicMs() - this.#startMs;
    if (elapsedMs < UNMETERED_MS) return;
    this.#processorStartMs ??= processorMs();
    const limitMs = this.#limits.timeLimitMs;
    if (elapsedMs < limitMs || processorMs() - this.#processorStartMs < limitMs * MIN_PROCESSOR_SHARE) return;
    throw new Abort(`ERR Script exceeded the time limit of ${limitMs} ms and was undone`);
  }

  checkMemory(sizeBytes: number): void {
    if (sizeBytes <= this.memoryLimitBytes) return;
    throw new Abort(`ERR Script exceeded the memory limit of ${this.memoryLimitBytes} bytes and was undone`);
  }
}

function processorMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}
