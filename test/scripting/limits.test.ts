import { describe, expect, test, vi } from 'vitest';
import { systemClock } from '../../server/host/clock.ts';
import { MIB } from '../../server/host/limits.ts';
import { Abort } from '../../server/resp/reply.ts';
import { Scripts } from './fixture.ts';

function expectStopped(scripts: Scripts, source: string, reason: string): void {
  expect(() => scripts.raw(source)).toThrow(expect.objectContaining({ constructor: Abort, message: reason }));
  expect(scripts.value('return cjson.encode{1}')).toBe('[1]');
}

/** 2^60 leaves in a few tables. */
const BUSH = 'local t = {} for i = 1, 60 do t = {t, t} end';

describe('the time limit stops', () => {
  const scripts = new Scripts({ timeLimitMs: 60 });

  // None of these would end in a lifetime.
  const endless = {
    'a loop': 'while true do end',
    'a loop that catches errors': 'while true do pcall(function() while true do end end) end',
    'an error handler': 'xpcall(error, function() while true do end end)',
    'a coroutine': 'while true do coroutine.resume(coroutine.create(function() while true do end end)) end',
    'tail calls': 'local function f() return f() end f()',
    'a loop of commands': 'while true do redis.pcall("ping") end',
    'a pattern that backtracks': 'string.find(string.rep("a", 200), string.rep("a*", 30) .. "b")',
    'a pattern that recurses': 'string.find(string.rep("a", 80), string.rep("a?", 80) .. string.rep("a", 80) .. "b")',
    'repeating nothing': 'while true do string.rep("", 2^31 - 1) end',
    'a loop of large copies': 'local s = string.rep("x", 2^20) while true do local t = s .. s end',
    'a reader that never ends': 'load(function() return " " end)',
    'the conversion of its result': `${BUSH} return t`,
    'cjson.encode': `${BUSH} cjson.encode(t)`,
    'cmsgpack.pack': 'local t = {} for i = 1, 30 do t[i] = t end cmsgpack.pack(t)',
  };
  test.each(Object.entries(endless))('%s', (_name, source) => {
    expectStopped(scripts, source, 'ERR Script exceeded the time limit of 60 ms and was undone');
  });

  test('a library while it loads', () => {
    expect(() => scripts.callFunction('#!lua name=l\nwhile true do end', 'f')).toThrow('time limit');
  });

  test('scripts that share an attempt, though each is short', () => {
    const short = 'for i = 1, 1e5 do end';
    expect(() => {
      for (;;) scripts.raw(short, [], 0);
    }).toThrow('time limit');
  });
});

test('a short script is not stopped because the process was paused', ({ onTestFinished }) => {
  const scripts = new Scripts({ timeLimitMs: 10_000 });
  let nowMs = 0;
  const clock = vi.spyOn(systemClock, 'monotonicMs').mockImplementation(() => nowMs);
  onTestFinished(() => clock.mockRestore());
  scripts.onCall = (_args, reply) => {
    nowMs += 60_000;
    reply.ok();
  };
  expect(scripts.value('for i = 1, 5 do redis.call("pause") end return "done"')).toBe('done');
});

test('a loop of slow commands is stopped, though it does little in Lua', () => {
  const scripts = new Scripts({ timeLimitMs: 60 });
  let calls = 0;
  scripts.onCall = (_args, reply) => {
    calls++;
    for (const start = process.cpuUsage(); process.cpuUsage(start).user < 20_000;);
    reply.ok();
  };
  expect(() => scripts.raw('while true do redis.call("keys") end')).toThrow('time limit');
  expect(calls).toBeLessThan(10);
});

describe('the memory limit stops', () => {
  const scripts = new Scripts({ memoryLimitBytes: 16 * MIB });
  const greedy = {
    'string.rep': 'string.rep(string.rep("x", 1000), 2^21)',
    doubling: 'local s = "x" while true do s = s .. s end',
    'a growing table': 'local t = {} while true do t[#t + 1] = {} end',
    'one that catches errors': 'local t = {} while true do pcall(function() t[#t + 1] = string.rep(#t, 1e5) end) end',
    'cjson.encode': 'local t = string.rep("x", 1e5) for i = 1, 60 do t = {t, t} end cjson.encode(t)',
    'cjson.new': 'while true do cjson.new().encode(1) end',
    'the arguments of a command':
      'local s, t = string.rep("x", 1e6), {} for i = 1, 7000 do t[i] = s end redis.call(unpack(t))',
  };
  test.each(Object.entries(greedy))('%s', (_name, source) => {
    expectStopped(scripts, source, `ERR Script exceeded the memory limit of ${16 * MIB} bytes and was undone`);
  });

  test('a reply that does not fit', () => {
    scripts.onCall = (_args, reply) => reply.bulk(Buffer.alloc(10 * MIB));
    expect(() => scripts.raw('pcall(redis.pcall, "get")')).toThrow('memory limit');
  });

  test('no script that only makes garbage', () => {
    expect(scripts.value('local s = string.rep("x", 1e5) for i = 1, 1000 do local t = s .. i end return 1')).toBe(1);
  });
});

describe('running out of stack is an error', () => {
  const scripts = new Scripts();
  test.each([
    ['local function f() return 1 + f() end f()', 'stack overflow'],
    ['local function f() string.gsub("a", ".", f) end f()', 'C stack overflow'],
    ['string.find(string.rep("a", 1e6), string.rep("a?", 1e6))', 'Script failed and was undone'],
    ['cmsgpack.unpack(string.rep("\\145", 1e6))', /stack/],
    ['cjson.decode_max_depth(1e9) cjson.decode(string.rep("[", 1e6))', /stack|too many nested/],
    ['unpack({}, -2^31, 2^31 - 1)', 'too many results to unpack'],
    ['unpack({1}, -2^31 + 2)', 'too many results to unpack'],
    ['unpack({}, 0, 2^31 - 1)', 'too many results to unpack'],
  ])('%s', (source, message) => {
    expect(scripts.failure(source)).toMatch(message);
    expect(scripts.value('return 1')).toBe(1);
  });
});

test('a vararg function with many parameters does not write past its stack', () => {
  const parameters = Array.from({ length: 150 }, (_, i) => `p${i}`).join();
  const source = `
    local function f(${parameters}, ...) return ... end
    -- Leave holes between live strings, for the stacks to grow into.
    local strings, filler = {}, ('x'):rep(3400)
    for i = 1, 200 do strings[i] = filler .. i end
    for i = 1, 200, 2 do strings[i] = nil end
    collectgarbage()
    for i = 1, 50 do coroutine.wrap(function() f() end)() end
    local intact = 0
    for i = 2, 200, 2 do if strings[i]:sub(1, 3400) == filler then intact = intact + 1 end end
    return intact`;
  expect(new Scripts({ timeLimitMs: 5000 }).value(source)).toBe(100);
});

test('a script compiles once, until enough others have pushed it out', () => {
  const scripts = new Scripts();
  for (let i = 0; i < 3; i++) scripts.value('return 0');
  expect(scripts.compilations).toBe(1);
  for (let i = 1; i <= 2000; i++) expect(scripts.value(`return ${i}`)).toBe(i);
  scripts.value('return 2000');
  expect(scripts.compilations).toBe(2001);
  expect(scripts.value('return 0')).toBe(0);
  expect(scripts.compilations).toBe(2002);
});
