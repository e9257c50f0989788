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
/** About what the work between two calls of `spend` takes on an idle machine. */
const SLICE_MS = 0.1;
/** The share of its time limit that a late script must have worked for, in slices, to count as long. */
const LONG_SHARE = 0.25;

/**
 * Decides when a script has had enough. Being late is not enough, since the process may have been paused or starved. The
 * script must also have done much work in Lua, or the process must have had the processor for the whole of the limit.
 * So a runaway on a busy machine is stopped on time, and a short script there is not stopped at all.
 *
 * It reads the real clock, because a simulated one stands still while a script runs.
 */
export class Budget {
  readonly #limits: ScriptLimits;
  #attempt = -1;
  #startMs = 0;
  #workMs = 0;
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
    this.#workMs = 0;
    this.#processorStartMs = undefined;
  }

  /** Counts one slice of work, and checks the time. */
  spend(): void {
    this.#workMs += SLICE_MS;
    this.checkTime();
  }

  checkTime(): void {
    const elapsedMs = systemClock.monotonicMs() - this.#startMs;
    if (elapsedMs < UNMETERED_MS) return;
    this.#processorStartMs ??= processorMs();
    const limitMs = this.#limits.timeLimitMs;
    if (elapsedMs < limitMs) return;
    if (this.#workMs < limitMs * LONG_SHARE && processorMs() - this.#processorStartMs < limitMs) return;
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
