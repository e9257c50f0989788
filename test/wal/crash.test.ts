/** A workload of everything that the WAL does, with the power cut at each of its changes to the disk in turn. */
import { expect, test } from 'vitest';
import { sleep } from '../../server/host/clock.ts';
import type { Configuration } from '../../server/wal/entry.ts';
import type { ShardLog } from '../../server/wal/shard-log.ts';
import { SeededRandom } from '../simulation/random.ts';
import { SimulatedCrash } from '../simulation/disk.ts';
import { append, configure, Machine, members } from './machine.ts';

const SEEDS = Number(process.env.FIRKIN_WAL_SEEDS ?? 3);
const TUNING = { fileBytes: 600, keepBytes: 1200, cacheBytes: 500 };

/** What one shard has been promised, and every entry that it has ever held, by index and term. */
class Promises {
  term = 0;
  /** Synced, and not since replaced. */
  last = { index: 0, term: 0 };
  readonly entries = new Map<string, { data: string; previousTerm: number }>();
  readonly configurations = new Map<string, Configuration>();

  noteLast(log: ShardLog): void {
    const key = `${log.lastIndex}@${log.lastTerm}`;
    this.configurations.set(key, log.configuration.members);
    if (log.lastIndex === log.baseIndex) return;
    const [{ data }] = log.entries(log.lastIndex, log.lastIndex, 1);
    this.entries.set(key, { data: data.toString('hex'), previousTerm: log.termAt(log.lastIndex - 1)! });
  }

  check(log: ShardLog): void {
    expect(log.hardState.loss).toBe('none');
    expect(log.hardState.term).toBeGreaterThanOrEqual(this.term);
    if (log.baseIndex <= this.last.index) expect(log.termAt(this.last.index)).toBe(this.last.term);
    for (const { index, term, data } of log.entries(log.baseIndex + 1, log.lastIndex, Infinity)) {
      const found = { data: data.toString('hex'), previousTerm: log.termAt(index - 1) };
      expect(found).toEqual(this.entries.get(`${index}@${term}`));
    }
    expect(log.configuration.members).toEqual(this.configurations.get(`${log.lastIndex}@${log.lastTerm}`) ?? []);
  }
}

async function work(machine: Machine, random: SeededRandom, promises: Promises[], steps: number, dead: () => boolean) {
  const wal = await machine.open();
  for (const log of wal.logs) {
    promises[log.shard].check(log);
    log.saveHardState({ term: log.hardState.term + 1 });
  }
  expect(machine.outcomes).toEqual(['ready', 'ready']);
  await wal.sync();
  for (let step = 0; step < steps; step++) {
    if (dead()) return;
    const log = random.pick(wal.logs);
    const promised = promises[log.shard];
    const committed = Math.max(log.baseIndex, machine.applied[log.shard]?.index ?? 0);
    const choice = random.fraction();
    if (choice < 0.5) append(log, random.bytes(random.between(0, 300)));
    else if (choice < 0.55) configure(log, random.pick(['ab', 'abc', 'bcd']));
    else if (choice < 0.65) {
      log.saveHardState({ term: log.hardState.term + 1 });
      await wal.sync();
      const kept = random.between(committed, log.lastIndex);
      if (kept < promised.last.index) promised.last = { index: kept, term: log.termAt(kept)! };
      append(log, 'from another leader', kept + 1);
    } else if (choice < 0.69) {
      const point = { index: log.lastIndex + 5, term: log.hardState.term, configuration: members('ad') };
      log.expectSnapshot(point);
      await wal.sync();
      machine.applied[log.shard] = point;
      log.continueFrom(point);
    } else if (choice < 0.8) {
      // The store may be ahead of the synced log.
      const index = log.applicableIndex;
      if (index > committed) machine.applied[log.shard] = { index, term: log.termAt(index)! };
      log.checkpointed(Math.max(index, committed));
    } else await sleep(machine.clock, random.pick([0.5, 3, 110]));
    if (dead()) return;
    promised.noteLast(log);
    if (random.chance(0.7)) wal.flush();
    if (log.stateSynced) promised.term = log.hardState.term;
    if (log.syncedIndex >= log.baseIndex)
      promised.last = { index: log.syncedIndex, term: log.termAt(log.syncedIndex)! };
  }
  await wal.close();
}

/** Returns whether the crash came before the end of the workload. */
async function crashAt(seed: number, operation: number): Promise<boolean> {
  const machine = new Machine(TUNING, seed);
  const random = new SeededRandom(seed);
  const promises = [new Promises(), new Promises()];
  await machine.clock.settle(machine.disk.syncDirectory('/'));
  const life = async (steps: number, stop: (ended: () => void) => void): Promise<boolean> => {
    let crashed = false;
    await machine.clock.settle(
      new Promise<void>((resolve, reject) => {
        stop(() => ((crashed = true), resolve()));
        work(machine, random, promises, steps, () => crashed).then(resolve, (error) =>
          crashed ? resolve() : reject(error),
        );
      }),
    );
    return crashed;
  };
  const powerCut = (count: number) => (ended: () => void) => {
    machine.disk.onCrash = ended;
    machine.disk.crashAtOperation(count);
  };
  const crashed = await life(120, powerCut(operation));
  await life(0, powerCut(1 + (operation % 12)));
  machine.disk.crash();
  await life(10, () => {});
  await life(0, () => {});
  expect(machine.halts.filter((cause) => !(cause instanceof SimulatedCrash))).toEqual([]);
  return crashed;
}

test.each(Array.from({ length: SEEDS }, (_, at) => at + 1))(
  'seed %i: what was synced survives, and nothing else appears',
  async (seed) => {
    let operation = 1;
    while (
      await crashAt(seed, operation).catch((cause) => Promise.reject(new Error(`at operation ${operation}`, { cause })))
    )
      operation++;
    expect(operation).toBeGreaterThan(150);
  },
);
