import { beforeEach, describe, expect, test } from 'vitest';
import { VALUE_KIND } from '../../server/bitcask/records.ts';
import { MIB } from '../../server/host/limits.ts';
import { bytes, ORDERED, Rig } from './rig.ts';

let leader: Rig;
let follower: Rig;

beforeEach(async () => {
  leader = await Rig.start({ seed: 1, cacheBytes: 4096 });
  follower = await Rig.start({ seed: 2, segmentBytes: MIB });
});

test('a record has the bytes that the format describes', () => {
  leader.clock.wallOffsetMs = 0x01_0203_0405 - leader.clock.monotonicMs() + 0.5;
  leader.store.put(7, bytes('key'), 9, bytes('value'), 2 ** 53 - 1);
  const fields = [
    'f53fdd6f',
    '0504030201000000',
    '03000000',
    '05000000',
    '07000000',
    'ffffffffffff1f',
    '09',
    '6b6579',
    '76616c7565',
  ];
  expect(leader.commit().toString('hex')).toBe(fields.join(''));
});

test('a follower that applies the entries has the same contents and digest', () => {
  for (let index = 1; index <= 50; index++) {
    leader.put(`key${index % 7}`, `value${index}`, index % 2 === 0 ? 0 : ORDERED, index % 3);
    leader.delete(`key${index % 5}`);
    follower.store.apply(index, 1, leader.commit());
  }
  expect(follower.contents()).toEqual(leader.contents());
  expect(follower.store.digest()).toEqual(leader.store.digest());
});

test('sealed records and returned values outlast a rollback, later writes and the cache', async () => {
  leader.put('small', 'first');
  leader.put('large', 'x'.repeat(1000));
  const held = ['small', 'large'].map((key) => leader.store.valueOf(leader.store.find(0, bytes(key))));
  const records = leader.store.seal(1, 1);
  const copies = [...held, records].map((buffer) => Buffer.from(buffer));
  leader.store.rollback();
  await leader.fill(500, 50);
  expect(leader.contents().size).toBe(500);
  expect([...held, records]).toEqual(copies);
});

test('a commit takes the entries up to its index, and a rollback the rest', () => {
  for (const index of [2, 5, 9]) {
    leader.put('key', `at ${index}`);
    leader.store.seal(index, index);
  }
  leader.delete('key');
  leader.store.commit(7);
  leader.store.rollback();
  expect([leader.get('key'), leader.store.appliedIndex, leader.store.appliedTerm]).toEqual(['at 5', 5, 5]);
});

test('a new leader applies older entries after it has sealed its empty one', () => {
  leader.put('key', 'old term');
  follower.store.seal(2, 2);
  follower.store.apply(1, 1, leader.commit());
  follower.store.commit(2);
  expect([follower.get('key'), follower.store.appliedIndex]).toEqual(['old term', 2]);
});

test('records that are cut short are refused whole', () => {
  leader.put('one', '1');
  leader.put('two', '2');
  const cut = leader.commit().subarray(0, -1);
  expect(() => follower.store.apply(1, 1, cut)).toThrow('whole records');
  expect([follower.contents().size, follower.store.stagedBytes]).toEqual([0, 0]);
});

test.each([-1, 1.5, 2 ** 53, NaN])('an expiry of %d is refused', (expiryMs) => {
  expect(() => leader.put('key', 'value', 0, expiryMs)).toThrow('expiry');
  expect(leader.store.stagedBytes).toBe(0);
});

test('onChange hears of each record that is put, deleted, staged or applied', () => {
  const heard: string[] = [];
  leader.store.onChange = follower.store.onChange = (space, key) => heard.push(`${space} ${key}`);
  leader.put('a', '1', 1);
  leader.delete('a', 1);
  leader.delete('absent');
  const records = leader.commit();
  follower.store.stage(records);
  follower.store.rollbackTo(0);
  follower.store.apply(1, 1, records);
  expect(heard).toEqual(Array(6).fill('1 a'));
});

test('committed records go to disk unasked, and uncommitted ones never do', async () => {
  for (let at = 0; at < 3000; at++) follower.put(`key${at}`, 'v'.repeat(1000));
  follower.commit();
  follower.put('pending', 'secret'.repeat(200_000));
  follower.store.seal(2, 1);
  expect(await follower.clock.runUntil(() => follower.store.unwrittenBytes === 0)).toBe(true);
  await follower.close();
  expect(follower.files('.seg').map((path) => follower.disk.contents(path).includes('secret'))).toEqual([
    false,
    false,
    false,
  ]);
});

test('a key and a value of several MiB survive a restart and a compaction', async () => {
  const [key, value] = ['k'.repeat(3 * MIB), 'v'.repeat(5 * MIB)];
  for (const version of ['old', value]) follower.put(key, version);
  await follower.save();
  await follower.compact();
  await follower.reopen();
  expect(follower.get(key) === value).toBe(true);
});

describe('the digest', () => {
  const digestOf = (rig: Rig) => (rig.commit(), rig.store.digest().digest);

  test('ignores order, history and time', async () => {
    for (const key of ['a', 'b', 'gone']) leader.put(key, key);
    leader.delete('gone');
    await follower.clock.run(5000);
    for (const [key, value] of ['bx', 'bb', 'aa']) follower.put(key, value);
    expect(digestOf(follower)).toBe(digestOf(leader));
  });

  test('tells apart spaces, keys, kinds, expiries and values, also swapped ones', () => {
    const variants: [number, string, number, string, number][][] = [
      [[0, 'a', VALUE_KIND, 'x', 0]],
      [[1, 'a', VALUE_KIND, 'x', 0]],
      [[0, 'b', VALUE_KIND, 'x', 0]],
      [[0, 'a', VALUE_KIND + 1, 'x', 0]],
      [[0, 'a', VALUE_KIND, 'y', 0]],
      [[0, 'a', VALUE_KIND, 'x', 1]],
      [[0, 'ax', VALUE_KIND, '', 0]],
      ['ax', 'by'].map(([key, value]) => [0, key, VALUE_KIND, value, 0]),
      ['ay', 'bx'].map(([key, value]) => [0, key, VALUE_KIND, value, 0]),
    ];
    const digests = variants.map((records) => {
      for (const [space, key, kind, value, expiryMs] of records)
        leader.store.put(space, bytes(key), kind, bytes(value), expiryMs);
      const digest = digestOf(leader);
      for (const [space, key] of records) leader.delete(key, space);
      return digest;
    });
    expect(new Set(digests).size).toBe(variants.length);
  });
});
