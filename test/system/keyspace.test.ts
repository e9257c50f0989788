import { afterAll, beforeAll, expect, test } from 'vitest';
import { cleanUp } from '../support/clean-up.ts';
import { eventually } from '../support/eventually.ts';
import { type FirkinCluster, startCluster } from '../support/firkin-cluster.ts';

let cluster: FirkinCluster;
beforeAll(async () => {
  cluster = await startCluster();
});
afterAll(cleanUp);

const names = Array.from({ length: 2000 }, (_, i) => `key:${i}`);

async function recordsOfEachMember(): Promise<number[]> {
  const statuses = await Promise.all(cluster.members.map((member) => member.status()));
  return statuses.map(({ shards }) => shards.reduce((sum, { storage }) => sum + storage.records, 0));
}

test('expired keys and deleted collections leave every member without being read', async () => {
  const client = await (await cluster.followers())[0].connect();
  await client.pipeline([
    ...names.map((name) => ['SET', name, 'v']),
    ['SADD', 'expires', ...names],
    ['SADD', 'deleted', ...names],
  ]);
  await eventually(async () => expect(Math.min(...(await recordsOfEachMember()))).toBeGreaterThan(3 * names.length));
  await client.pipeline([...[...names, 'expires'].map((name) => ['PEXPIRE', name, 50]), ['DEL', 'deleted']]);
  // What stays is the cluster's own state.
  await eventually(async () => expect(Math.max(...(await recordsOfEachMember()))).toBeLessThan(10));
});

test('a SCAN misses no key when the leader is killed halfway', async () => {
  const client = await (await cluster.followers())[0].connect();
  await client.pipeline(names.map((name) => ['SET', name, 'v']));
  const found = new Set<string>();
  let cursor = '0';
  for (let calls = 0; calls === 0 || cursor !== '0'; calls++) {
    if (calls === 15) await (await cluster.leader()).kill();
    const [next, keys] = (await eventually(() => client.call('SCAN', cursor, 'COUNT', 50))) as [string, string[]];
    for (const key of keys) found.add(key);
    cursor = next;
  }
  expect(names.filter((name) => !found.has(name))).toEqual([]);
});
