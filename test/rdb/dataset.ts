/** Data that takes every encoding of Redis 6.2 and later. The files in fixtures/ hold it, so a change needs new ones. */
import { SeededRandom } from '../simulation/random.ts';
import type { Argument } from '../support/raw-client.ts';

export const FIXTURE_SEED = 1;
export const FAR_DEADLINE_MS = 4_000_000_000_123;
export const LIBRARY = `#!lua name=lib\n${'-- padding\n'.repeat(20)}redis.register_function('answer', function() return 42 end)`;

const MAX = '18446744073709551615';
/** On both sides of each width in which a ziplist, a listpack or RDB itself keeps an integer. */
const INTEGERS = [0, 3, 7, 12, 15, 23, 31, 63]
  .flatMap((bits) => [2n ** BigInt(bits) - 1n, 2n ** BigInt(bits), -(2n ** BigInt(bits)), -(2n ** BigInt(bits)) - 1n])
  .map(String)
  .concat('12', '13', '007', '-0', '+1', '');
/** Likewise for the size of a string, and for that of a listpack's element with its header. */
const SIZES = [63, 64, 125, 126, 253, 254, 4095, 4096, 16377, 16378, 16379, 16383, 16384];
const SCORES = ['0', '-1', '1.5', '0.1', 'inf', '-inf', '1e300', '-2.5e-300', '4503599627370497', '9007199254740993'];

/** What OBJECT ENCODING says in Redis 7.0, by the start of a key's name. */
export const ENCODINGS_IN_7_0 = {
  'string:int': 'int',
  'string:short': 'embstr',
  'string:long': 'raw',
  'list:': 'quicklist',
  'set:int': 'intset',
  'set:text': 'hashtable',
  'set:large': 'hashtable',
  'hash:small': 'listpack',
  'hash:large': 'hashtable',
  'zset:small': 'listpack',
  'zset:large': 'skiplist',
  'stream:': 'stream',
};

const times = <T>(count: number, make: (i: number) => T): T[] => Array.from({ length: count }, (_, i) => make(i));

/** It leaves database 0 selected. With `large`, values span several of an import's batches. */
export function dataset(seed: number, large = false): Argument[][] {
  const random = new SeededRandom(seed);
  const count = large ? 5000 : 520;
  const text = (sizeBytes: number): Buffer => Buffer.alloc(sizeBytes, random.bytes(random.between(1, 40)));
  const words = (sizeBytes: number): string =>
    times(sizeBytes / 4, () => random.pick(['rdb ', 'lzf ', 'abc '])).join('');
  const intsetOf = (bits: bigint): string[] => [0n, 5n, -(2n ** bits), 2n ** bits - 1n].map(String);
  return [
    ...['0', '-128', '128', '-32769', '2147483648'].map((value) => ['SET', `string:int:${value}`, value]),
    ['SET', 'string:short', 'hello'],
    ['SET', 'string:short:empty', ''],
    ['SET', '', 'a key without a name'],
    ['SET', Buffer.from('\x00\xff{tag}\r\n', 'latin1'), random.bytes(30)],
    ['SET', '12345', 'a key that is stored as a number'],
    ['SET', 'a key that is compressed '.repeat(4), 1],
    ['SET', 'string:long:random', random.bytes(large ? 700_000 : 300)],
    ['SET', 'string:long:words', words(large ? 700_000 : 2000)],
    ['SETBIT', 'string:long:bitmap', large ? 40_000_000 : 900_000, 1],
    ['PFADD', 'hll:sparse', ...times(20, String)],
    ['PFADD', 'hll:dense', ...times(3000, String)],

    ['RPUSH', 'list:integers', ...INTEGERS],
    ['RPUSH', 'list:sizes', ...SIZES.map(text)],
    ['RPUSH', 'list:large', ...times(count, (i) => `an item that fills several nodes, number ${i}`)],
    ['SADD', 'set:int16', ...intsetOf(15n)],
    ['SADD', 'set:int32', ...intsetOf(31n)],
    ['SADD', 'set:int64', ...intsetOf(63n)],
    ['SADD', 'set:text', 'a', ...INTEGERS],
    ['SADD', 'set:large', text(100), ...times(count, String)],
    ['HSET', 'hash:small', ...INTEGERS.flatMap((value) => [value, value]), 'name', random.bytes(20)],
    ['HSET', 'hash:large', 'long', text(100), ...times(count, (i) => [`f${i}`, i]).flat()],
    ['ZADD', 'zset:small', ...SCORES.flatMap((score, i) => [score, INTEGERS[i + 4]])],
    ['ZADD', 'zset:large', ...times(count, (i) => [-1 - i / 7, `m${i}`]).flat(), ...SCORES.flatMap((s) => [s, s])],
    ['ZADD', 'zset:large', '-0', 'minus zero'],
    ['GEOADD', 'zset:small:places', 13.361389, 38.115556, 'a', 15.087269, 37.502669, 'b'],

    ...times(count / 2, (i) => [
      'XADD',
      'stream:groups',
      `${1000 + (i >> 2)}-${(i % 4) + 1}`,
      i % 7 ? 'n' : 'other',
      i,
    ]),
    ['XGROUP', 'CREATE', 'stream:groups', 'busy', '0'],
    ['XGROUP', 'CREATE', 'stream:groups', 'idle', '$'],
    ['XGROUP', 'CREATECONSUMER', 'stream:groups', 'busy', 'without entries'],
    ['XREADGROUP', 'GROUP', 'busy', 'ann', 'COUNT', large ? 2200 : 9, 'STREAMS', 'stream:groups', '>'],
    ['XREADGROUP', 'GROUP', 'busy', '', 'COUNT', 3, 'STREAMS', 'stream:groups', '>'],
    ['XCLAIM', 'stream:groups', 'busy', 'bob', 0, '1000-2', 'TIME', 1_600_000_000_000, 'RETRYCOUNT', 70_000],
    ['XACK', 'stream:groups', 'busy', '1000-3'],
    ['XDEL', 'stream:groups', '1001-1', '1040-2'],
    ['XADD', 'stream:edges', '0-1', ...INTEGERS.flatMap((value) => [value, value])],
    ['XADD', 'stream:edges', `1-${MAX}`, 'twice', 1, 'twice', 2],
    ['XADD', 'stream:edges', `${MAX}-0`, 'a', 'b'],
    ['XADD', 'stream:edges', `${MAX}-${MAX}`, ...SIZES.flatMap((size) => [size, text(size)])],
    ['XADD', 'stream:emptied', 'MAXLEN', 0, '5-5', 'a', 'b'],
    ['XGROUP', 'CREATE', 'stream:never-filled', 'g', '$', 'MKSTREAM'],

    ...[
      'string:short',
      'string:long:random',
      'list:large',
      'set:text',
      'hash:large',
      'zset:small',
      'stream:groups',
    ].map((key, i) => ['PEXPIREAT', key, FAR_DEADLINE_MS + i]),
    ...times(15, (i) => [
      ['SELECT', i + 1],
      ['SET', 'string:short', `in database ${i + 1}`],
    ]).flat(),
    ...times(large ? 3000 : 20, (i) => ['SET', `many:${i}`, random.bytes(random.between(0, large ? 500 : 9))]),
    ['SELECT', 0],
  ];
}
