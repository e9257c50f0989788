import { type Stats, statSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { messageOf } from '../host/assert.ts';
import type { Host, Log } from '../host/host.ts';

const POLL_INTERVAL_MS = 250;
/** A refusal can pass by itself, as a lack of descriptors or the wait for a certificate's first day does. */
const POLLS_PER_RETRY = 4;
const MISSING = 'missing';
const PIPE = 'pipe';

/**
 * A value that is read from files, and read again when one of them changes.
 *
 * It polls, because Kubernetes updates a mounted Secret by swapping a link above the file, which no watch on the file
 * sees. Files are read only once two polls in a row find them the same, so that one half written is not taken up.
 */
export class ReloadingFile<T> {
  /** Changes that could not be taken up. */
  failures = 0;

  readonly #purpose: string;
  readonly #paths: readonly string[];
  readonly #read: () => T;
  #value: T;
  /** What the files looked like when they were last read, and when they were last polled. */
  #readStamp: string;
  #polledStamp: string;
  /** Undefined unless the files were refused when they were last read. */
  #pollsSinceRefusal: number | undefined;

  /** Reads at once, and lets through what `read` throws. `purpose` names the files in the log. */
  constructor(purpose: string, paths: readonly string[], read: () => T) {
    this.#purpose = purpose;
    this.#paths = paths;
    this.#read = read;
    this.#readStamp = this.#polledStamp = paths.map(stampNow).join();
    this.#value = read();
  }

  /** The last value that could be read. */
  get value(): T {
    return this.#value;
  }

  /**
   * Polls for as long as the process runs. If `read` or `onChange` throws, the old value stays, the log says why once,
   * and the files are tried again each second.
   */
  watch({ clock, log }: Pick<Host, 'clock' | 'log'>, onChange: (value: T) => void): void {
    // A pipe can be read only once, and opening it again could block for good.
    if (this.#readStamp.includes(PIPE)) return;
    const poll = async (): Promise<void> => {
      const stamp = (await Promise.all(this.#paths.map((path) => stat(path).then(stampOf, () => MISSING)))).join();
      const retries = this.#pollsSinceRefusal !== undefined && ++this.#pollsSinceRefusal >= POLLS_PER_RETRY;
      if (stamp === this.#polledStamp && (stamp !== this.#readStamp || retries)) this.#reload(stamp, log, onChange);
      this.#polledStamp = stamp;
      clock.after(POLL_INTERVAL_MS, () => void poll());
    };
    clock.after(POLL_INTERVAL_MS, () => void poll());
  }

  #reload(stamp: string, log: Log, onChange: (value: T) => void): void {
    const fields = { files: this.#paths };
    const isRetry = stamp === this.#readStamp;
    this.#readStamp = stamp;
    try {
      const value = this.#read();
      onChange(value);
      this.#value = value;
      this.#pollsSinceRefusal = undefined;
      log.info(fields, `reloaded the ${this.#purpose}`);
    } catch (error) {
      this.#pollsSinceRefusal = 0;
      if (isRetry) return;
      this.failures++;
      log.error({ ...fields, reason: messageOf(error) }, `cannot reload the ${this.#purpose}; nothing has changed`);
    }
  }
}

function stampNow(path: string): string {
  try {
    return stampOf(statSync(path));
  } catch {
    return MISSING;
  }
}

function stampOf(stats: Stats): string {
  return stats.isFIFO() ? PIPE : [stats.dev, stats.ino, stats.size, stats.mtimeMs, stats.ctimeMs].join(':');
}
