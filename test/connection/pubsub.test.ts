import { connect } from 'node:net';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { cleanUp } from '../support/clean-up.ts';
import { eventually } from '../support/eventually.ts';
import { type FirkinCluster, startCluster } from '../support/firkin-cluster.ts';
import type { FirkinMember } from '../support/firkin-member.ts';
import { callOnce, type Decoded, decodeReply, type RawClient } from '../support/raw-client.ts';

let cluster: FirkinCluster;
beforeAll(async () => {
  cluster = await startCluster();
});
afterAll(cleanUp);

const next = async (client: RawClient): Promise<Decoded> => decodeReply(await client.nextReply());

async function subscriber(member: FirkinMember, command: string, name: string): Promise<RawClient> {
  const client = await member.connect();
  await client.call(command, name);
  return client;
}

describe('messages', () => {
  test('reach channels, patterns and shard channels on every member, and are counted', async () => {
    const [first, second, third] = cluster.members;
    const byName = await subscriber(first, 'SUBSCRIBE', 'news');
    const byPattern = await subscriber(second, 'PSUBSCRIBE', 'ne?s');
    const byShard = await subscriber(third, 'SSUBSCRIBE', 'news');
    for (const { port } of cluster.members) {
      expect(await callOnce(port, 'PUBLISH', 'news', port)).toBe(2);
      expect(await next(byName)).toEqual(['message', 'news', String(port)]);
      expect(await next(byPattern)).toEqual(['pmessage', 'ne?s', 'news', String(port)]);
      expect(await callOnce(port, 'SPUBLISH', 'news', 'sharded')).toBe(1);
      expect(await next(byShard)).toEqual(['smessage', 'news', 'sharded']);
    }
  });

  test('of one publisher arrive in order', async () => {
    const listener = await subscriber(cluster.members[0], 'SUBSCRIBE', 'ordered');
    const numbers = Array.from({ length: 2000 }, (_, i) => String(i));
    await (await cluster.members[1].connect()).pipeline(numbers.map((number) => ['PUBLISH', 'ordered', number]));
    const heard = await Promise.all(numbers.map(() => next(listener)));
    expect(heard).toEqual(numbers.map((number) => ['message', 'ordered', number]));
  });

  test('of a transaction that does not run are not sent', async () => {
    const listener = await subscriber(cluster.members[0], 'SUBSCRIBE', 'maybe');
    const client = await cluster.members[1].connect();
    const publishing = (text: string) => [['MULTI'], ['MSET', 'a', 1, 'b', 2], ['PUBLISH', 'maybe', text], ['EXEC']];
    await client.pipeline([['WATCH', 'a'], ['SET', 'a', 0], ...publishing('refused'), ...publishing('done')]);
    expect(await next(listener)).toEqual(['message', 'maybe', 'done']);
    expect(await listener.call('PING')).toEqual(['pong', '']);
  });
});

describe('a subscriber', () => {
  test('that closes is forgotten by every member', async () => {
    (await subscriber(cluster.members[0], 'SUBSCRIBE', 'brief')).close();
    for (const { port } of cluster.members)
      await eventually(async () => (await callOnce(port, 'PUBLISH', 'brief', '')) === 0);
  });

  test('that does not read is closed, and the others go on', async () => {
    const [member] = cluster.members;
    const deaf = connect(member.port, '127.0.0.1').on('error', () => {});
    deaf.pause().write('SUBSCRIBE flood\r\n');
    const publisher = await member.connect();
    await eventually(async () => (await publisher.call('PUBLISH', 'flood', '')) === 1);
    const message = Buffer.alloc(1024 * 1024);
    let sentMib = 0;
    while (sentMib < 200 && (await publisher.call('PUBLISH', 'flood', message)) === 1) sentMib++;
    deaf.destroy();
    expect(sentMib).toBeGreaterThan(31);
    expect(sentMib).toBeLessThan(200);
  });
});

describe('keyspace notifications', () => {
  test('are set for the whole cluster and heard on any member, for expiry too', async () => {
    const [writer, other] = await cluster.followers();
    await callOnce(writer.port, 'CONFIG', 'SET', 'notify-keyspace-events', 'KA');
    expect(await callOnce(writer.port, 'CONFIG', 'GET', 'notify-*')).toEqual(['notify-keyspace-events', 'AK']);
    const listener = await subscriber(other, 'SUBSCRIBE', '__keyspace@0__:fleeting');
    await callOnce(writer.port, 'SET', 'fleeting', 1, 'PX', 50);
    for (const event of ['set', 'expire', 'expired']) {
      expect(await next(listener)).toEqual(['message', '__keyspace@0__:fleeting', event]);
    }
    expect(await callOnce(other.port, 'CONFIG', 'GET', 'notify-keyspace-events')).toEqual([
      'notify-keyspace-events',
      'AK',
    ]);
  });

  test('are not sent again when a member replays its log, and go on after a change of leader', async () => {
    const leader = await cluster.leader();
    const [survivor] = await cluster.followers();
    await callOnce(leader.port, 'CONFIG', 'SET', 'notify-keyspace-events', 'E$');
    const listener = await subscriber(survivor, 'SUBSCRIBE', '__keyevent@0__:set');
    const leaderId = await leader.id();
    await subscriber(leader, 'SUBSCRIBE', 'doomed');
    await callOnce(leader.port, 'SET', 'before', 1);
    expect(await next(listener)).toEqual(['message', '__keyevent@0__:set', 'before']);

    await leader.kill();
    await eventually(async () => (await callOnce(survivor.port, 'PUBLISH', 'doomed', '')) === 0);
    await leader.start();
    await cluster.settled();
    await eventually(() => callOnce(survivor.port, 'FIRKIN', 'TRANSFER', leaderId));
    await callOnce(leader.port, 'SET', 'after', 1);
    expect(await next(listener)).toEqual(['message', '__keyevent@0__:set', 'after']);
  });
});

test('a member without a quorum still delivers messages, and answers INFO and CONFIG GET', async () => {
  const [lonely, ...others] = cluster.members;
  await Promise.all(others.map((member) => member.kill()));
  await eventually(async () => !(await lonely.status()).ready);
  const listener = await subscriber(lonely, 'SUBSCRIBE', 'alone');
  expect(await callOnce(lonely.port, 'PUBLISH', 'alone', 'still here')).toBe(1);
  expect(await next(listener)).toEqual(['message', 'alone', 'still here']);
  expect(await callOnce(lonely.port, 'INFO')).toContain('member_ready:0');
  expect(await callOnce(lonely.port, 'CONFIG', 'GET', 'databases')).toEqual(['databases', '16']);
});
