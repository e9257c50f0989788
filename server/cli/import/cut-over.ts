import { setTimeout as sleep } from 'node:timers/promises';
import type { Progress } from '../progress.ts';
import { formatBytes } from '../table.ts';
import type { Follower } from './follower.ts';
import type { SourceProbe } from './source-probe.ts';

const POLL_MS = 200;
/** How long the source must go without a write before a cut-over is believed. */
const QUIET_MS = 1000;

/** A cut-over under way. */
interface Attempt {
  /** The source's offset when it was asked for. A write beyond this refuses it. */
  readonly offset: number;
  readonly atMs: number;
  /** The source's offset at the end of the quiet time. */
  finalOffset?: number;
}

/** Shows the lag, and decides when the user's wish to cut over can be granted. */
export class CutOver {
  readonly #progress: Progress;
  readonly #stopListening: () => void;
  #isFollowing = false;
  #isWanted = false;

  /** It listens from now on, since the signal would otherwise end the process. */
  constructor(progress: Progress) {
    this.#progress = progress;
    const ask = (): void => {
      this.#isWanted = this.#isFollowing;
      if (!this.#isFollowing) progress.note('Too soon to cut over: the snapshot is not loaded yet.');
    };
    const terminal = process.stdin.isTTY ? process.stdin.on('data', ask) : undefined;
    process.on('SIGUSR2', ask);
    this.#stopListening = () => terminal?.off('data', ask).pause();
  }

  /** Resolves once the user has asked, the source has been quiet, and the target has all that the source took. */
  async wait(follower: Follower, probe: SourceProbe, signal: AbortSignal): Promise<void> {
    const how = process.stdin.isTTY ? 'press Enter' : `send SIGUSR2 to process ${process.pid}`;
    this.#isFollowing = true;
    this.#progress.note(`Following the source. To cut over, stop the clients that write to it, then ${how}.`);
    for (let attempt: Attempt | undefined; ; await sleep(POLL_MS, undefined, { signal })) {
      // An offset counts only if it was asked for after the user's word.
      const [wasWanted, askedAtMs] = [this.#isWanted, performance.now()];
      const position = await probe.position();
      if (position === undefined || position.historyId !== follower.historyId) {
        this.#progress.show('lag unknown: no link to the source');
        continue;
      }
      const { appliedOffset, lastWrite } = follower;
      const lag = `lag ${formatBytes(Math.max(0, position.offset - appliedOffset))}`;
      if (wasWanted) attempt ??= { offset: position.offset, atMs: performance.now() };
      if (attempt === undefined) {
        const isQuiet = askedAtMs - (lastWrite?.atMs ?? -Infinity) > QUIET_MS && position.offset <= appliedOffset;
        this.#progress.show(`${lag}; ${isQuiet ? 'the source is quiet' : 'the source takes writes'}`);
      } else if (lastWrite !== undefined && lastWrite.offset > attempt.offset) {
        const name = lastWrite.name.toString('latin1').toUpperCase();
        this.#progress.note(`Not cut over: the source still takes writes (${name}). Stop them, then ${how}.`);
        this.#isWanted = false;
        attempt = undefined;
      } else {
        if (askedAtMs - attempt.atMs >= QUIET_MS) attempt.finalOffset ??= position.offset;
        if (appliedOffset >= (attempt.finalOffset ?? Infinity)) return;
        this.#progress.show(`${lag}; cutting over`);
      }
    }
  }

  close(): void {
    this.#stopListening();
  }
}
