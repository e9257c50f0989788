import { describe, expect, test } from 'vitest';
import { unpackListpack } from '../../server/rdb/compact.ts';
import { Crc64 } from '../../server/rdb/crc64.ts';
import { storedKeys } from '../../server/rdb/stored-keys.ts';
import { FileWriter } from '../../server/rdb/write-file.ts';
import { SeededRandom } from '../simulation/random.ts';
import { dataset, FIXTURE_SEED, LIBRARY } from './dataset.ts';
import { bytes, JSON_MODULE, OLD_CONTENTS, OLD_FILE, rdbFile, sized } from './handmade.ts';
import { batchOf, contentsOf, databaseFrom, fixtureFile, FIXTURES, itemsOf, openDatabase } from './rig.ts';

const expected = contentsOf(await openDatabase(dataset(FIXTURE_SEED)));

/** When the server delivered an entry or saw a consumer is in its file, and not in the commands. */
const withoutTimes = (value: string): string => value.replace(/:1[7-9]\d{11}\r\n/g, ':time\r\n');
/** Redis 6.2 keeps none of these. */
const withoutCounters = (value: string): string =>
  value.replace(/(max-deleted-entry-id|entries-added|entries-read|lag)\r\n(\$\d+\r\n)?.*\r\n/g, '');

test('the checksum is that of Redis, however the bytes are split', () => {
  expect(new Crc64().add(Buffer.from('123456789')).digest().readBigUInt64LE()).toBe(0xe9c6d914c4b8d9can);
  const data = new SeededRandom(1).bytes(100);
  for (let at = 0; at <= data.length; at++) {
    expect(new Crc64().add(data.subarray(0, at)).add(data.subarray(at)).digest()).toEqual(
      new Crc64().add(data).digest(),
    );
  }
});

describe.each(FIXTURES)('a file of %s', (name) => {
  const file = fixtureFile(name);
  const isOld = name === 'redis-6.2.6';

  test('holds what the same commands make here', async () => {
    const blur = (contents: Record<string, string>) =>
      Object.fromEntries(
        Object.entries(contents).map(([key, value]) => [key, withoutTimes(isOld ? withoutCounters(value) : value)]),
      );
    expect(blur(contentsOf(await databaseFrom(file)))).toEqual(blur(expected));
    const libraries = itemsOf(file).flatMap((item) => (item.kind === 'library' ? [item.source.toString()] : []));
    expect(libraries).toEqual(isOld ? [] : [LIBRARY]);
  });

  test('reads the same a byte at a time', () => {
    expect(batchOf(itemsOf(file, () => 1)).equals(batchOf(itemsOf(file)))).toBe(true);
  });
});

test('a group of Redis 6.2 gets the count of entries read that its stream implies', async () => {
  const db = await databaseFrom(fixtureFile('redis-6.2.6'));
  const [busy, idle] = db.call('XINFO', 'GROUPS', 'stream:groups') as unknown[][];
  expect(busy.slice(-4)).toEqual(['entries-read', null, 'lag', null]);
  expect(idle.slice(-4)).toEqual(['entries-read', db.call('XLEN', 'stream:groups'), 'lag', 0]);
});

test('the encodings of Redis 2 are read', async () => {
  expect(contentsOf(await databaseFrom(OLD_FILE))).toEqual(contentsOf(await openDatabase(OLD_CONTENTS)));
});

test('what is written reads back the same, without the keys that have expired', async () => {
  const db = await openDatabase([...dataset(FIXTURE_SEED), ['SET', 'gone', 'v', 'PX', 5]]);
  const chunks: Buffer[] = [];
  const writer = new FileWriter((chunk) => chunks.push(chunk), {});
  for (const entry of storedKeys(db.stores[0], db.nowMs + 6)) writer.key(entry);
  writer.end();
  expect(contentsOf(await databaseFrom(Buffer.concat(chunks)))).toEqual(expected);
});

test('a long compressed string comes in slices of less than 1 MiB', () => {
  const matches = 20_000;
  const length = (value: number): Buffer => bytes(0x80, value >> 24, value >> 16, value >> 8, value);
  const packed = bytes(1, 'ab', Buffer.alloc(3 * matches, bytes(0xe0, 0xff, 1)));
  const file = rdbFile(10, 0, sized('k'), 0xc3, length(packed.length), length(2 + 264 * matches), packed);
  const slices = itemsOf(file).flatMap((item) => (item.kind === 'slice' ? [item.bytes] : []));
  expect(Math.max(...slices.map((slice) => slice.length))).toBeLessThan(2 ** 20);
  expect(Buffer.concat(slices).equals(Buffer.alloc(2 + 264 * matches, 'ab'))).toBe(true);
});

test.each([
  ['three bytes', bytes(0, 0xff, 0xff)],
  ['two bytes', bytes(0x7f, 0xff)],
])('an element of 16,383 bytes in a listpack may have its size after it in %s', (_, trailer) => {
  const element = Buffer.alloc(16_378, 'x');
  const listpack = bytes(Buffer.alloc(4), 2, 0, 0xf0, 0xfa, 0x3f, 0, 0, element, trailer, 7, 1, 0xff);
  listpack.writeUInt32LE(listpack.length);
  expect([...unpackListpack(listpack)]).toEqual([element, 7]);
});

test('a checksum of zeros stands for none', () => {
  expect(itemsOf(bytes('REDIS0009', 0xff, Buffer.alloc(8)))).toEqual([{ kind: 'header', version: 9 }]);
});

const sound = rdbFile(10, 0, sized('k'), sized('value'));

test.each([
  ['another format', bytes('*1\r\n$4\r\nPING\r\n'), 'it is not in RDB format: it starts with "*1\\x0d\\x0a$4'],
  ['a newer version', rdbFile(12), 'it is in version 12 of the RDB format, and Firkin reads up to 11'],
  ['the format of Valkey 9', bytes('VALKEY080', 0xff), 'it is in version 80'],
  ['a changed byte', bytes(sound.toString('latin1').replace('value', 'valve')), 'its checksum does not match'],
  ['a cut', sound.subarray(0, 15), 'it is cut short (at byte 15, in the key "k" of database 0)'],
  ['a cut checksum', sound.subarray(0, -1), 'it is cut short'],
  ['a module type', rdbFile(10, 7, sized('doc'), JSON_MODULE), /module type ReJSON-RL .*"doc"/],
  ["a module's own data", rdbFile(10, 0xf7, JSON_MODULE), 'the data of the module type ReJSON-RL'],
  ['an unknown type', rdbFile(11, 24, sized('k')), 'no known type has the number 24'],
  [
    'a seventeenth database',
    rdbFile(10, 0xfe, 16, 0, sized('k'), sized('v')),
    /only the databases 0 to 15.*database 16/,
  ],
  ['functions of a release candidate', rdbFile(10, 0xf6), 'a release candidate'],
  ['a key of 4 GiB', rdbFile(10, 0, 0x80, 0xff, 0xff, 0xff, 0xff), 'longer than the limit'],
])('a file with %s gets an error that names it', (_, file, error) => {
  expect(() => itemsOf(file)).toThrow(error);
});
