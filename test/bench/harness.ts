import { formatTable } from '../../server/cli/table.ts';
import type { Bar } from './chart.ts';

/** What a figure must reach. */
export type Target = { readonly atMost: number } | { readonly atLeast: number };

/** The default export of each `NAME.bench.ts`. What it starts through test/support is cleaned up after it. */
export type Benchmark = (bench: Bench) => Promise<void>;

const round = (value: number): string => String(Math.abs(value) >= 100 ? Math.round(value) : +value.toPrecision(3));

export class Bench {
  /** 1 is the size for which the targets are set. */
  readonly scale: number;
  /** The rows whose target is a least ratio. */
  readonly bars: Bar[] = [];
  readonly #only: RegExp;
  readonly #rows: string[][] = [];

  constructor(scale: number, only: RegExp) {
    this.scale = scale;
    this.#only = only;
  }

  scaled(count: number): number {
    return Math.max(1, Math.round(count * this.scale));
  }

  /** Runs a part that `--only` can choose by its name. */
  async part(name: string, measure: () => Promise<void>): Promise<void> {
    if (!this.#only.test(name)) return;
    this.log(`${name}...`);
    await measure();
  }

  /** Progress, on standard error. */
  log(text: string): void {
    console.error(`  ${text}`);
  }

  /** Adds a row to the table. `detail` gives the raw figures behind a ratio. */
  report(what: string, value: number, { unit = '', target, detail = '' }: Row = {}): void {
    let goal = '';
    if (target !== undefined) {
      const met = 'atMost' in target ? value <= target.atMost : value >= target.atLeast;
      if ('atLeast' in target) this.bars.push({ what, ratio: value, target: target.atLeast });
      goal = `${'atMost' in target ? `<= ${round(target.atMost)}` : `>= ${round(target.atLeast)}`} ${met ? 'met' : 'MISSED'}`;
    }
    const row = [what, `${round(value)} ${unit}`.trim(), goal, detail];
    this.#rows.push(row);
    this.log(row.filter((cell) => cell !== '').join(' | '));
  }

  table(): string {
    return formatTable(['WHAT', 'MEASURED', 'TARGET', 'DETAIL'], this.#rows);
  }
}

interface Row {
  readonly unit?: string;
  readonly target?: Target;
  readonly detail?: string;
}
