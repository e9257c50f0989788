import type { Clock } from './clock.ts';

export interface Flushable {
  flush(): void;
}

/** Work that can stop and go on later does so once a turn has lasted this long. */
const LONG_TURN_MS = 10;

/**
 * Gathers the output of one turn of the event loop, so that each file and socket gets one write a turn.
 * What a flush asks for runs in the same turn.
 */
export class Turn {
  readonly #clock: Clock;
  readonly #due: Flushable[] = [];
  #askedMs: number | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** The caller remembers that it has asked, and does not ask again before its `flush` is called. */
  atEnd(task: Flushable): void {
    if (this.#due.push(task) === 1) this.#clock.endOfTurn(this.#end);
  }

  /** Whether others have waited long enough. The time counts from the turn's first call. */
  isLong(): boolean {
    const nowMs = this.#clock.monotonicMs();
    if (this.#askedMs === undefined) {
      this.#askedMs = nowMs;
      this.atEnd({ flush: () => (this.#askedMs = undefined) });
    }
    return nowMs - this.#askedMs >= LONG_TURN_MS;
  }

  readonly #end = (): void => {
    for (const task of this.#due) task.flush();
    this.#due.length = 0;
  };
}
