import { execFile } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { CHORES, COMMIT_STEPS, FAULTS, type Plan } from './plan.ts';

const RUNS = Number(process.env.FIRKIN_SIMULATION_RUNS ?? 200);
const TIMEOUT = { timeout: 600_000 + 2000 * RUNS };

/** In a process of its own, which planted bugs need, and in which a stray rejection is the simulation's to judge. */
function simulate(...args: (string | number)[]) {
  return new Promise<{ lines: string[]; totals: Record<string, number> }>((resolve, reject) => {
    const command = ['--import', 'tsx', 'test/simulation/main.ts', ...args.map(String)];
    execFile(process.execPath, command, { ...TIMEOUT, maxBuffer: 2 ** 26 }, (error, stdout) => {
      const lines = stdout.trimEnd().split('\n');
      const summary = lines.pop()!;
      if (summary.startsWith('{"runs"')) resolve({ lines, totals: JSON.parse(summary) });
      else reject(error);
    });
  });
}

const planned = (plan: Partial<Plan> | Partial<Plan>[]) => ['--plan', JSON.stringify(plan)];

test(`${RUNS} seeds stay safe under every kind of fault, and recover`, TIMEOUT, async () => {
  const { lines, totals } = await simulate('--runs', RUNS);
  expect(lines, 'to see why: npm run simulate -- --trace --seed N').toEqual([]);
  expect(Object.keys(totals)).toEqual(expect.arrayContaining([...FAULTS, ...CHORES, 'snapshots', 'UNCERTAIN']));
  expect(totals.answered / RUNS).toBeGreaterThan(50);
});

test('a seed always gives the same run', TIMEOUT, async () => {
  const { lines } = await simulate('--trace', '--seed', 3, ...planned([{}, {}]));
  expect(lines.length).toBeGreaterThan(200);
  expect(lines.slice(0, lines.length / 2)).toEqual(lines.slice(lines.length / 2));
});

/** Nothing goes wrong but the one kill. */
const COMMIT_PLANS = COMMIT_STEPS.flatMap((step) =>
  (['asked', 'answered'] as const).flatMap((moment) =>
    (['coordinator', 'participant'] as const).map((target) => ({
      ...{ voters: 3, shards: 3, spread: true, sync: 'batch' as const, faults: [], chores: [] },
      ...{ crossShard: 0.8, clients: 4, thinkMs: 20, networkLatencyMs: 1, diskLatencyMs: 1, durationMs: 400 },
      trap: { step, moment, target },
    })),
  ),
);

test('a cross-shard commit is atomic whichever side is killed at whichever step', TIMEOUT, async () => {
  const { lines, totals } = await simulate(...planned(COMMIT_PLANS));
  expect(lines).toEqual([]);
  expect(totals['killed in a commit']).toBe(COMMIT_PLANS.length);
});

describe('a planted bug is caught:', () => {
  const busy = { voters: 3, sync: 'batch' as const, chores: [], faultEveryMs: 300, clients: 4, thinkMs: 20 };
  test.each<[string, Partial<Plan> | Partial<Plan>[], RegExp]>([
    [
      'reply-before-sync',
      {
        ...busy,
        faults: ['power-cut-everywhere'],
        diskLatencyMs: 20,
        networkLatencyMs: 0.2,
        thinkMs: 5,
        crossShard: 0,
      },
      /without committed entry|lost write|damaged/,
    ],
    ['read-without-read-index', { ...busy, faults: ['depose-asleep'], faultEveryMs: 600 }, /not serializable/],
    ['forgotten-vote', { ...busy, faults: ['kill-after-vote'] }, /forgot its vote/],
    ['retried-forward', { ...busy, faults: ['reset'], networkLatencyMs: 10 }, /applied twice/],
    [
      'decision-ignored-in-recovery',
      COMMIT_PLANS.filter(({ trap }) => trap.step === 'decide'),
      /in part|do not add up/,
    ],
  ])('%s', TIMEOUT, async (bug, plan, violation) => {
    const { lines } = await simulate('--bug', bug, '--bail', '--runs', 50, ...planned(plan));
    expect(lines).toEqual([expect.stringMatching(violation)]);
  });
});
