import { afterAll, beforeAll, expect, test } from 'vitest';
import { cleanUp } from '../support/clean-up.ts';
import { startCluster } from '../support/firkin-cluster.ts';
import { outputOf, Program } from '../support/program.ts';
import { callOnce, encodeRequest } from '../support/raw-client.ts';

const KEYS = Array.from({ length: 1000 }, (_, i) => `key:${i}`);

let port: number;
let piped: string;

const redisCli = (args: string[], input?: Buffer): Promise<string> =>
  outputOf('redis-cli', ['-p', String(port), ...args], { input });

beforeAll(async () => {
  [{ port }] = await (await startCluster()).followers();
  const commands = [
    ...KEYS.map((key) => ['SET', key, 'v']),
    ['SET', 'long', 'x'.repeat(999)],
    ['RPUSH', 'list', 1, 2, 3],
    ['SADD', 'set', 1, 2],
    ['HSET', 'hash', 'f', 1],
    ['ZADD', 'zset', 1, 'm'],
    ['XADD', 'stream', '*', 'f', 1],
  ];
  piped = await redisCli(['--pipe'], Buffer.concat(commands.map(encodeRequest)));
});
afterAll(cleanUp);

test('--pipe loads keys through a follower', async () => {
  expect(piped).toContain('errors: 0, replies: 1006');
  expect(await callOnce(port, 'DBSIZE')).toBe(1006);
});

test('--bigkeys finds the largest key of each type', async () => {
  const summary = (await redisCli(['--bigkeys'])).match(/(?<=^Biggest +)\w+ found '"\w+"' has \d+/gm);
  const sizes = {
    string: ['long', 999],
    list: ['list', 3],
    set: ['set', 2],
    hash: ['hash', 1],
    zset: ['zset', 1],
    stream: ['stream', 1],
  };
  expect(summary?.sort()).toEqual(
    Object.entries(sizes)
      .map(([type, [key, size]]) => `${type} found '"${key}"' has ${size}`)
      .sort(),
  );
});

test('--memkeys sizes every key', async () => {
  expect(await redisCli(['--memkeys'])).toMatch(/Biggest string found '"long"' has \d+ bytes/);
});

test('--stat prints keys, memory, clients, requests and connections', async () => {
  // Without a terminal its output would wait in a buffer.
  const stat = new Program('stdbuf', ['-oL', 'redis-cli', '-p', String(port), '--stat', '-i', '0.05']);
  await stat.until(() => /^1006 +\d+\.\d\dM +[1-9]\d* +0 +[1-9]\d+ \(\+\d+\) +[1-9]\d* *$/m.test(stat.stdout));
  await stat.end('SIGTERM');
});
