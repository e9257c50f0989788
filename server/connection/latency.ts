import type { Clock } from '../host/clock.ts';
import { DURATION_BOUNDS_MS, Histogram } from '../host/histogram.ts';
import type { ReplyWriter } from '../resp/reply-writer.ts';
import { isBlock, type Job } from './job.ts';

/** One job in this many is timed. A prime, so that a client that repeats a few commands has each of them timed. */
export const LATENCY_SAMPLING = 17;

/** How long the clients of a member wait for their replies. */
export class Latencies {
  readonly readsMs = new Histogram(DURATION_BOUNDS_MS);
  /** Of all that may write, which includes every transaction. */
  readonly writesMs = new Histogram(DURATION_BOUNDS_MS);
  jobsUntilSample = 0;
}

/** Times one job of a connection at a time, through forwarding and commit, until its reply goes to the socket. */
export class Stopwatch {
  readonly #clock: Clock;
  readonly #latencies: Latencies;
  readonly #writer: ReplyWriter;
  /** Set while a job is being timed. */
  #histogram: Histogram | undefined;
  #startedMs = 0;
  #replyStart = 0;

  constructor(clock: Clock, latencies: Latencies, writer: ReplyWriter) {
    this.#clock = clock;
    this.#latencies = latencies;
    this.#writer = writer;
  }

  /** `startedMs` is when the connection took up the requests that the job came with. */
  onJob(job: Job, startedMs: number): void {
    const latencies = this.#latencies;
    if (latencies.jobsUntilSample-- > 0) return;
    latencies.jobsUntilSample = LATENCY_SAMPLING - 1;
    if (this.#histogram !== undefined) return;
    this.#histogram = !isBlock(job) && job.command?.readsOnly === true ? latencies.readsMs : latencies.writesMs;
    this.#startedMs = startedMs;
    this.#replyStart = this.#writer.offset;
  }

  /** A command that blocks waits because it asked to, which says nothing about the server. */
  onBlocked(): void {
    if (this.#replyStart === this.#writer.offset) this.#histogram = undefined;
  }

  onSent(): void {
    if (this.#histogram === undefined || this.#writer.offset - this.#writer.heldBytes <= this.#replyStart) return;
    this.#histogram.add(this.#clock.monotonicMs() - this.#startedMs);
    this.#histogram = undefined;
  }
}
