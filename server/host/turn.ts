import type { Clock } from './clock.ts';

export interface Flushable {
  flush(): void;
}

/**
 * Gathers the output of one turn of the event loop, so that each file and socket gets one write a turn.
 * What a flush asks for runs in the same turn.
 */
export class Turn {
  readonly #clock: Clock;
  readonly #due: Flushable[] = [];

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** The caller remembers that it has asked, and does not ask again before its `flush` is called. */
  atEnd(task: Flushable): void {
    if (this.#due.push(task) === 1) this.#clock.endOfTurn(this.#end);
  }

  readonly #end = (): void => {
    for (const task of this.#due) task.flush();
    this.#due.length = 0;
  };
}
