/** What real clients depend on, and other servers that speak Redis's protocol have got wrong. All through a follower. */
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { cleanUp } from '../support/clean-up.ts';
import { eventually } from '../support/eventually.ts';
import { type FirkinCluster, startCluster } from '../support/firkin-cluster.ts';
import { type Decoded, encodeRequest, type RawClient } from '../support/raw-client.ts';

let cluster: FirkinCluster;
let client: RawClient;

beforeAll(async () => {
  cluster = await startCluster();
});
beforeEach(async () => {
  client = await (await cluster.followers())[0].connect();
});
afterAll(cleanUp);

test('a script may use a key that it did not declare', async () => {
  expect(await client.text('EVAL', "return redis.call('EXISTS',ARGV[1])", 0, 'other')).toBe(':0\r\n');
});

test('a PING is answered at once though a command that blocks came in the same write', async () => {
  client.write(Buffer.concat([encodeRequest(['PING']), encodeRequest(['BRPOPLPUSH', 'empty', 'taken', 0])]));
  expect(String(await client.nextReply())).toBe('+PONG\r\n');
  client.close();
});

test('a command in the same write as HELLO 3 is answered in RESP3', async () => {
  await client.call('HSET', 'h', 'f', 'v');
  const [hello, hash] = await client.pipeline([
    ['HELLO', 3],
    ['HGETALL', 'h'],
  ]);
  expect(String(hello)).toMatch(/^%7\r\n/);
  expect(String(hash)).toBe('%1\r\n$1\r\nf\r\n$1\r\nv\r\n');
});

test('a follower answers HELLO itself, with every field', async () => {
  const id = await client.call('CLIENT', 'ID');
  const fields = { server: 'redis', version: '7.0.15', proto: 3, id, mode: 'standalone', role: 'master', modules: [] };
  expect(await client.call('HELLO', 3)).toEqual(Object.entries(fields).flat());
});

test('every line of CLIENT LIST has addr= and name=, even if the name is empty', async () => {
  const lines = String(await client.call('CLIENT', 'LIST'))
    .trimEnd()
    .split('\n');
  for (const line of lines) expect(line).toMatch(/^id=\d+ addr=127\.0\.0\.1:\d+ .* name= /);
});

test('an unknown command is refused in the words that clients match on', async () => {
  expect(await client.text('FOO', 'a')).toBe("-ERR unknown command 'FOO', with args beginning with: 'a' \r\n");
});

test('every cursor of SCAN and its kin is a decimal below 2^53', async () => {
  const names = Array.from({ length: 300 }, (_, i) => `name:${i}`);
  await client.pipeline([
    ['MSET', ...names.flatMap((name) => [name, 1])],
    ['HSET', 'hash', ...names.flatMap((name) => [name, 1])],
    ['SADD', 'set', ...names],
    ['ZADD', 'zset', ...names.flatMap((name) => [1, name])],
  ]);
  for (const scan of [['SCAN'], ['HSCAN', 'hash'], ['SSCAN', 'set'], ['ZSCAN', 'zset']]) {
    let cursor = '0';
    do {
      cursor = String(((await client.call(...scan, cursor)) as Decoded[])[0]);
      expect(cursor).toMatch(/^\d+$/);
      expect(BigInt(cursor)).toBeLessThan(2n ** 53n);
    } while (cursor !== '0');
  }
});

test('CONFIG GET save and CONFIG GET appendonly have two elements each, as redis-benchmark needs', async () => {
  expect(await client.call('CONFIG', 'GET', 'save')).toEqual(['save', '']);
  expect(await client.call('CONFIG', 'GET', 'appendonly')).toEqual(['appendonly', 'yes']);
});

test('a Lua number of sixteen digits keeps them all, as an argument and in string.format', async () => {
  const script = "local n = 7234805760503809; redis.call('SET', KEYS[1], n); return string.format('%d', n)";
  expect(await client.call('EVAL', script, 1, 'digits')).toBe('7234805760503809');
  expect(await client.call('GET', 'digits')).toBe('7234805760503809');
});

test('DISCARD succeeds after the leader is lost, and the next command runs alone', async () => {
  await client.pipeline([['MULTI'], ['INCRBY', 'counter', 100]]);
  const leader = await cluster.leader();
  await leader.kill();
  expect(await client.text('DISCARD')).toBe('+OK\r\n');
  await eventually(async () => (await client.call('GET', 'counter')) === null);
  expect(await client.call('INCR', 'counter')).toBe(1);
});
