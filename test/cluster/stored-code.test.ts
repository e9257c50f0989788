import { beforeAll, expect, test } from 'vitest';
import { LuaModule } from '../../server/scripting/lua-module.ts';
import { sha1Hex } from '../../server/scripting/redis-library.ts';
import { scenario } from './scenario.ts';

beforeAll(() => LuaModule.load());

const library = (version: number) =>
  `#!lua name=app\nredis.register_function('f', function(keys) redis.call('incr', keys[1]) return ${version} end)`;
const SCRIPT = "redis.call('incr', KEYS[1]) return 1";

test.each([
  {
    what: 'a function that has been replaced',
    load: ['FUNCTION', 'LOAD', library(1)],
    call: ['FCALL', 'f'],
    change: ['FUNCTION', 'LOAD', 'REPLACE', library(2)],
    changed: 'app',
    after: 2,
  },
  {
    what: 'a script that has been flushed',
    load: ['SCRIPT', 'LOAD', SCRIPT],
    call: ['EVALSHA', sha1Hex(Buffer.from(SCRIPT))],
    change: ['SCRIPT', 'FLUSH'],
    changed: 'OK',
    after: 'NOSCRIPT No matching script. Please use EVAL.',
  },
])('a member whose replica of shard 0 lags does not run $what', ({ load, call, change, changed, after }) =>
  scenario(async (world, a, b) => {
    const { routing, set, executor } = b.member!;
    const key = ['x', 'y', 'z', 'a', 'b'].find((each) => routing.shardOf(Buffer.from(each)) === 1)!;
    await world.ask(a, 'FIRKIN', 'TRANSFER', b.id!, 'SHARD', 1);
    await world.ask(a, ...load);
    await world.wait(500);
    const before = executor.counters.transactions;
    expect(await world.ask(b, ...call, 1, key)).toBe(1);
    expect(executor.counters.transactions).toBe(before);

    const step = set.step.bind(set);
    set.step = (shard, from, message) =>
      shard === 0 && message.kind === 'append' ? undefined : step(shard, from, message);
    expect(await world.ask(a, ...change)).toBe(changed);
    const called = world.ask(b, ...call, 1, key);
    await world.wait(200);
    set.step = step;
    expect(await called).toBe(after);
  }),
);

test.each([[0], [1, 'key']])('EVAL stores its script again right behind a flush, with %d keys', (...keys) =>
  scenario(async (world, a) => {
    const run = ['EVAL', 'return 1', ...keys];
    const exists = ['SCRIPT', 'EXISTS', sha1Hex(Buffer.from('return 1'))];
    expect(await world.call(a.name, run, ['SCRIPT', 'FLUSH'], run, exists)).toEqual([1]);
  }),
);
