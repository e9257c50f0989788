import fc from 'fast-check';
import { expect, test } from 'vitest';
import { WholeStrings } from '../../server/admin/whole-strings.ts';

test('however replies are split on the way, each string is passed on whole, as soon as it has come', () => {
  const bulk = fc.string({ unit: fc.constantFrom(...'$1\r\n+') }).map((text) => `$${text.length}\r\n${text}\r\n`);
  const item = fc.oneof(bulk, fc.constantFrom('+OK\r\n', '-ERR $5\r\n', ':12\r\n', '$-1\r\n', '*2\r\n'));
  fc.assert(
    fc.property(fc.array(item), fc.infiniteStream(fc.integer({ min: 1, max: 20 })), (items, sizes) => {
      const bytes = Buffer.from(items.join(''));
      const prefixes = items.map((_, at) => items.slice(0, at + 1).join(''));
      const strings = new WholeStrings();
      let passed = '';
      for (let at = 0; at < bytes.length;) {
        passed += strings.push(bytes.subarray(at, (at += sizes.next().value))) ?? '';
        expect(passed).toBe(prefixes.findLast(({ length }) => length <= at) ?? '');
      }
    }),
  );
});

test('what is not RESP is passed on at once, for the parser to refuse', () => {
  expect(new WholeStrings().push(Buffer.from('HTTP/1.1 4'))?.toString()).toBe('HTTP/1.1 4');
});
