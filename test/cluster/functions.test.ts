import { beforeAll, expect, test } from 'vitest';
import { LuaModule } from '../../server/scripting/lua-module.ts';
import { scenario } from './scenario.ts';

beforeAll(() => LuaModule.load());

const library = (version: number) =>
  `#!lua name=app\nredis.register_function('f', function(keys) redis.call('incr', keys[1]) return ${version} end)`;

test('a member whose replica of shard 0 lags does not run a function that has been replaced', () =>
  scenario(async (world, a, b) => {
    const { routing, set, executor } = b.member!;
    const key = ['x', 'y', 'z', 'a', 'b'].find((each) => routing.shardOf(Buffer.from(each)) === 1)!;
    await world.ask(a, 'FIRKIN', 'TRANSFER', b.id!, 'SHARD', 1);
    await world.ask(a, 'FUNCTION', 'LOAD', library(1));
    await world.wait(500);
    const before = executor.counters.transactions;
    expect(await world.ask(b, 'FCALL', 'f', 1, key)).toBe(1);
    expect(executor.counters.transactions).toBe(before);

    const step = set.step.bind(set);
    set.step = (shard, from, message) =>
      shard === 0 && message.kind === 'append' ? undefined : step(shard, from, message);
    expect(await world.ask(a, 'FUNCTION', 'LOAD', 'REPLACE', library(2))).toBe('app');
    const called = world.ask(b, 'FCALL', 'f', 1, key);
    await world.wait(200);
    set.step = step;
    expect(await called).toBe(2);
  }));
