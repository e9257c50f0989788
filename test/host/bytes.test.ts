import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { shortCrc } from '../../server/bitcask/short-crc.ts';
import { allocate, copyBytes, partOf, Scratch } from '../../server/host/bytes.ts';

const ranges = fc
  .uint8Array({ maxLength: 200, size: 'max' })
  .chain((array) =>
    fc
      .tuple(fc.nat(array.length), fc.nat(array.length))
      .map((ends) => ({ bytes: Buffer.from(array), start: Math.min(...ends), end: Math.max(...ends) })),
  );

test('a part, a copy and a checksum of any range are those that Node gives', () => {
  fc.assert(
    fc.property(ranges, ({ bytes, start, end }) => {
      const expected = bytes.subarray(start, end);
      expect(partOf(bytes, start, end)).toStrictEqual(expected);
      const copy = Buffer.alloc(end - start + 2, '.');
      copyBytes(bytes, start, end - start, copy, 1);
      expect(copy.toString('latin1')).toBe(`.${expected.toString('latin1')}.`);
      expect(shortCrc(new DataView(bytes.buffer, bytes.byteOffset), start, end)).toBe(crc32(expected) | 0);
    }),
    { numRuns: 1000 },
  );
});

test('allocations of any size never overlap', () => {
  const buffers = Array.from({ length: 2000 }, (_, size) => allocate(size).fill(size));
  expect(buffers.filter((buffer, size) => !buffer.equals(Buffer.alloc(size, size)))).toEqual([]);
});

test('scratch memory has the size that was asked for', () => {
  const scratch = new Scratch();
  expect([0, 1, 256, 257, 5000].map((size) => scratch.take(size).length)).toEqual([0, 1, 256, 257, 5000]);
});
