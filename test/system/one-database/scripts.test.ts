import { afterAll, beforeAll, expect, test } from 'vitest';
import { cleanUp } from '../../support/clean-up.ts';
import { type FirkinCluster, startCluster } from '../../support/firkin-cluster.ts';
import { type Argument, callOnce } from '../../support/raw-client.ts';
import { sha1Hex } from '../../../server/scripting/redis-library.ts';
import { failOver, insist, keyOn, place, PLACEMENTS, SHARDS } from './placement.ts';

let cluster: FirkinCluster;
beforeAll(async () => void (cluster = await startCluster()));
afterAll(cleanUp);

const call = (member: number, ...args: Argument[]) => insist(() => callOnce(cluster.ports[member], ...args));
const library = (version: number) =>
  `#!lua name=app\nredis.register_function('version', function() return ${version} end)`;

test.each(PLACEMENTS)('%s: a script finds keys on every shard without declaring them', async (placement) => {
  await place(cluster, placement);
  const chain = SHARDS.map(keyOn);
  await call(0, 'MSET', ...chain.slice(0, -1).flatMap((key, i) => [key, chain[i + 1]]));
  // Each key is known only once the last has been read, and pcall must not notice the attempts that are undone.
  const follow = `local key = ARGV[1]
    for i = 1, 3 do redis.call('incr', key .. ':visits') key = select(2, pcall(redis.call, 'get', key)) end
    return redis.call('incr', key)`;
  for (const member of [0, 1, 2]) expect(await call(member, 'EVAL', follow, 0, chain[0])).toBe(member + 1);
  expect(await call(1, 'MGET', ...chain.slice(0, -1).map((key) => `${key}:visits`))).toEqual(['3', '3', '3']);
});

test.each(PLACEMENTS)('%s: a replaced function and a flush are seen by the next call', async (placement) => {
  await place(cluster, placement);
  for (let version = 0; version < 24; version++) {
    const [writer, reader, key] = [version % 3, (version >> 2) % 3, keyOn(version % SHARDS.length)];
    await call(writer, 'FUNCTION', 'LOAD', 'REPLACE', library(version));
    expect(await call(reader, 'FCALL', 'version', 1, key)).toBe(version);
    const sha = (await call(writer, 'SCRIPT', 'LOAD', `return ${version}`)) as string;
    expect(await call(reader, 'EVALSHA', sha, 1, key)).toBe(version);
    await call(writer, 'SCRIPT', 'FLUSH');
    await expect(call(reader, 'EVALSHA', sha, 1, key)).rejects.toThrow(/^NOSCRIPT/);
  }
});

test('scripts and functions survive a failover', async () => {
  await place(cluster, 'packed');
  const loaded = (await call(0, 'SCRIPT', 'LOAD', 'return "loaded"')) as string;
  await call(0, 'EVAL', 'return "sent"', 0);
  await call(0, 'FUNCTION', 'LOAD', 'REPLACE', library(100));
  const check = async (member: number) => {
    expect(await call(member, 'EVALSHA', loaded, 0)).toBe('loaded');
    expect(await call(member, 'EVALSHA', sha1Hex(Buffer.from('return "sent"')), 0)).toBe('sent');
    expect(await call(member, 'FCALL', 'version', 0)).toBe(100);
  };
  await failOver(cluster, cluster.members[0], () => Promise.all([check(1), check(2)]));
  await place(cluster, 'packed');
  await check(0);
});

test('runaway scripts are stopped and undone, and cost no election', async () => {
  await place(cluster, 'packed');
  const terms = async () => (await cluster.members[1].status()).shards.map(({ term }) => term);
  const before = await terms();
  const keys = SHARDS.map(keyOn);
  const runaways = [
    'while true do pcall(function() while true do end end) end',
    'string.find(("a"):rep(200), ("a*"):rep(30) .. "b")',
    'local s = "x" while true do s = s .. s end',
  ].map((body) => [
    'EVAL',
    `for _, key in ipairs(KEYS) do redis.call('set', key, 1) end ${body}`,
    keys.length,
    ...keys,
  ]);

  // Together they take several election timeouts, at once from a client of the leader and one of a follower.
  const clients = await Promise.all(cluster.members.slice(0, 2).map((member) => member.connect()));
  const replies = await Promise.all(clients.map((client) => client.pipeline(runaways)));
  for (const reply of replies.flat()) expect(String(reply)).toMatch(/^-ERR Script exceeded the \w+ limit .* undone/);
  expect(await call(1, 'EXISTS', ...keys)).toBe(0);
  expect(await terms()).toEqual(before);
});

test('a runaway script undoes its whole transaction, and a failing one undoes nothing', async () => {
  const client = await cluster.members[1].connect();
  const key = keyOn(2);
  const exec = async (script: string) =>
    String((await client.pipeline([['MULTI'], ['INCR', key], ['EVAL', script, 1, key], ['EXEC']])).at(-1));
  expect(await exec('while true do end')).toMatch(/^-ERR Script exceeded the time limit/);
  expect(await exec('redis.call("incr", KEYS[1]) error("mine")')).toMatch(/^\*2\r\n:1\r\n-ERR user_script:1: mine/);
  expect(await call(2, 'GET', key)).toBe('2');
});
