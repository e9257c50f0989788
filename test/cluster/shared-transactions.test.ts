import { beforeAll, expect, test } from 'vitest';
import { sleep } from '../../server/host/clock.ts';
import { LuaModule } from '../../server/scripting/lua-module.ts';
import type { Command, Reply } from '../simulation/client.ts';
import type { Machine } from '../simulation/machine.ts';
import type { World } from '../simulation/world.ts';
import { scenario } from './scenario.ts';

beforeAll(() => LuaModule.load());

// The tags {a} and {b} lie on different shards.

/** Sends each command on a connection of its own. Gives the replies, and how many transactions they took. */
async function atOnce(world: World, leader: Machine, commands: Command[]): Promise<[Reply[], number]> {
  const { counters } = leader.member!.executor;
  const before = counters.transactions;
  const replies = await Promise.all(commands.map((command) => world.call(leader.name, command)));
  return [replies, counters.transactions - before];
}

const script = (source: string): Command => ['EVAL', source, 2, '{a}', '{b}'];
const COUNT = script('redis.call("incr", KEYS[1]) return redis.call("incr", KEYS[2])');

test('the independent writes of one turn commit as one transaction', () =>
  scenario(async (world, leader) => {
    const { counters } = leader.member!.executor;
    const before = counters.transactions;
    const pipeline = Array.from({ length: 8 }, (_, i) => ['MSET', `{a}${i}`, i, `{b}${i}`, i]);
    expect(await world.call(leader.name, ...pipeline)).toBe('OK');
    expect(counters.transactions - before).toBeLessThan(pipeline.length / 2);
    expect(await world.call(leader.name, ['MGET', '{a}0', '{b}0', '{a}7', '{b}7'])).toEqual(['0', '0', '7', '7']);
  }));

test('commands that wait for a hot key share a commit, and each sees those before it', () =>
  scenario(async (world, leader) => {
    const [replies, transactions] = await atOnce(world, leader, Array(40).fill(COUNT));
    expect((replies as number[]).sort((a, b) => a - b)).toEqual(Array.from({ length: 40 }, (_, i) => i + 1));
    expect(transactions).toBeLessThan(10);
  }));

test('one that is undone takes nothing of the others with it, and leaves nothing of its own', () =>
  scenario(async (world, leader, follower) => {
    const greedy = script(
      'redis.call("incrby", KEYS[1], 100) redis.call("set", "{b}x", 1) local s = ("x"):rep(1e4):rep(1e4)',
    );
    const commands = Array.from({ length: 20 }, (_, i) => (i % 7 === 3 ? greedy : COUNT));
    const [replies] = await atOnce(world, leader, commands);
    expect(replies.map((reply) => reply instanceof Error)).toEqual(commands.map((command) => command === greedy));
    expect(await world.call(follower.name, ['MGET', '{a}', '{b}', '{b}x'])).toEqual(['17', '17', null]);
  }));

test.each(['leader', 'follower'])('a pipeline on a hot key shares commits too, sent to a %s', (role) =>
  scenario(async (world, leader, follower) => {
    const { counters } = leader.member!.executor;
    const before = counters.transactions;
    const log = (text: string): Command => ['APPEND', '{a}log', text];
    const pipeline = Array.from({ length: 40 }, (_, i) => [COUNT, log(`${i} `)]).flat();
    const { name } = role === 'leader' ? leader : follower;
    expect(await world.call(name, ...pipeline, ['MGET', '{a}', '{b}', '{a}log'])).toEqual([
      '40',
      '40',
      Array.from({ length: 40 }, (_, i) => `${i} `).join(''),
    ]);
    expect(counters.transactions - before).toBeLessThan(15);
  }),
);

test('a blocking command that comes along and finds nothing holds up those behind it', () =>
  scenario(async (world, leader, follower) => {
    const waited = world.call(leader.name, COUNT, COUNT, COUNT, ['BLPOP', 'list', 0], ['APPEND', 'order', 'second']);
    await sleep(world.clock, 500);
    await world.call(follower.name, ['APPEND', 'order', 'first '], ['RPUSH', 'list', 'item']);
    await waited;
    expect(await world.call(follower.name, ['GET', 'order'])).toBe('first second');
    expect(await world.call(follower.name, ['LLEN', 'list'])).toBe(0);
  }));
