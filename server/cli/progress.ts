import { formatBytes, formatPercent } from './table.ts';

const BAR_WIDTH = 24;
/** How often a line is added where it cannot be rewritten. */
const LOGGED_INTERVAL_MS = 2000;

/** One line of progress on standard error, which leaves standard output to the result. */
export class Progress {
  #shown: string | undefined;
  #shownAtMs = -Infinity;

  show(text: string): void {
    if (text === this.#shown) return;
    if (process.stderr.isTTY) {
      process.stderr.write(`\r\x1b[K${text.slice(0, (process.stderr.columns || Infinity) - 1)}`);
    } else {
      if (performance.now() - this.#shownAtMs < LOGGED_INTERVAL_MS) return;
      process.stderr.write(`${text}\n`);
    }
    this.#shown = text;
    this.#shownAtMs = performance.now();
  }

  /** Prints a line that stays. */
  note(text: string): void {
    this.clear();
    process.stderr.write(`${text}\n`);
  }

  /** Call it before printing anything else. */
  clear(): void {
    if (process.stderr.isTTY && this.#shown !== undefined) process.stderr.write('\r\x1b[K');
    this.#shown = undefined;
  }
}

/** A bar, or only the bytes done where the total is not known. */
export function formatBar(doneBytes: number, totalBytes: number | undefined): string {
  if (!totalBytes) return formatBytes(doneBytes);
  const fraction = Math.min(1, doneBytes / totalBytes);
  const bar = '#'.repeat(Math.floor(fraction * BAR_WIDTH)).padEnd(BAR_WIDTH, '.');
  return `[${bar}] ${formatPercent(fraction)} of ${formatBytes(totalBytes)}`;
}
