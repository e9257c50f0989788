/** Whether the cost of a command grows with its collection, and what many hashes take in memory and in pauses. */
import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { MIB } from '../../server/host/limits.ts';
import { onCleanUp } from '../support/clean-up.ts';
import { startFirkin } from '../support/firkin-member.ts';
import { type Argument, encodeRequest, RawClient } from '../support/raw-client.ts';
import { startRedis } from '../support/redis-server.ts';
import type { Bench } from './harness.ts';
import { elapsedMs, median, residentBytes } from './measure.ts';

const ROUNDS = 21;
const PIPELINE = 1000;
const GROWTH = { unit: 'x', target: { atMost: 1.5 } };

/** Sends requests in one write, and returns the milliseconds until all are answered. */
type Send = (requests: readonly Buffer[]) => Promise<number>;

/** It parses no replies: the cost of that would be the same at every size, and so would flatter a ratio. */
async function connect(port: number): Promise<Send> {
  const socket = net.connect({ host: '127.0.0.1', port, noDelay: true }).setEncoding('latin1');
  onCleanUp(() => socket.destroy());
  await once(socket, 'connect');
  return async (requests) => {
    const bytes = Buffer.concat([...requests, encodeRequest(['PING'])]);
    let replies = '';
    const spentMs = await elapsedMs(async () => {
      socket.write(bytes);
      while (!replies.endsWith('+PONG\r\n')) replies += (await once(socket, 'data'))[0];
    });
    const failure = /^(-|\$-1).*/m.exec(replies);
    if (failure !== null) throw new Error(`a command was answered with ${failure[0]}`);
    return spentMs;
  };
}

const range = (from: number, count: number): number[] => Array.from({ length: count }, (_, i) => from + i);
const name = (n: number): string => `element:${String(n).padStart(7, '0')}`;
const score = (n: number): number => Math.imul(n, 0x9e3779b1) >>> 0;
const anyBelow = (size: number): number => Math.floor(Math.random() * size);

interface Type {
  /** The commands that add these elements to the key `k`. */
  fill(elements: number[]): Argument[][];
  /** Each runs for a pipeline of new elements `n`, in this order. Together they leave the size as it was. */
  steps: { measured?: string; command(n: number, size: number): Argument[] }[];
}

const TYPES: Record<string, Type> = {
  hash: {
    fill: (elements) => [['HSET', 'k', ...elements.flatMap((n) => [name(n), name(n)])]],
    steps: [
      { measured: 'HSET', command: (n) => ['HSET', 'k', name(n), 'v'] },
      { command: (n) => ['HDEL', 'k', name(n)] },
    ],
  },
  list: {
    fill: (elements) => [['RPUSH', 'k', ...elements.map(name)]],
    steps: [
      { measured: 'LPOP', command: () => ['LPOP', 'k'] },
      { measured: 'LPUSH', command: (n) => ['LPUSH', 'k', name(n)] },
      // Turns the list, so that LPOP meets old items and not those just pushed.
      { command: () => ['LMOVE', 'k', 'k', 'LEFT', 'RIGHT'] },
    ],
  },
  set: {
    fill: (elements) => [['SADD', 'k', ...elements.map(name)]],
    steps: [
      { measured: 'SADD', command: (n) => ['SADD', 'k', name(n)] },
      { measured: 'SPOP', command: () => ['SPOP', 'k'] },
    ],
  },
  zset: {
    fill: (elements) => [['ZADD', 'k', ...elements.flatMap((n) => [score(n), name(n)])]],
    steps: [
      { measured: 'ZADD', command: (n) => ['ZADD', 'k', score(n), name(n)] },
      { measured: 'ZRANK', command: (_, size) => ['ZRANK', 'k', name(anyBelow(size))] },
      { measured: 'ZRANGE of ten', command: (n, size) => ['ZRANGE', 'k', score(n) % size, (score(n) % size) + 9] },
      { command: (n) => ['ZREM', 'k', name(n)] },
    ],
  },
  stream: {
    fill: (elements) => elements.map((n) => ['XADD', 'k', '*', 'field', name(n)]),
    steps: [
      { measured: 'XADD', command: (n) => ['XADD', 'k', '*', 'field', name(n)] },
      { command: (_, size) => ['XTRIM', 'k', 'MAXLEN', size] },
    ],
  },
};

