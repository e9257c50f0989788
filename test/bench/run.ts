import { readdirSync, writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { Argument, Command } from 'commander';
import { formatBytes } from '../../server/cli/table.ts';
import { cleanUp } from '../support/clean-up.ts';
import { type Bar, drawChart } from './chart.ts';
import { Bench, type Benchmark } from './harness.ts';

const SUFFIX = '.bench.ts';
const known = readdirSync(import.meta.dirname).flatMap((file) =>
  file.endsWith(SUFFIX) ? [file.slice(0, -SUFFIX.length)] : [],
);

const program = new Command('npm run bench --')
  .addArgument(new Argument('[names...]', 'the benchmarks to run; all by default').choices(known))
  .option('--scale <factor>', 'multiplies the size of each; the targets are for 1', Number, 1)
  .option('--only <pattern>', 'runs only the parts whose names match', '')
  .option('--chart <file>', 'draws the ratios of throughput that have a target, as SVG')
  .parse();
const { scale, only, chart } = program.opts<{ scale: number; only: string; chart?: string }>();
if (!(scale > 0)) program.error('--scale must be a number above 0');

console.log(
  `${cpus().length} x ${cpus()[0].model}, ${formatBytes(totalmem())}, Node ${process.version}, scale ${scale}`,
);
const bars: Bar[] = [];
for (const name of program.args.length > 0 ? program.args : known) {
  const bench = new Bench(scale, new RegExp(only));
  console.log(`\n${name}`);
  try {
    const { default: benchmark } = (await import(`./${name}${SUFFIX}`)) as { default: Benchmark };
    await benchmark(bench);
  } catch (error) {
    console.error(error);
    process.exitCode = 1;
  } finally {
    cleanUp();
  }
  console.log(`\n${bench.table()}`);
  bars.push(...bench.bars);
}
if (chart !== undefined) writeFileSync(chart, drawChart(bars));
