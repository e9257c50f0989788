import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  isWord,
  parseBigInt,
  parseDouble,
  parseDoubleLoosely,
  toIntegerIn,
  toTimeoutMs,
} from '../../server/commands/arguments.ts';
import { formatSum, parseLongDouble, toLongDouble } from '../../server/commands/long-double.ts';

const b = (text: string): Buffer => Buffer.from(text, 'latin1');

test('integers are exact to 64 bits, and refused beyond', () => {
  fc.assert(
    fc.property(fc.bigInt(-(2n ** 64n), 2n ** 64n), (value) => {
      expect(parseBigInt(b(String(value)))).toBe(BigInt.asIntN(64, value) === value ? value : undefined);
    }),
  );
  expect(toIntegerIn(b('9223372036854775806'), 0, 2n ** 63n - 2n)).toBe(2 ** 63);
  expect(() => toIntegerIn(b('9223372036854775807'), 0, 2n ** 63n - 2n)).toThrow('out of range');
});

test.each(['', '-', '-0', '+1', '01', ' 1', '1 ', '1.0', '1e3', '0x1', '1\0'])('%j is no integer', (text) => {
  expect(parseBigInt(b(text))).toBeUndefined();
});

test('a double survives being printed and read', () => {
  fc.assert(
    fc.property(fc.double({ noNaN: true }), (value) => {
      expect(parseDouble(b(Object.is(value, -0) ? '-0' : String(value)))).toBe(value);
    }),
  );
});

test('plain decimals of any length are rounded as JavaScript rounds them', () => {
  fc.assert(
    fc.property(fc.stringMatching(/^\d{1,12}(\.\d{0,9})?$/), (text) => {
      expect(parseDouble(b(text))).toBe(Number(text));
    }),
    { numRuns: 1000 },
  );
});

test.each([
  ['0x1.8p1', 3, 3],
  ['0x1p-1074', 5e-324, 5e-324],
  ['0x1.00000000000008p0', 1, 1],
  ['0x1.00000000000018p0', 1 + 2 ** -51, 1 + 2 ** -51],
  ['-INF', -Infinity, -Infinity],
  ['1e400', undefined, Infinity],
  ['1e-400', undefined, 0],
  ['', undefined, 0],
  [' 2', undefined, 2],
  ['2\0x', undefined, 2],
  ['2 ', undefined, undefined],
  ['nan', undefined, undefined],
  ['.', undefined, undefined],
])('%j reads as %d strictly and %d loosely', (text, strictly, loosely) => {
  expect([parseDouble(b(text)), parseDoubleLoosely(b(text))]).toEqual([strictly, loosely]);
});

test.each([
  ['0.1', '0.2', '0.3'],
  ['10.5', '0.1', '10.6'],
  ['1000', '0.1', '1000.09999999999999998'],
  ['18446744073709551615', '0', '18446744073709551615'],
  ['18446744073709551616', '1', '18446744073709551616'],
  ['-1e-30', '0', '0'],
])('as long doubles, %s and %s make %s', (left, right, sum) => {
  expect(formatSum(toLongDouble(b(left)), toLongDouble(b(right))).toString()).toBe(sum);
});

test('a long double has a range, and a sum must stay within it', () => {
  expect(parseLongDouble(b('1.2e4932'))).toBeUndefined();
  expect(parseLongDouble(b('1e99999999999999999999'))).toBeUndefined();
  expect(() => formatSum(toLongDouble(b('1e4932')), toLongDouble(b('1e4932')))).toThrow('NaN or Infinity');
});

test('an option matches in any letter case', () => {
  expect(['nx', 'Nx', 'NX\0rest'].map((text) => isWord(b(text), 'NX'))).toEqual([true, true, true]);
  expect(['n', 'nxx', '', '.8'].map((text) => isWord(b(text), 'NX'))).toEqual([false, false, false, false]);
});

test('a tiny timeout is not taken for none', () => {
  expect(toTimeoutMs(b('0.0001'), 'seconds', 0)).toBe(1);
  expect(() => toTimeoutMs(b('-1'), 'seconds', 0)).toThrow('ERR timeout is negative');
  expect(() => toTimeoutMs(b('1.5'), 'milliseconds', 0)).toThrow('ERR timeout is not an integer or out of range');
});