function reportGrowth(bench: Bench, what: string, [small, large]: number[][]): void {
  const detail = `${median(small).toFixed(1)} -> ${median(large).toFixed(1)} us`;
  bench.report(`growth of ${what}`, median(large.map((cost, round) => cost / small[round])), { ...GROWTH, detail });
}

/** Each size has a server of its own, and they take turns. Neither waits for the disk, which would hide any growth. */
async function growth(bench: Bench, { fill, steps }: Type, deletionsUs: number[][]): Promise<void> {
  const sizes = [bench.scaled(100_000), bench.scaled(1_000_000)];
  const members = await Promise.all(sizes.map(() => startFirkin({ settings: { sync: 'lazy' } })));
  const sends = await Promise.all(members.map(({ port }) => connect(port)));
  const load = async (send: Send, size: number): Promise<void> => {
    for (let n = 0; n < size; n += PIPELINE)
      await send(fill(range(n, Math.min(PIPELINE, size - n))).map(encodeRequest));
  };
  const del = [encodeRequest(['DEL', 'k'])];
  await Promise.all(
    sends.map(async (send, side) => {
      // DEL can be timed only once, so it is warmed up first.
      for (let i = 0; i < 50; i++) await load(send, 20).then(() => send(del));
      await load(send, sizes[side]);
    }),
  );

  const count = Math.min(PIPELINE, Math.ceil(sizes[0] / 2));
  const costsUs = steps.map(() => sizes.map((): number[] => []));
  for (let round = -ROUNDS; round < ROUNDS; round++) {
    for (const [step, { command }] of steps.entries()) {
      for (const [side, size] of sizes.entries()) {
        const elements = range(size + (ROUNDS + round) * count, count);
        const spentMs = await sends[side](elements.map((n) => encodeRequest(command(n, size))));
        if (round >= 0) costsUs[step][side].push((1000 * spentMs) / count);
      }
    }
  }
  for (const [step, { measured }] of steps.entries()) if (measured) reportGrowth(bench, measured, costsUs[step]);
  for (const [side, member] of members.entries()) {
    await sends[side]([]);
    deletionsUs[side].push(1000 * (await sends[side](del)));
    await member.kill();
  }
}

/** Loads hashes of ten 200-byte fields, and returns the longest that another client waited for a PING meanwhile. */
async function loadHashes(port: number, count: number): Promise<number> {
  const [send, pinger] = [await connect(port), await RawClient.connect(port)];
  const fields = range(0, 10).flatMap((n) => [`field:${n}`, String(n).repeat(200)]);
  const template = encodeRequest(['HSET', name(0), ...fields]);
  const keyAt = template.indexOf(name(0));
  let [isLoading, longestMs] = [true, 0];
  const pinging = (async () => {
    for (; isLoading; await sleep(2)) longestMs = Math.max(longestMs, await elapsedMs(() => pinger.call('PING')));
  })();
  const requests = range(0, 50).map(() => Buffer.from(template));
  for (let first = 0; first < count; first += requests.length) {
    for (const [i, request] of requests.entries()) request.write(name(first + i), keyAt);
    await send(requests);
  }
  isLoading = false;
  await pinging;
  return longestMs;
}

async function manyHashes(bench: Bench): Promise<void> {
  const count = bench.scaled(500_000);
  const redis = await startRedis();
  const redisPauseMs = await loadHashes(redis.port, count);
  const redisBytes = residentBytes(redis.program.pid, 'VmHWM');
  await redis.program.end('SIGKILL');
  const member = await startFirkin();
  const pauseMs = await loadHashes(member.port, count);
  const bytes = residentBytes(member.pid, 'VmHWM');
  bench.report(`peak memory for ${count} hashes, to Redis's`, bytes / redisBytes, {
    unit: 'x',
    target: { atMost: 0.5 },
    detail: `${Math.round(bytes / MIB)} / ${Math.round(redisBytes / MIB)} MiB`,
  });
  const detail = `Redis ${redisPauseMs.toFixed(1)} ms`;
  bench.report('longest PING during that load', pauseMs, { unit: 'ms', target: { atMost: 50 }, detail });
}

export default async function (bench: Bench): Promise<void> {
  const deletionsUs: number[][] = [[], []];
  for (const [type, how] of Object.entries(TYPES)) {
    await bench.part(`growth-${type}`, () => growth(bench, how, deletionsUs));
  }
  if (deletionsUs[0].length > 0) reportGrowth(bench, 'DEL', deletionsUs);
  await bench.part('many-hashes', () => manyHashes(bench));
}
