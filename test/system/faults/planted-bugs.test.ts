import { afterEach, expect, test } from 'vitest';
import { SeededRandom } from '../../simulation/random.ts';
import { cleanUp } from '../../support/clean-up.ts';
import { type Patch, plant } from '../../support/plant.ts';
import { runTrial, type FaultName } from './faults.ts';
import { electTwiceAroundRestart } from './voter-restart.ts';
import { MANY_KEYS, ONE_KEY, type ShapeName } from './workload.ts';

/** A fault does not always land on the moment at which a bug shows. */
const ATTEMPTS = 12;

afterEach(cleanUp);

async function expectCaught(attempt: (seed: number) => Promise<boolean>): Promise<void> {
  let caught = false;
  for (let seed = 1; seed <= ATTEMPTS && !caught; seed++) {
    caught = await attempt(seed);
    cleanUp();
  }
  expect(caught).toBe(true);
}

test.each<Patch & { bug: string; shapes: readonly ShapeName[]; faults: FaultName[] }>([
  {
    bug: 'a reply before the sync',
    file: 'wal/wal.js',
    sound: 'await this.#chain.sync();',
    broken: 'void this.#chain.sync();',
    shapes: ONE_KEY,
    faults: ['a power cut'],
  },
  {
    bug: 'a read without ReadIndex',
    file: 'shard/shard.js',
    sound: 'read: this.raft.requestRead()',
    broken: 'read: 0',
    shapes: ONE_KEY,
    faults: ['a leader that wakes up isolated, and does not know that it was replaced'],
  },
  {
    bug: 'a retried forward',
    file: 'connection/dispatcher.js',
    sound: 'thrown.delivered &&',
    broken: 'false &&',
    shapes: ['log'],
    faults: ['links that break while replies are on their way'],
  },
  {
    bug: 'an intent that does not keep its locks',
    file: 'cluster/commit/participant.js',
    sound: 'ledger.putIntent(',
    broken: 'visitor.locks.forEach((lock) => this.locks.release(lock)), ledger.putIntent(',
    shapes: MANY_KEYS,
    faults: ['leaders that move between members'],
  },
])('Porcupine catches $bug', async ({ shapes, faults, ...patch }) => {
  await expectCaught(async (seed) => {
    const { illegalGroups } = await runTrial({ shapes, faults, random: new SeededRandom(seed), dist: plant(patch) });
    return illegalGroups.length > 0;
  });
});

test('a forgotten vote shows as two leaders in one term', async () => {
  const patch = {
    file: 'wal/shard-log.js',
    sound: 'this.#hardState = hardState;',
    broken: 'this.#hardState = { ...hardState, vote: null };',
  };
  await expectCaught(async () => {
    const { first, second } = await electTwiceAroundRestart(plant(patch));
    return second === first;
  });
});
