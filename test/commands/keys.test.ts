/** Where Firkin differs from Redis, so that the differential test cannot judge. */
import { expect, test } from 'vitest';
import { Fixture } from './fixture.ts';

test.each(['IDLETIME', 'FREQ'])('OBJECT %s is an error rather than a made-up figure', async (subcommand) => {
  const db = await Fixture.open();
  expect(db.call('OBJECT', subcommand, 'k')).toBeNull();
  db.call('SET', 'k', 'v');
  expect(() => db.call('OBJECT', subcommand, 'k')).toThrow('tracks neither');
});

test.each([
  ['12', 'int'],
  ['012', 'embstr'],
  ['x'.repeat(45), 'raw'],
])('the encoding of %j is %s', async (value, encoding) => {
  const db = await Fixture.open();
  db.call('SET', 'k', value);
  expect(db.call('OBJECT', 'ENCODING', 'k')).toBe(encoding);
});

test('MEMORY USAGE counts what is stored, and not the zeros that are left out', async () => {
  const db = await Fixture.open();
  db.call('SET', 'full', Buffer.alloc(1_000_000, 1));
  db.call('SETRANGE', 'sparse', 999_999, 'x');
  for (const samples of [0, 5])
    expect(Number(db.call('MEMORY', 'USAGE', 'full', 'SAMPLES', samples)) / 1e6).toBeCloseTo(1, 1);
  expect(db.call('MEMORY', 'USAGE', 'sparse')).toBeLessThan(10_000);
});

test('HELP lists the subcommands', async () => {
  const db = await Fixture.open();
  expect(db.call('OBJECT', 'HELP')).toEqual(expect.arrayContaining(['ENCODING', 'HELP']));
});

test('a command that changes nothing writes nothing', async () => {
  const db = await Fixture.open();
  db.call('SET', 'k', 'v');
  db.call('PFADD', 'h', 'a');
  db.call('PFCOUNT', 'h');
  const commands = [
    'SETNX k w',
    'SET k w NX',
    'SET none w XX',
    'MSETNX none w k w',
    'DEL none',
    'GETDEL none',
    'PERSIST k',
    'GETEX k PERSIST',
    'EXPIRE k 9 XX',
    'SETBIT k 0 0',
    'BITFIELD k INCRBY u8 0 0',
    'BITOP NOT none none',
    'RENAME k k',
    'RENAMENX k h',
    'COPY k h',
    'PFADD h a',
    'PFCOUNT h',
    'SWAPDB 0 0',
    'SWAPDB 1 2',
    'APPEND k ',
    'SETRANGE none 5 ',
  ];
  expect(commands.filter((line) => db.written(() => db.call(...line.split(' '))).records.length > 0)).toEqual([]);
});

test('PFCOUNT on a stale connection counts without caching', async () => {
  const db = await Fixture.open();
  db.call('PFADD', 'h', 'a', 'b');
  db.stale = true;
  expect(db.call('PFCOUNT', 'h')).toBe(2);
});
