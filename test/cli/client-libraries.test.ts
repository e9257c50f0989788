import { Redis } from 'ioredis';
import { createClient } from 'redis';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { cleanUp } from '../support/clean-up.ts';
import { startCluster } from '../support/firkin-cluster.ts';
import { startFirkin } from '../support/firkin-member.ts';

const EVERY_BYTE = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
/** Without hash tags, these cover every shard. */
const KEYS = Array.from({ length: 40 }, (_, index) => `key:${index}`);

describe.each([
  ['one member', async () => (await startFirkin()).port],
  ['a follower', async () => (await (await startCluster()).followers())[0].port],
])('through %s', (_, start) => {
  let port: number;
  beforeAll(async () => void (port = await start()));
  afterAll(cleanUp);

  test.each([2, 3] as const)('ioredis works in RESP%i', async (protocol) => {
    const redis = new Redis(port, '127.0.0.1', { protocol, db: 1, connectionName: 'test', retryStrategy: null });
    onTestFinished(() => redis.disconnect());
    await redis.flushdb();
    await redis.set(EVERY_BYTE, EVERY_BYTE);
    expect(await redis.getBuffer(EVERY_BYTE)).toEqual(EVERY_BYTE);
    expect(await redis.get('missing')).toBeNull();

    const replies = await redis
      .pipeline(
        KEYS.flatMap((key) => [
          ['set', key, key],
          ['incr', 'count'],
        ]),
      )
      .exec();
    expect(replies).toEqual(
      KEYS.flatMap((_, index) => [
        [null, 'OK'],
        [null, index + 1],
      ]),
    );
    expect(await redis.mget(KEYS)).toEqual(KEYS);
    expect(await redis.multi().del(KEYS).incr('count').exec()).toEqual([
      [null, 40],
      [null, 41],
    ]);
    expect(await redis.dbsize()).toBe(2);
    await expect(redis.incr(EVERY_BYTE)).rejects.toThrow('ERR value is not an integer or out of range');
    expect(await redis.quit()).toBe('OK');
  });

  test.each([2, 3] as const)('node-redis works in RESP%i', async (RESP) => {
    const socket = { host: '127.0.0.1', port, reconnectStrategy: false } as const;
    const redis = await createClient({ socket, RESP, name: 'test' }).connect();
    onTestFinished(() => redis.destroy());
    await redis.flushDb();
    expect(await redis.ping()).toBe('PONG');
    expect(await Promise.all(KEYS.map((key) => redis.set(key, key)))).toEqual(KEYS.map(() => 'OK'));
    expect(await redis.exists([...KEYS, 'missing'])).toBe(40);
    expect(await redis.multi().incr('count').get('key:7').exec()).toEqual([1, 'key:7']);
    await redis.hSet('hash', { field: 'value' });
    expect({ ...(await redis.hGetAll('hash')) }).toEqual({ field: 'value' });
    expect(await redis.info('server')).toContain('redis_version:');
  });
});
