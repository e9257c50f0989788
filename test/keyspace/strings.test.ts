import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CHUNK_BYTES, LONGEST_PLAIN_BYTES } from '../../server/keyspace/strings.ts';
import { Fixture } from '../commands/fixture.ts';

const nearEdges = fc
  .tuple(fc.constantFrom(0, CHUNK_BYTES, 2 * CHUNK_BYTES, LONGEST_PLAIN_BYTES), fc.integer({ min: -2, max: 2 }))
  .map(([edge, distance]) => Math.max(0, edge + distance));
const edit = fc.record({
  command: fc.constantFrom('SET', 'APPEND', 'SETRANGE', 'SETRANGE'),
  offset: nearEdges,
  length: nearEdges,
  pattern: fc.constantFrom('\0', 'a', 'bcdefgh', '\0\0i'),
});

test('a string reads as a plain buffer would, whatever edits cross its chunks', async () => {
  const db = await Fixture.open();
  const bulk = (bytes: Buffer): string => `$${bytes.length}\r\n${bytes.toString('latin1')}\r\n`;
  fc.assert(
    fc.property(fc.array(edit, { maxLength: 6 }), (edits) => {
      let model = Buffer.alloc(0);
      db.call('SET', 'k', '');
      for (const { command, offset, length, pattern } of edits) {
        const bytes = Buffer.alloc(length, pattern);
        db.call(command, 'k', ...(command === 'SETRANGE' ? [offset] : []), bytes);
        if (command === 'SET') model = Buffer.alloc(0);
        const at = command === 'SETRANGE' && length > 0 ? offset : model.length;
        model = Buffer.concat([model], Math.max(model.length, at + length));
        bytes.copy(model, at);
        expect(db.text('GET', 'k') === bulk(model)).toBe(true);
        expect(db.text('GETRANGE', 'k', length, offset) === bulk(model.subarray(length, offset + 1))).toBe(true);
      }
      db.call('DEL', 'k');
      db.upkeep();
      expect(db.recordCount()).toBe(0);
    }),
  );
});

test.each([
  ['SETBIT', 'k', 40_000_001, 0],
  ['SETRANGE', 'k', 5_000_000, 'abc'],
  ['APPEND', 'k', 'abc'],
  ['BITFIELD', 'k', 'INCRBY', 'i64', 40_000_001, 1],
  ['EXPIRE', 'k', 100],
  ['RENAME', 'k', '{k}2'],
  ['SET', 'k', 'short'],
  ['DEL', 'k'],
])('%s on a string of 10 MB writes at most one chunk', async (...command) => {
  const db = await Fixture.open();
  db.call('SET', 'k', Buffer.alloc(10_000_000, 0xff));
  const { sizeBytes } = db.written(() => db.call(...command));
  expect(sizeBytes).toBeGreaterThan(0);
  expect(sizeBytes).toBeLessThan(CHUNK_BYTES + 200);
});

test('the last bit of 512 MiB takes one chunk, and the string grows no further', async () => {
  const db = await Fixture.open();
  const lastBit = 2 ** 32 - 1;
  expect(db.written(() => db.call('SETBIT', 'k', lastBit, 1)).sizeBytes).toBeLessThan(CHUNK_BYTES + 200);
  expect(db.call('STRLEN', 'k')).toBe(2 ** 29);
  expect([db.call('GETBIT', 'k', lastBit), db.call('GETBIT', 'k', 2 ** 31)]).toEqual([1, 0]);
  expect([db.call('BITPOS', 'k', 1), db.call('BITCOUNT', 'k')]).toEqual([lastBit, 1]);
  expect(() => db.call('SETBIT', 'k', lastBit + 1, 1)).toThrow('bit offset is not an integer or out of range');
  expect(() => db.call('APPEND', 'k', 'x')).toThrow('string exceeds maximum allowed size');
});
