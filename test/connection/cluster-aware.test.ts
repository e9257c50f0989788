import { Cluster } from 'ioredis';
import { createCluster } from 'redis';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { cleanUp, onCleanUp } from '../support/clean-up.ts';
import { eventually } from '../support/eventually.ts';
import { type FirkinCluster, startCluster } from '../support/firkin-cluster.ts';
import { startFirkin } from '../support/firkin-member.ts';
import { callOnce } from '../support/raw-client.ts';

const KEYS = Array.from({ length: 40 }, (_, i) => `key:${i}`);
/** Which member leads each shard. The third leads none. */
const LEADERS = [0, 1, 1, 0];

let cluster: FirkinCluster;
let nodeIds: string[];

async function place(leaders: readonly number[]): Promise<void> {
  for (const [shard, at] of leaders.entries()) {
    const id = await cluster.members[at].id();
    await eventually(() => callOnce(cluster.ports[0], 'FIRKIN', 'TRANSFER', id, 'SHARD', shard));
    for (const member of cluster.members)
      await eventually(async () => (await member.status()).shards[shard].leader === id);
  }
}

async function forwardedCommands(): Promise<number> {
  const texts = await Promise.all(cluster.ports.map((port) => callOnce(port, 'INFO', 'stats')));
  return texts.reduce<number>((sum, text) => sum + Number(/total_commands_forwarded:(\d+)/.exec(String(text))![1]), 0);
}

beforeAll(async () => {
  cluster = await startCluster({ settings: { 'cluster-aware': true } });
  await place(LEADERS);
  nodeIds = await Promise.all(cluster.ports.map(async (port) => String(await callOnce(port, 'CLUSTER', 'MYID'))));
});
afterAll(cleanUp);

test('without the setting, Firkin answers as a standalone Redis does', async () => {
  const { port } = await startFirkin();
  await expect(callOnce(port, 'CLUSTER', 'SLOTS')).rejects.toThrow('ERR This instance has cluster support disabled');
});

test('every member gives the same map, in which a member that leads nothing is a replica', async () => {
  const node = (at: number) => ['127.0.0.1', cluster.ports[at], nodeIds[at], []];
  for (const port of cluster.ports) {
    expect(await callOnce(port, 'CLUSTER', 'SLOTS')).toEqual([
      [0, 4095, node(0), node(2)],
      [4096, 12_287, node(1)],
      [12_288, 16_383, node(0), node(2)],
    ]);
    expect(await callOnce(port, 'CLUSTER', 'INFO')).toMatch(/state:ok.*slots_ok:16384.*known_nodes:3.*size:2/s);
    expect(await callOnce(port, 'INFO')).toMatch(/redis_mode:cluster.*cluster_enabled:1/s);
  }
});

test('NODES and SHARDS agree with SLOTS', async () => {
  const [first, second, third] = cluster.members.map(
    ({ port, peerPort }, at) => `${nodeIds[at]} 127.0.0.1:${port}@${peerPort}`,
  );
  const nodes = String(await callOnce(cluster.ports[1], 'CLUSTER', 'NODES'));
  expect(nodes.replace(/ 0 0 \d+ connected/g, '').split('\n')).toEqual([
    `${first} master - 0-4095 12288-16383`,
    `${second} myself,master - 4096-12287`,
    `${third} slave ${nodeIds[0]}`,
    '',
  ]);
  const node = (at: number, role: string) => expect.arrayContaining([nodeIds[at], cluster.ports[at], role]);
  expect(await callOnce(cluster.ports[1], 'CLUSTER', 'SHARDS')).toEqual([
    ['slots', [0, 4095, 12_288, 16_383], 'nodes', [node(0, 'master'), node(2, 'replica')]],
    ['slots', [4096, 12_287], 'nodes', [node(1, 'master')]],
  ]);
});

test('KEYSLOT is the CRC16 of the key or of its tag', async () => {
  // 0x31c3 is the check value of CRC-16/XMODEM.
  for (const key of ['123456789', 'a{123456789}b'])
    expect(await callOnce(cluster.ports[0], 'CLUSTER', 'KEYSLOT', key)).toBe(0x31c3);
});

interface Client {
  set(key: string, value: string): Promise<unknown>;
  get(key: string): Promise<unknown>;
}

test.each<[string, (port: number) => Promise<Client>]>([
  [
    'ioredis',
    async (port) => {
      const client = new Cluster([{ host: '127.0.0.1', port }], { lazyConnect: true, slotsRefreshTimeout: 30_000 });
      onCleanUp(() => client.disconnect());
      await client.connect();
      return client;
    },
  ],
  [
    'node-redis',
    async (port) => {
      const client = createCluster({ rootNodes: [{ url: `redis://127.0.0.1:${port}` }] }).on('error', () => {});
      onCleanUp(() => client.destroy());
      await client.connect();
      return client;
    },
  ],
])("%s's cluster client goes straight to the leaders, and goes on when they move", async (name, connect) => {
  await place(LEADERS);
  const client = await connect(cluster.ports[2]);
  const before = await forwardedCommands();
  await Promise.all(KEYS.map((key) => client.set(key, name + key)));
  expect(await forwardedCommands()).toBe(before);
  await place([2, 2, 0, 1]);
  expect(await Promise.all(KEYS.map((key) => client.get(key)))).toEqual(KEYS.map((key) => name + key));
});
