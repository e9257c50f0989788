/** The subject here is a second redis-server, behind a connection that spoils one kind of request or reply. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { cleanUp } from '../../support/clean-up.ts';
import { startRedis } from '../../support/redis-server.ts';
import { type Command, connect, type Send } from './comparison.ts';
import type { Family } from './family.ts';
import { parseFrame } from './frame.ts';
import { clock, randomPick, unordered, wholeScan } from './relaxations.ts';
import { Workload } from './workload.ts';

const family: Family = {
  keyType: 'set',
  commands: {
    SADD: { weight: 4, args: (g) => [g.key(), g.many(1, 6, () => g.element())] },
    SMEMBERS: { args: (g) => [g.key()], relax: unordered() },
    SPOP: {
      args: (g) => [g.key(), g.maybe(2)],
      relax: randomPick({
        from: ([, key]) => ['SMEMBERS', key],
        repair: ([, key], redisPicks, firkinPicks) => [
          ['SADD', key, ...redisPicks],
          ['SREM', key, ...firkinPicks],
        ],
      }),
    },
    SSCAN: { args: (g) => [g.key(), g.fixed(0), 'COUNT', 2], relax: wholeScan(2) },
    RPUSH: (g) => [g.key('list'), g.element()],
    LPOP: (g) => [g.key('list'), 2],
    EXPIRE: { args: (g) => [g.key(), g.fixed(1000)], avoid: (command) => command[2] !== '1000' },
    PTTL: { args: (g) => [g.key()], relax: clock('ms') },
  },
};

interface Bug {
  name: string;
  request?(command: Command): Command;
  reply?(raw: string): string;
}

let ports: number[];
beforeAll(async () => {
  ports = (await Promise.all([startRedis(), startRedis()])).map(({ port }) => port);
});
afterAll(cleanUp);

async function runWith({ name, request = (command) => command, reply = (raw) => raw }: Bug): Promise<void> {
  const isTarget = (command: Command): boolean => command[0].toUpperCase() === name;
  const spoil =
    (send: Send): Send =>
    async (commands) => {
      const replies = await send(commands.map((command) => (isTarget(command) ? request(command) : command)));
      return replies.map((frame, i) => (isTarget(commands[i]) ? parseFrame(reply(frame.raw)) : frame));
    };
  const pair = async () => ({ redis: await connect(ports[0], 2), firkin: spoil(await connect(ports[1], 2)) });
  const clients = [await pair(), await pair()] as const;
  const workload = new Workload(new Map([['sets', family]]), 1);
  await workload.comparison.run(clients[0], [['FLUSHALL']]);
  await workload.run(clients, [family], 3000);
}

test('two sound servers agree', () => runWith({ name: '' }));

test.each<[string, Bug, RegExp]>([
  ['the wrong kind of null', { name: 'LPOP', reply: (raw) => raw.replace('*-1', '$-1') }, /Firkin: "\$-1/],
  ['another wording of an error', { name: 'SADD', reply: (raw) => raw.replace('wrong number', 'bad number') }, /bad/],
  [
    'a wrong member in an unordered reply',
    { name: 'SMEMBERS', reply: (raw) => raw.replace('\na\r', '\nz\r') },
    /SMEM/i,
  ],
  ['an invented random pick', { name: 'SPOP', reply: (raw) => raw.replace('\na\r', '\nz\r') }, /each pick exists/],
  ['a scan that ends early', { name: 'SSCAN', reply: (raw) => raw.replace(/\$\d\r\n\d+/, '$1\r\n0') }, /iterations/],
  [
    'a wrong deadline',
    { name: 'EXPIRE', request: (words) => words.map((w) => w.replace(/^1000$/, '900')) },
    /PTTL|PEXP/i,
  ],
  [
    'a watch that misses a change',
    { name: 'WATCH', request: (words) => words.map((w, i) => (i > 0 ? 'x' : w)) },
    /EXEC/,
  ],
])('%s is caught', async (_, bug, report) => {
  await expect(runWith(bug)).rejects.toThrow(report);
});
