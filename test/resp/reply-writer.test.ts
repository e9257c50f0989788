import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatDouble } from '../../server/resp/double.ts';
import type { Reply } from '../../server/resp/reply.ts';
import { encodeReply, ReplyWriter } from '../../server/resp/reply-writer.ts';

test.each<[string, (reply: Reply) => void, string, string]>([
  ['null', (reply) => reply.null(), '$-1\r\n', '_\r\n'],
  ['a null array', (reply) => reply.nullArray(), '*-1\r\n', '_\r\n'],
  ['a double', (reply) => reply.double(1.5), '$3\r\n1.5\r\n', ',1.5\r\n'],
  ['a boolean', (reply) => reply.boolean(true), ':1\r\n', '#t\r\n'],
  ['a big number', (reply) => reply.bigNumber('12'), '$2\r\n12\r\n', '(12\r\n'],
  ['verbatim text', (reply) => reply.verbatim('txt', 'hi'), '$2\r\nhi\r\n', '=6\r\ntxt:hi\r\n'],
  ['a map', (reply) => reply.map(2), '*4\r\n', '%2\r\n'],
  ['a set', (reply) => reply.set(0), '*0\r\n', '~0\r\n'],
  ['a push', (reply) => reply.push(3), '*3\r\n', '>3\r\n'],
  ['an error with line breaks', (reply) => reply.error('ERR a\r\n+b\n'), '-ERR a  +b\r\n', '-ERR a  +b\r\n'],
])('%s has its form in each protocol', (_, write, resp2, resp3) => {
  expect([encodeReply(2, write).toString(), encodeReply(3, write).toString()]).toEqual([resp2, resp3]);
});

test('integers keep every digit', () => {
  fc.assert(
    fc.property(fc.oneof(fc.maxSafeInteger(), fc.integer(), fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n)), (value) => {
      expect(encodeReply(2, (reply) => reply.integer(value)).toString()).toBe(`:${value}\r\n`);
    }),
  );
});

test('bytes that were taken never change, and bytes that were truncated never appear', () => {
  const step = fc.record({ size: fc.nat(100_000), undone: fc.boolean(), taken: fc.boolean() });
  fc.assert(
    fc.property(fc.array(step), (steps) => {
      const writer = new ReplyWriter();
      const taken = [];
      let expected = '';
      for (const [number, { size, undone, taken: takesEarlier }] of steps.entries()) {
        const start = writer.offset;
        const text = String(number % 10).repeat(size);
        writer.bulk(text);
        if (takesEarlier) taken.push(writer.take(start));
        if (undone) writer.truncate(start);
        else expected += `$${size}\r\n${text}\r\n`;
      }
      expect(Buffer.concat([...taken, writer.take()]).toString() === expected).toBe(true);
    }),
  );
});

test.each([
  [0.1, '0.10000000000000001'],
  [-0, '-0'],
  [-2.5, '-2.5'],
  [1e16, '10000000000000000'],
  [1e17, '1e+17'],
  [0.0001, '0.0001'],
  [0.00001, '1.0000000000000001e-05'],
  [2 ** -25, '2.9802322387695312e-08'],
  [5e-324, '4.9406564584124654e-324'],
  [-Infinity, '-inf'],
])('the double %d prints as %s', (value, text) => {
  expect(formatDouble(value)).toBe(text);
});
