import { expect, test } from 'vitest';
import { matchesGlob, passesFilter } from '../../server/commands/glob.ts';

const matches = (pattern: string, text: string): boolean => matchesGlob(Buffer.from(pattern), Buffer.from(text));

test.each([
  ['user:*', 'user:', true],
  ['*:1', 'a:1:1', true],
  ['a*b*c', 'abcbx', false],
  ['a?c', 'ac', false],
  ['[a-c]x', 'bx', true],
  ['[c-a]x', 'bx', true],
  ['[^a-c]x', 'bx', false],
  ['[\\]]', ']', true],
  ['\\*', 'a', false],
  ['a\\', 'a\\', true],
  ['[ab', 'b', true],
  ['[]', 'a', false],
])('%s against %s is %s', (pattern, text, expected) => {
  expect(matches(pattern, text)).toBe(expected);
});

test('a star matches the empty key in KEYS and SCAN, and nowhere else', () => {
  expect(matches('*', '')).toBe(false);
  expect(passesFilter(Buffer.from('*'), Buffer.alloc(0))).toBe(true);
});

test('many stars do not take exponential time', () => {
  expect(matches(`${'a*'.repeat(200)}b`, 'a'.repeat(5000))).toBe(false);
});
