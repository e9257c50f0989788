/** `npm run simulate -- --help`. docs/simulation.md explains it. */
import { Command } from 'commander';
import { LuaModule } from '../../server/scripting/lua-module.ts';
import { Violation } from './history.ts';
import type { Plan } from './plan.ts';
import { PLANTED_BUGS } from './planted-bugs.ts';
import { World } from './world.ts';

const options = new Command('simulate')
  .description('Runs whole clusters under faults, each from one seed.')
  .option('--seed <n>', 'the first seed', Number, 1)
  .option('--runs <n>', 'how many seeds', Number, 1)
  .option(
    '--plan <json>',
    "fields that replace those of the seed's plan; with a list, each seed runs once for each",
    JSON.parse,
    {},
  )
  .option('--bug <name>', `plants one of: ${Object.keys(PLANTED_BUGS).join(', ')}`)
  .option('--bail', 'stops at the first failure')
  .option('--trace', 'prints every fault, request and log line')
  .parse()
  .opts<{
    seed: number;
    runs: number;
    plan: Partial<Plan> | Partial<Plan>[];
    bug?: string;
    bail?: true;
    trace?: true;
  }>();

if (options.bug !== undefined) PLANTED_BUGS[options.bug]();

// It reads a real file, once. Simulated time would not wait for that.
await LuaModule.load();

let world: World;
process.on('unhandledRejection', (cause) => world.fail(cause));

let interrupted = false;
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => (interrupted = true));

const totals: Record<string, number> = { runs: 0, failures: 0 };
seeds: for (let seed = options.seed; seed < options.seed + options.runs && !interrupted; seed++) {
  for (const plan of [options.plan].flat()) {
    world = new World(seed, plan, options.trace && console.log);
    totals.runs++;
    try {
      await world.run();
    } catch (cause) {
      totals.failures++;
      const overrides = Object.keys(plan).length > 0 ? ` with ${JSON.stringify(plan)}` : '';
      console.log(`seed ${seed}${overrides}:`, cause instanceof Violation && !options.trace ? cause.message : cause);
      if (options.bail) break seeds;
    }
    for (const [what, count] of Object.entries(world.counts)) totals[what] = (totals[what] ?? 0) + count;
    if (totals.runs % 100 === 0) console.error(`${totals.runs} runs, ${totals.failures} failed`);
  }
}
console.log(JSON.stringify(totals));
process.exitCode = totals.failures > 0 ? 1 : 0;
