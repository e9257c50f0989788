import { afterEach, beforeAll, expect, test, vi } from 'vitest';
import { Receipts } from '../../server/cluster/receipts.ts';
import { CLUSTER_SPACE } from '../../server/cluster/scope.ts';
import { sleep } from '../../server/host/clock.ts';
import { LuaModule } from '../../server/scripting/lua-module.ts';
import type { Command, Reply } from '../simulation/client.ts';
import type { Machine } from '../simulation/machine.ts';
import type { World } from '../simulation/world.ts';
import { scenario } from './scenario.ts';

const SEEDS = Number(process.env.RECEIPT_SEEDS ?? 8);

beforeAll(() => LuaModule.load());
afterEach(() => vi.restoreAllMocks());

const inCluster = (seed: number, story: Parameters<typeof scenario>[0]) => scenario(story, {}, seed);

/** Each of these counts up by one, in its own way. The keys `a` and `b` lie on different shards. */
const COUNTERS: Record<string, { commands: Command[]; count(reply: Reply): unknown }> = {
  'a command': { commands: [['INCR', 'n']], count: (reply) => reply },
  'a pop': { commands: [['BLPOP', 'empty', 'list', 0]], count: (reply) => Number((reply as string[])[1]) },
  'a script': { commands: [['EVAL', 'return redis.call("incr", KEYS[1])', 1, 's']], count: (reply) => reply },
  'a transaction across shards': {
    commands: [['MULTI'], ['INCR', 'a'], ['INCR', 'b'], ['EXEC']],
    count: (reply) => [...new Set(reply as number[])].reduce(() => NaN),
  },
};
const STEPS = 25;

/** The replies to `STEPS` rounds through `member`. Only `TRYAGAIN` makes it send a round again. */
async function countThrough(world: World, member: Machine, { commands, count }: (typeof COUNTERS)[string]) {
  const connection = world.connect(member.name);
  const counts: unknown[] = [];
  while (counts.length < STEPS) {
    const reply = await connection.send(commands, 20_000).at(-1);
    if (!(reply instanceof Error)) counts.push(count(reply));
    else if (!reply.message.startsWith('TRYAGAIN')) counts.push(reply.message);
  }
  return counts;
}

const ONE_BY_ONE = Array.from({ length: STEPS }, (_, i) => i + 1);

test('a write through a surviving member is applied once and answered, whenever the leader dies', async () => {
  const fateOf = vi.spyOn(Receipts.prototype, 'fateOf');
  for (let seed = 1; seed <= SEEDS; seed++) {
    await inCluster(seed, async (world, leader, follower) => {
      await world.call(leader.name, ['RPUSH', 'list', ...ONE_BY_ONE, ...ONE_BY_ONE]);
      const die = seed % 2 === 0 ? () => leader.kill(3000) : () => leader.cutPower(3000);
      world.clock.after(20 + 40 * world.random.fraction(), die);
      await Promise.all(
        Object.entries(COUNTERS).map(async ([name, counter]) => {
          expect(await countThrough(world, follower, counter), `${name}, seed ${seed}`).toEqual(ONE_BY_ONE);
        }),
      );
    });
  }
  const fates = fateOf.mock.settledResults.map(({ value }) => (typeof value === 'string' ? value : 'receipt'));
  expect(new Set(fates)).toEqual(new Set(['receipt', 'never']));
});

test('a job is not called absent while its term lasts, nor after its receipt may have been deleted', async () => {
  const issue = vi.spyOn(Receipts.prototype, 'issue');
  await inCluster(1, async (world, leader, follower) => {
    const { receipts, routing } = follower.member!;
    const receiptCount = () =>
      routing.shards.reduce((sum, { store }) => {
        const [first, end] = ['receipt:', 'receipt;'].map((key) => store.rank(CLUSTER_SPACE, Buffer.from(key)));
        return sum + end - first;
      }, 0);

    await countThrough(world, follower, COUNTERS['a command']);
    const ticket = issue.mock.results.at(-1)!.value;
    expect(await receipts.fateOf(ticket)).toEqual({ db: 0, reply: Buffer.from(`:${STEPS}\r\n`) });
    expect(receiptCount()).toBe(1);
    expect(await receipts.fateOf(receipts.issue(ticket.shard, undefined))).toBe('unknown');

    await sleep(world.clock, 31_000);
    expect(receiptCount()).toBe(0);
    const unsent = receipts.issue(ticket.shard, undefined);
    leader.kill(60_000);
    await sleep(world.clock, 2000);
    expect(await receipts.fateOf(ticket)).toBe('unknown');
    expect(await receipts.fateOf(unsent)).toBe('never');
  });
});

test('a ticket of an earlier term is not honoured, though the same member leads again', async () => {
  await inCluster(1, async (world, leader, follower) => {
    const ticket = follower.member!.receipts.issue(0, undefined);
    expect(leader.member!.receipts.honours(ticket)).toBe(true);
    for (const { id } of [follower, leader]) {
      await world.eventually(
        'it leads',
        async () => (await world.call(leader.name, ['FIRKIN', 'TRANSFER', id!])) === 'OK',
      );
    }
    expect(leader.member!.routing.shards[0].leading).toBe(true);
    expect(leader.member!.receipts.honours(ticket)).toBe(false);
  });
});
