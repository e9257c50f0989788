import { describe, expect, test } from 'vitest';
import type { Reply } from '../../server/resp/reply.ts';
import { Scripts } from './fixture.ts';

const EVERY_BYTE = String.fromCharCode(...Array(256).keys());

describe('what a script returns', () => {
  const scripts = new Scripts();
  test.each([
    ['nil', '$-1', '_'],
    ['true', ':1', ':1'],
    ['false', '$-1', '_'],
    ['-3.9', ':-3', ':-3'],
    ['2^62', ':4611686018427387904', ':4611686018427387904'],
    ['1e30', ':-9223372036854775808', ':-9223372036854775808'],
    ['type', '$-1', '_'],
    ['{1, "a", nil, 2}', '*2|:1|$1|a', '*2|:1|$1|a'],
    ['{ok = "a\\r\\nb"}', '+a  b', '+a  b'],
    ['{{err = "MY error"}}', '*1|-MY error', '*1|-MY error'],
    ['redis.error_reply("bare")', '-ERR bare', '-ERR bare'],
    ['{double = 1.5}', '$3|1.5', ',1.5'],
    ['{big_number = "12"}', '$2|12', '(12'],
    ['{verbatim_string = {format = "txt", string = "a"}}', '$1|a', '=5|txt:a'],
    ['{map = {a = 1}}', '*2|$1|a|:1', '%1|$1|a|:1'],
    ['{set = {a = 1}}', '*1|$1|a', '~1|$1|a'],
    ['setmetatable({}, {__index = function() error("ran") end})', '*0', '*0'],
  ])('%s', (value, inResp2, inResp3) => {
    const lines = (): string => scripts.raw(`return ${value}`).slice(0, -2).replaceAll('\r\n', '|');
    scripts.protocol = 3;
    expect(lines()).toBe(inResp3);
    scripts.protocol = 2;
    expect(lines()).toBe(inResp2);
  });

  test('a table that holds itself ends in an error', () => {
    expect(scripts.raw('local t = {} t[1] = t return t')).toMatch(/^(\*1\r\n)+-ERR reached lua stack limit\r\n$/);
  });
});

describe('what a command replies', () => {
  const scripts = new Scripts();
  const nested = (reply: Reply): void => {
    reply.array(3);
    reply.map(1);
    reply.bulk('k');
    reply.array(0);
    reply.set(1);
    reply.bulk('m');
    reply.integer(7n);
  };
  test.each<[string, (reply: Reply) => void, string, string]>([
    ['a status', (reply) => reply.ok(), '{"ok":"OK"}', '{"ok":"OK"}'],
    ['a null', (reply) => reply.null(), 'false', 'null'],
    ['a null array', (reply) => reply.nullArray(), 'false', 'null'],
    ['a double', (reply) => reply.double(0.1), '"0.10000000000000001"', '{"double":0.1}'],
    ['a decimal', (reply) => reply.decimal('2.50'), '"2.50"', '{"double":2.5}'],
    ['a boolean', (reply) => reply.boolean(true), '1', 'true'],
    ['a big number', (reply) => reply.bigNumber('12'), '"12"', '{"big_number":"12"}'],
    ['aggregates', nested, '[["k",{}],["m"],7]', '[{"map":{"k":{}}},{"set":{"m":true}},7]'],
  ])('%s', (_name, write, inResp2, inResp3) => {
    scripts.onCall = (_args, reply) => write(reply);
    expect(scripts.value('return cjson.encode(redis.call("x"))')).toBe(inResp2);
    expect(scripts.value('redis.setresp(3) return cjson.encode(redis.call("x"))')).toBe(inResp3);
  });
});

describe('nothing is lost on the way', () => {
  const scripts = new Scripts();

  test.each([1, 1000])('of every byte, %i times', (times) => {
    const bytes = EVERY_BYTE.repeat(times);
    expect(scripts.string('return redis.call(ARGV[1])[1]', bytes) === bytes).toBe(true);
  });

  test('of a large number as an argument', () => {
    expect(scripts.value('return redis.call(7234805760503809, 2^53 + 2, 0.1, 1e17)')).toEqual([
      '7234805760503809',
      '9007199254740994',
      '0.10000000000000001',
      '1e+17',
    ]);
  });

  test.each([
    ['string.format("%d", 7234805760503809)', '7234805760503809'],
    ['("%s%%%i"):format("a", "-7234805760503809")', 'a%-7234805760503809'],
    ['string.format("%x %#X %o", -1, 2^40, 2^33)', 'ffffffffffffffff 0X10000000000 100000000000'],
    ['string.format("%+015d|%-13d|%.12d", 2^32, -2^32, 2^32)', '+00004294967296|-4294967296  |004294967296'],
    ['string.format("%d", tonumber("ffffffffff", 16))', '1099511627775'],
    ['("abc"):sub(2, 2^32)', 'bc'],
  ])('of one in %s', (expression, expected) => {
    expect(scripts.value(`return ${expression}`)).toBe(expected);
  });
});

describe('an error names its script and line', () => {
  const scripts = new Scripts();
  test.each([
    ['\nerror("mine")', /^ERR user_script:2: mine script: \w{40}, on @user_script:2\.$/],
    ['#!lua\n\nerror({err = "MY own"})', /^MY own script: \w{40}, on @user_script:3\.$/],
    ['error({})', /^ERR unknown error script: \w{40}, on @user_script:1\.$/],
    ['return (', /^ERR Error compiling script \(new function\): user_script:1: unexpected symbol near '<eof>'$/],
  ])('%j', (source, message) => {
    expect(() => scripts.raw(source)).toThrow(message);
  });
});

test('redis.log writes to the log of the member', () => {
  const scripts = new Scripts();
  scripts.value('redis.log(redis.LOG_WARNING, "took", 5, "tries") redis.log(redis.LOG_VERBOSE, ("x"):rep(5000))');
  expect(scripts.logged).toEqual(['warn: took 5 tries', `debug: ${'x'.repeat(1024)}`]);
});
