import { expect, test } from 'vitest';
import type { MemberStatus } from '../../server/admin/status.ts';
import { serveHttp } from '../../server/cli/http-endpoints.ts';
import { Metrics } from '../../server/cli/metrics.ts';

test('/healthz is up while the member loads, and /readyz says what is missing', async () => {
  let status: object | undefined = undefined;
  const sources = { status: () => status as MemberStatus, metrics: new Metrics(() => undefined, []) };
  const port = await serveHttp('127.0.0.1', 0, sources);
  const get = async (path: string, method = 'GET') => {
    const response = await fetch(`http://127.0.0.1:${port}${path}`, { method });
    return `${response.status} ${await response.text()}`;
  };

  expect(await get('/healthz')).toBe('200 ok\n');
  expect(await get('/readyz')).toBe('503 loading\n');
  expect(await get('/metrics')).toMatch(/^200 [^]*\nfirkin_ready 0\n/);
  expect(await get('/healthz', 'POST')).toMatch(/^405/);

  const led = { shard: 0, leader: 'a' };
  status = { state: 'serving', ready: false, shards: [led, { shard: 1, leader: null }] };
  expect(await get('/readyz')).toBe('503 no leader for shard 1\n');
  status = { state: 'serving', ready: false, shards: [led] };
  expect(await get('/readyz')).toBe('503 catching up\n');
  status = { state: 'stopping', ready: false, shards: [led] };
  expect(await get('/readyz')).toBe('503 stopping\n');
});
