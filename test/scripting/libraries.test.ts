import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Scripts } from './fixture.ts';

const scripts = new Scripts();
const hexOf = (expression: string): string =>
  Buffer.from(scripts.string(`return ${expression}`), 'latin1').toString('hex');

/** JSON that Lua keeps as it is: its tables cannot tell an empty array from an empty object. */
const { value: json } = fc.letrec((tie) => ({
  value: fc.oneof(
    { depthSize: 'small', maxDepth: 5 },
    fc.boolean(),
    fc.integer({ min: -1e13, max: 1e13 }).map((integer) => integer / 2),
    fc.string({ unit: 'grapheme' }),
    fc.array(tie('value'), { minLength: 1, maxLength: 20 }),
    fc.dictionary(fc.string({ unit: 'grapheme' }), tie('value'), { minKeys: 1, noNullPrototype: true }),
  ),
}));

function expectRoundTrips(source: string): void {
  fc.assert(
    fc.property(json, (value) => {
      const text = JSON.stringify(value);
      expect(JSON.parse(scripts.value(source, Buffer.from(text).toString('latin1')) as string)).toEqual(
        JSON.parse(text),
      );
    }),
  );
}

describe('cjson', () => {
  test('agrees with JSON', () => expectRoundTrips('return cjson.encode(cjson.decode(ARGV[1]))'));

  test.each([
    ['{}', '{}'],
    ['{1, nil, 3}', '[1,null,3]'],
    ['{[1.5] = cjson.null}', '{"1.5":null}'],
    ['2^53', '9.007199254741e+15'],
    ['"/\\0\\127\\200"', '"\\/\\u0000\\u007f\xc8"'],
    ['cjson.decode([["\\ud83d\\ude00\\u00e9"]])', '"\xf0\x9f\x98\x80\xc3\xa9"'],
    ['cjson.decode("[0x10, +1, 1e2]")', '[16,1,100]'],
  ])('encodes %s', (value, text) => {
    expect(scripts.string(`return cjson.encode(${value})`)).toBe(text);
  });

  test.each([
    ['encode({1, [20] = 1})', 'Cannot serialise table: excessively sparse array'],
    ['encode(0/0)', 'Cannot serialise number: must not be NaN or Inf'],
    ['encode({[true] = 1})', 'Cannot serialise boolean: table key must be a number or string'],
    ['encode(type)', 'Cannot serialise function: type not supported'],
    ['decode(\'{"a":}\')', 'Expected value but found T_OBJ_END at character 6'],
    ["decode('\"abc')", 'Expected value but found unexpected end of string at character 5'],
    ['decode([["\\ud800"]])', 'Expected value but found invalid unicode escape code at character 2'],
    ['decode(("["):rep(1001))', 'Found too many nested data structures (1001) at character 1001'],
  ])('refuses %s', (call, message) => {
    expect(scripts.failure(`cjson.${call}`)).toBe(`ERR user_script:1: ${message}`);
  });

  test('gives each new table settings of its own', () => {
    const source =
      'local c = cjson.new() c.encode_sparse_array(true) return {c.encode{[20] = 1}, cjson.encode_sparse_array()}';
    expect(scripts.value(source)).toEqual(['{"20":1}', null, 2, 10]);
  });
});

describe('cmsgpack', () => {
  test('unpacks what it packs', () =>
    expectRoundTrips('return cjson.encode(cmsgpack.unpack(cmsgpack.pack(cjson.decode(ARGV[1]))))'));

  test.each([
    ['nil, false, true', 'c0c2c3'],
    ['127, 128, 256, 65536, 2^32', '7f' + 'cc80' + 'cd0100' + 'ce00010000' + 'cf0000000100000000'],
    ['-32, -33, -129, -32769, -2^31 - 1', 'e0' + 'd0df' + 'd1ff7f' + 'd2ffff7fff' + 'd3ffffffff7fffffff'],
    ['0.5, 0.1', 'ca3f000000' + 'cb3fb999999999999a'],
    ['"a", {}, {1}, {[2] = 1}', 'a161' + '90' + '9101' + '810201'],
  ])('packs %s', (values, hex) => {
    expect(hexOf(`cmsgpack.pack(${values})`)).toBe(hex);
  });

  test('reads a stream piece by piece', () => {
    const source = 'return {{cmsgpack.unpack_one(ARGV[1], 1)}, {cmsgpack.unpack_limit(ARGV[1], 5, 1)}}';
    expect(scripts.value(source, '\x01\x02\x03')).toEqual([
      [2, 2],
      [-1, 2, 3],
    ]);
  });

  test.each([
    ['\\219\\255\\255\\255\\255a', 'Missing bytes in input.'],
    ['\\221\\255\\255\\255\\255', 'Missing bytes in input.'],
    ['\\193', 'Bad data format in input.'],
  ])('refuses %s', (bytes, message) => {
    expect(scripts.failure(`cmsgpack.unpack("${bytes}")`)).toBe(`ERR user_script:1: ${message}`);
  });
});

describe('bit', () => {
  test.each([
    ['tobit(2^40 + 2^31)', -(2 ** 31)],
    ['tobit(2.5)', 2],
    ['band(0xff, 0x3c, 0x0f)', 0x0c],
    ['bor(1, 2, 4)', 7],
    ['bxor(-1, 1)', -2],
    ['bnot(0)', -1],
    ['lshift(1, 33)', 2],
    ['rshift(-1, 28)', 15],
    ['arshift(-16, 2)', -4],
    ['rol(0x80000001, 1)', 3],
    ['ror(3, 1)', -(2 ** 31) + 1],
    ['bswap(0x01020304)', 0x04030201],
    ['tohex(-1, -4)', 'FFFF'],
    ['tohex(255, -2^31)', '000000FF'],
  ])('%s', (call, result) => {
    expect(scripts.value(`return bit.${call}`)).toBe(result);
  });
});

describe('struct', () => {
  test.each([
    ['">Hi3", 258, -2', '0102' + 'fffffe'],
    ['"<l", 2^40', '0000000000010000'],
    ['">!4bf", 1, 0.5', '01000000' + '3f000000'],
    ['"sxc2", "a", "bcd"', '6100' + '00' + '6263'],
  ])('packs %s', (args, hex) => {
    expect(hexOf(`struct.pack(${args})`)).toBe(hex);
  });

  test('unpacks values and then the next position', () => {
    expect(scripts.value('return {struct.unpack(">hBc0s", "-\\255\\254\\2abcd\\0", 2)}')).toEqual([-2, 'ab', 'cd', 10]);
  });

  test.each([
    ['"i", "abc"', 'data string too short'],
    ['"b", "abc", -5', 'data string too short'],
    ['"bc0", "\\255a"', 'data string too short'],
    ['"c2147483647", "a"', 'data string too short'],
    ['"s", "abc"', 'unfinished string in data'],
  ])('never reads outside its data: %s', (args, message) => {
    expect(scripts.failure(`struct.unpack(${args})`)).toContain(message);
  });
});
