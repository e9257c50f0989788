import { randomInt } from 'node:crypto';
import { afterEach, expect, test } from 'vitest';
import { COMMIT_STEPS } from '../../simulation/plan.ts';
import { SeededRandom } from '../../simulation/random.ts';
import { cleanUp } from '../../support/clean-up.ts';
import { FAULTS, runTrial, type FaultName } from './faults.ts';
import { DRAWINGS } from './history.ts';
import { electTwiceAroundRestart } from './voter-restart.ts';
import { MANY_KEYS, ONE_KEY } from './workload.ts';

// The seed fixes the order of the faults and the clients' choices, though not the timing of real processes.
const SEED = Number(process.env.FAULT_SEED ?? randomInt(2 ** 32));
const ROUNDS = Number(process.env.FAULT_ROUNDS ?? 1);
const ROUND_TIMEOUT_MS = 300_000;

afterEach(cleanUp);

function everyFaultShuffled(random: SeededRandom): FaultName[] {
  const left = Object.keys(FAULTS) as FaultName[];
  return Array.from({ length: left.length }, () => left.splice(random.between(0, left.length - 1), 1)[0]);
}

test.each<[string, FaultName[]]>([
  ['leaders start on one member', []],
  ['leaders are spread before each fault', ['leaders that move between members']],
])(
  `histories are strictly serializable through every fault when %s (FAULT_SEED=${SEED})`,
  async (_, prelude) => {
    const random = new SeededRandom(SEED + prelude.length);
    const faults = Array.from({ length: ROUNDS }, () => everyFaultShuffled(random))
      .flat()
      .flatMap((fault) => [...prelude, fault]);
    const verdict = await runTrial({ shapes: [...ONE_KEY, ...MANY_KEYS], faults, random });
    console.log(`${verdict.transactions} transactions, ${verdict.unknownOutcomes} writes of unknown outcome`);
    expect(verdict.illegalGroups, `each is drawn in ${DRAWINGS}`).toEqual([]);
    expect(verdict.surprises).toEqual([]);
    expect(verdict.unknownOutcomes, 'the faults hit some writes').toBeGreaterThan(0);
  },
  ROUNDS * ROUND_TIMEOUT_MS,
);

test(
  `histories are strictly serializable when either side dies at each step of a commit (FAULT_SEED=${SEED})`,
  async () => {
    const random = new SeededRandom(SEED);
    const firstMoment = random.between(0, 1);
    const faults = Array.from({ length: ROUNDS }, (_, round) =>
      COMMIT_STEPS.flatMap((step, at) =>
        (['coordinator', 'participant'] as const).map((target) => {
          return { step, target, moment: (['asked', 'answered'] as const)[(firstMoment + round + at) % 2] };
        }),
      ),
    ).flat();
    const verdict = await runTrial({ shapes: MANY_KEYS, faults, random });
    expect(verdict.illegalGroups, `each is drawn in ${DRAWINGS}`).toEqual([]);
    expect(verdict.surprises).toEqual([]);
  },
  ROUNDS * ROUND_TIMEOUT_MS,
);

test('a member that restarts does not vote twice in a term', async () => {
  const { first, second } = await electTwiceAroundRestart();
  expect(second).toBeGreaterThan(first);
});
