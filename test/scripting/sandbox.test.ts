import { describe, expect, test } from 'vitest';
import { Scripts } from './fixture.ts';

const scripts = new Scripts();

/** Lists the path of every function that can be reached from the globals and from a string, by any means of Lua's. */
const WALK = `
  local seen, found = {}, {}
  local function walk(value, path)
    if type(value) == 'function' then found[#found + 1] = path end
    if type(value) ~= 'table' or seen[value] then return end
    seen[value] = true
    if pcall(rawset, value, 'planted', 1) and value ~= KEYS and value ~= ARGV then error(path .. ' is writable') end
    for key, field in pairs(value) do walk(field, path .. '.' .. key) end
    walk(getmetatable(value), path .. '.metatable')
  end
  walk(_G, '') walk(getmetatable(''), 'strings')
  return found`;

describe('a script cannot reach', () => {
  test.each(['io', 'os', 'debug', 'package', 'require', 'module', 'dofile', 'loadfile', 'print'])('%s', (name) => {
    expect(scripts.failure(`return ${name}`)).toBe(
      `ERR user_script:1: Script attempted to access nonexistent global variable '${name}'`,
    );
  });

  test('a writable table, a finalizer or the environment of a function', () => {
    const functions = scripts.value(WALK) as string[];
    expect(functions).toEqual(expect.arrayContaining(['.redis.call', '.cjson.encode', '.string.rep', '.pcall']));
    expect(functions.filter((path) => /fenv|newproxy|dump/.test(path))).toEqual([]);
  });

  test('bytecode', () => {
    const refused = /unexpected symbol near 'char\(27\)'/;
    expect(scripts.failure('\x1bLuaQ\0')).toMatch(refused);
    expect(scripts.value('return select(2, loadstring("\\27LuaQ"))')).toMatch(refused);
    expect(
      scripts.value('local s = {"LuaQ", "\\27"} return select(2, load(function() return table.remove(s) end))'),
    ).toMatch(refused);
    expect(scripts.value('return type(("").dump)')).toBe('nil');
  });
});

describe('globals and libraries are read-only', () => {
  test.each([
    'x = 1',
    'pairs = nil',
    'KEYS = {}',
    '_G._G = nil',
    'redis.call = nil',
    'string.rep = nil',
    'cjson.null = 1',
    'rawset(_G, "x", 1)',
    'rawset(math, "pi", 3)',
    'table.insert(redis, 1)',
    'setmetatable(_G, nil)',
    'setmetatable(bit, {})',
    'getmetatable("").__index = {}',
    'getmetatable("").__index.len = nil',
    'select(2, pairs(table)).insert = nil',
    'loadstring("x = 1")()',
    'coroutine.wrap(function() x = 1 end)()',
  ])('%s', (source) => {
    expect(scripts.failure(source)).toContain('Attempt to modify a readonly table');
  });

  test('but read like any table', () => {
    expect(scripts.value('return {rawget(_G, "_VERSION"), type(next(bit)), type(rawget(_G, "os"))}')).toEqual([
      'Lua 5.1',
      'string',
      'nil',
    ]);
  });
});

describe('nothing outlasts a run', () => {
  test('not its arguments', () => {
    scripts.value('ARGV[2] = "left" ARGV.x = 1 setmetatable(KEYS, {__index = function() return 1 end})', 'a');
    expect(scripts.value('return {#ARGV, type(ARGV.x), type(KEYS[1])}')).toEqual([0, 'nil', 'nil']);
  });

  test('not a setting of cjson', () => {
    expect(scripts.value('cjson.encode_number_precision(2) return cjson.encode(1234)')).toBe('1.2e+03');
    expect(scripts.value('return cjson.encode(1234)')).toBe('1234');
  });

  test('not a seed', () => {
    const draws = Array.from({ length: 2 }, () => {
      expect(scripts.value('math.randomseed(5) return math.random(1000)')).toBe(525);
      return scripts.value('return tostring(math.random())');
    });
    expect(draws[0]).not.toBe(draws[1]);
  });

  test('not a stopped collector', () => {
    scripts.value('collectgarbage("stop") collectgarbage("setpause", 100000)');
    expect(scripts.value('return collectgarbage("setpause", 200)')).toBe(200);
    const garbage = 'for i = 1, 20000 do local s = ARGV[1] .. i end return collectgarbage("count")';
    expect(scripts.value(garbage, 'x'.repeat(1000))).toBeLessThan(10_000);
  });

  test('not a choice of protocol', () => {
    expect(scripts.raw('redis.setresp(3) return false')).toBe(':0\r\n');
    expect(scripts.raw('return false')).toBe('$-1\r\n');
  });
});

describe('a library', () => {
  const header = '#!lua name=l\n';

  test('sees nothing but the means to register while it loads', () => {
    for (const [code, name] of [
      ['redis.call("ping")', 'call'],
      ['local r = math.random', 'math'],
    ]) {
      expect(() => scripts.callFunction(header + code, 'f')).toThrow(`nonexistent global variable '${name}'`);
    }
  });

  test('cannot register from a call', () => {
    const library = `${header}local r = redis redis.register_function('f', function() r.register_function('g', type) end)`;
    expect(() => scripts.callFunction(library, 'f')).toThrow('can only be called on FUNCTION LOAD command');
  });

  test('does not see the arguments of a script', () => {
    scripts.value('return 1', 'secret');
    const library = `${header}redis.register_function('f', function() return ARGV end)`;
    expect(() => scripts.callFunction(library, 'f')).toThrow("nonexistent global variable 'ARGV'");
  });

  test('cannot have two functions that FCALL would confuse', () => {
    const library = `${header}redis.register_function('f', function() end) redis.register_function('F', function() end)`;
    expect(() => scripts.callFunction(library, 'f')).toThrow('Function already exists in the library');
  });
});
