import { beforeAll, expect, test } from 'vitest';
import { LuaModule } from '../../server/scripting/lua-module.ts';
import type { Command } from '../simulation/client.ts';
import type { Machine } from '../simulation/machine.ts';
import { type Scenario, scenario } from './scenario.ts';

const SEEDS = [1, 2, 3, 4];

beforeAll(() => LuaModule.load());

/** The keys `a` and `b` lie on different shards. */
const PIPELINES: Command[][] = [
  [
    ['INCR', 'a'],
    ['GET', 'b'],
    ['INCR', 'b'],
  ],
  [
    ['MSET', 'a', 0, 'b', 0],
    ['MGET', 'a', 'b'],
  ],
  [['MULTI'], ['INCR', 'a'], ['INCR', 'b'], ['EXEC']],
];

/** Keeps clients of `machines` busy while `action` runs, and returns the replies that were errors or never came. */
async function failuresDuring(world: Scenario, machines: Machine[], action: () => Promise<void>) {
  const failures: unknown[] = [];
  let over = false;
  const client = async ({ name }: Machine, pipeline: Command[]) => {
    const connection = world.connect(name);
    while (!over) {
      const replies = await Promise.all(connection.send(pipeline, 5000));
      failures.push(...replies.filter((reply) => reply === undefined || reply instanceof Error));
      await world.wait(10);
    }
  };
  const clients = machines.flatMap((machine) => PIPELINES.map((pipeline) => client(machine, pipeline)));
  await world.wait(50);
  await action();
  await world.wait(100);
  over = true;
  await Promise.all(clients);
  return failures;
}

test.each(SEEDS)('transfers fail no command, across shards either (seed %i)', (seed) =>
  scenario(
    async (world, a, b, c) => {
      const failures = await failuresDuring(world, [a, b, c], async () => {
        expect(await world.ask(c, 'FIRKIN', 'TRANSFER', b.id!)).toBe('OK');
        expect(await world.ask(a, 'FIRKIN', 'TRANSFER', c.id!, 'SHARD', 1)).toBe('OK');
        expect(await world.ask(b, 'FIRKIN', 'TRANSFER', a.id!)).toBe('OK');
      });
      expect([failures, world.leadersSeenBy(c)]).toEqual([[], ['a', 'a']]);
    },
    {},
    seed,
  ),
);

test.each(SEEDS)('a leader that is stopped or removed fails no command of the others (seed %i)', (seed) =>
  scenario(
    async (world, a, b, c) => {
      const failures = await failuresDuring(world, [b, c], async () => {
        if (seed % 2 === 0) expect(await world.ask(b, 'FIRKIN', 'MEMBER', 'REMOVE', a.id!)).toBe('OK');
        a.stop(60_000);
        await world.eventually('it has stopped', () => a.process === undefined);
      });
      expect(failures).toEqual([]);
    },
    {},
    seed,
  ),
);

test('leaders that were placed stay, and one that is elected joins the majority of them', () =>
  scenario(
    async (world, a, b, c) => {
      for (const [shard, { id }] of [a, a, b, c].entries())
        await world.ask(a, 'FIRKIN', 'TRANSFER', id!, 'SHARD', shard);
      await world.wait(10_000);
      expect(world.leadersSeenBy(b)).toEqual(['a', 'a', 'b', 'c']);
      a.kill(60_000);
      await world.wait(10_000);
      const [first, second, ...placed] = world.leadersSeenBy(b);
      expect([first, placed]).toEqual([second, ['b', 'c']]);
    },
    { shards: 4 },
  ));

test('without a quorum a whole pipeline waits once for a leader, and then nothing of it takes effect', () =>
  scenario(async (world, a, b, c) => {
    for (const machine of [a, b]) machine.kill(5000);
    await world.wait(100);
    const startMs = world.clock.monotonicMs();
    const replies = await Promise.all(world.connect(c.name).send(Array(20).fill(['INCR', 'n']), 4000));
    expect(replies.map((reply) => (reply as Error).message.split(' ')[0])).toEqual(Array(20).fill('TRYAGAIN'));
    expect(world.clock.monotonicMs() - startMs).toBeGreaterThanOrEqual(800);
    await world.wait(6000);
    expect(await world.ask(c, 'GET', 'n')).toBe(null);
  }));
