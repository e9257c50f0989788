import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { cleanUp } from '../../support/clean-up.ts';
import { eventually } from '../../support/eventually.ts';
import { type FirkinCluster, startCluster } from '../../support/firkin-cluster.ts';
import { type Argument, callOnce, type Decoded } from '../../support/raw-client.ts';
import { failOver, insist, keyOn, place, PLACEMENTS, SHARDS } from './placement.ts';

let cluster: FirkinCluster;
beforeAll(async () => void (cluster = await startCluster()));
afterAll(cleanUp);

const call = (member: number, ...args: Argument[]) => insist(() => callOnce(cluster.ports[member], ...args));

/** Sends a blocking command through a member, and returns once it waits at the leader of each shard. */
async function block(member: number, ...args: Argument[]): Promise<{ reply: Promise<Decoded> }> {
  const client = await cluster.members[member].connect();
  const id = await client.call('CLIENT', 'ID');
  const reply = insist(() => client.call(...args));
  await eventually(async () => /flags=b/.test((await call(member, 'CLIENT', 'LIST', 'ID', id as number)) as string));
  // This follows the waiter's calls over the same links.
  await call(member, 'DBSIZE');
  return { reply };
}

interface Blocker {
  /** Waits on both keys, or on the second if it takes one source. */
  wait(first: string, second: string): Argument[];
  feed(key: string, element: string): Argument[];
  prepare?(key: string): Argument[];
}

const push = (key: string, element: string) => ['RPUSH', key, element];
const add = (key: string, element: string) => ['ZADD', key, 1, element];
const append = (key: string, element: string) => ['XADD', key, '*', 'field', element];

const CONSUMERS: Record<string, Blocker> = {
  BLPOP: { wait: (...keys) => [...keys, 0], feed: push },
  BRPOP: { wait: (...keys) => [...keys, 0], feed: push },
  BLMPOP: { wait: (...keys) => [0, 2, ...keys, 'LEFT'], feed: push },
  BLMOVE: { wait: (target, source) => [source, target, 'LEFT', 'RIGHT', 0], feed: push },
  BRPOPLPUSH: { wait: (target, source) => [source, target, 0], feed: push },
  BZPOPMIN: { wait: (...keys) => [...keys, 0], feed: add },
  BZPOPMAX: { wait: (...keys) => [...keys, 0], feed: add },
  BZMPOP: { wait: (...keys) => [0, 2, ...keys, 'MIN'], feed: add },
  XREADGROUP: {
    wait: (...keys) => ['GROUP', 'group', 'reader', 'COUNT', 1, 'BLOCK', 0, 'STREAMS', ...keys, '>', '>'],
    feed: append,
    prepare: (key) => ['XGROUP', 'CREATE', key, 'group', '$', 'MKSTREAM'],
  },
};

const elementsIn = (reply: Decoded) => [reply].flat(5).filter((leaf) => /^element/.test(String(leaf)));

/** Blocks one client on each of `members`, in that order, over two shards. */
async function queueUp(name: string, members: number[]) {
  const { wait, feed, prepare } = CONSUMERS[name];
  const keys = [keyOn(1), keyOn(2)] as const;
  if (prepare !== undefined) for (const key of keys) await call(1, ...prepare(key));
  const replies: Promise<Decoded>[] = [];
  for (const member of members) replies.push((await block(member, name, ...wait(...keys))).reply);
  /** Feeds one element at a time, and expects each to go to the longest waiting. */
  return async function expectServedInOrder(through: number): Promise<void> {
    for (const [i, reply] of replies.entries()) {
      await call(through, ...feed(keys[1], `element ${i}`));
      const served = await Promise.race(replies.slice(i).map((each) => each.then(() => each === reply)));
      expect(served, `${name} serves waiter ${i} next`).toBe(true);
      expect(elementsIn(await reply)).toEqual([`element ${i}`]);
    }
  };
}

describe.each(PLACEMENTS)('with leaders %s', (placement) => {
  beforeAll(() => place(cluster, placement));

  test.each(Object.keys(CONSUMERS))('%s over two shards is first come, first served', async (name) => {
    await (
      await queueUp(name, [2, 0, 1])
    )(1);
  });

  test('XREAD over two shards wakes every reader', async () => {
    const keys = [keyOn(1), keyOn(2)];
    const readers = await Promise.all(
      [0, 1, 2].map((at) => block(at, 'XREAD', 'BLOCK', 0, 'STREAMS', ...keys, '$', '$')),
    );
    await call(0, ...append(keys[1], 'element'));
    for (const { reply } of readers) expect(elementsIn(await reply)).toEqual(['element']);
  });

  test('each element goes to one waiter only', async () => {
    const keys = SHARDS.map(keyOn);
    const elements = Array.from({ length: 120 }, (_, i) => `element ${i}`);
    const received: Decoded[] = [];
    const consumers = Array.from({ length: 6 }, async (_, i) => {
      const client = await cluster.members[i % 3].connect();
      const order = [...keys.slice(i % 4), ...keys.slice(0, i % 4)];
      for (;;) {
        const [, element] = (await insist(() => client.call('BLPOP', ...order, 0))) as string[];
        if (element === 'stop') return;
        received.push(element);
      }
    });
    await Promise.all(
      keys.map(async (key, shard) => {
        for (const element of elements.filter((_, i) => i % 4 === shard)) await call(shard % 3, 'RPUSH', key, element);
      }),
    );
    await eventually(() => received.length >= elements.length);
    await call(0, 'RPUSH', keys[0], ...consumers.map(() => 'stop'));
    await Promise.all(consumers);
    expect(received.sort()).toEqual(elements.sort());
  });
});

test('waiters on surviving members keep waiting, and keep their order, through a failover', async () => {
  await place(cluster, 'packed');
  const queues = await Promise.all(Object.keys(CONSUMERS).map((name) => queueUp(name, [2, 1, 2])));
  const stream = keyOn(3);
  const reader = await block(1, 'XREAD', 'BLOCK', 0, 'STREAMS', stream, '$');
  await failOver(cluster, cluster.members[0]);

  await Promise.all(queues.map((expectServedInOrder) => expectServedInOrder(0)));
  await call(0, ...append(stream, 'element'));
  expect(elementsIn(await reader.reply)).toEqual(['element']);
});
