import { describe, expect, test } from 'vitest';
import { MIB } from '../../server/host/limits.ts';
import { Abort, ReplyError } from '../../server/resp/reply.ts';
import { Scripts } from './fixture.ts';

const ELSEWHERE = new Error('that key is on another shard');

/** `redis.call('leave')` throws `thrown` half-way through a reply. Every call is noted. */
function scriptsThatMeet(thrown: Error): { scripts: Scripts; calls: string[] } {
  const scripts = new Scripts({ memoryLimitBytes: 16 * MIB });
  const calls: string[] = [];
  scripts.onCall = ([name], reply) => {
    calls.push(name);
    reply.array(2);
    reply.bulk('first');
    if (name === 'leave') throw thrown;
    reply.bulk('second');
  };
  return { scripts, calls };
}

function thrownBy(run: () => unknown): unknown {
  try {
    run();
  } catch (thrown) {
    return thrown;
  }
  return undefined;
}

const NESTINGS = [
  'redis.call("leave")',
  'redis.pcall("leave")',
  'pcall(pcall, redis.call, "leave")',
  'xpcall(function() redis.call("leave") end, function() redis.call("handled") end)',
  'xpcall(error, function() redis.call("leave") end)',
  'coroutine.resume(coroutine.create(function() pcall(redis.call, "leave") end))',
  'string.gsub("abc", ".", function() redis.call("leave") end)',
  'table.sort({3, 2, 1}, function() redis.call("leave") end)',
  'load(function() redis.call("leave") end)',
];

describe.each([ELSEWHERE, new Abort('ERR too much')])('"%s" ends the script and comes out unchanged', (thrown) => {
  const { scripts, calls } = scriptsThatMeet(thrown);
  test.each(NESTINGS)('from %s', (source) => {
    calls.length = 0;
    expect(thrownBy(() => scripts.raw(`${source} redis.call("after")`))).toBe(thrown);
    expect(calls).toEqual(['leave']);
    expect(scripts.value('return {redis.call("stay"), pcall(error)}')).toEqual([['first', 'second'], null]);
  });
});

test('abandoned runs leak neither memory nor stack, and compile nothing again', () => {
  const { scripts } = scriptsThatMeet(ELSEWHERE);
  const sources = NESTINGS.map(
    (source) => `local ballast = string.rep(("x"):rep(100), 100) .. math.random() ${source}`,
  );
  for (let i = 0; i < 3000; i++) {
    expect(thrownBy(() => scripts.raw(sources[i % sources.length]))).toBe(ELSEWHERE);
  }
  expect(scripts.compilations).toBe(sources.length);
});

test("a command's error replaces its half-built reply, and can be caught", () => {
  const { scripts } = scriptsThatMeet(new ReplyError('WRONGTYPE no'));
  expect(scripts.value('return {redis.pcall("leave").err, select(2, pcall(redis.call, "leave"))}')).toEqual([
    'WRONGTYPE no',
    'WRONGTYPE no',
  ]);
  expect(() => scripts.raw('\nredis.call("leave")')).toThrow(/^WRONGTYPE no script: \w{40}, on @user_script:2\.$/);
});

test("an abandoned call leaves no trace in its library's variables", () => {
  const { scripts } = scriptsThatMeet(ELSEWHERE);
  const library = `#!lua name=l
    local open = 0
    redis.register_function('f', function(_, args) open = open + 1 redis.call(args[1]) open = open - 1 return open end)`;
  expect(thrownBy(() => scripts.callFunction(library, 'f', 'leave'))).toBe(ELSEWHERE);
  expect(scripts.callFunction(library, 'f', 'stay')).toBe(0);
});
