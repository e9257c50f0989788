import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { cleanUp } from '../../support/clean-up.ts';
import { eventually } from '../../support/eventually.ts';
import { type FirkinCluster, startCluster } from '../../support/firkin-cluster.ts';
import { type Argument, callOnce, type Decoded, decodeReply, type RawClient } from '../../support/raw-client.ts';
import { failOver, insist, keyOn, lead, place, PLACEMENTS, SHARDS } from './placement.ts';

let cluster: FirkinCluster;
beforeAll(async () => void (cluster = await startCluster()));
afterAll(cleanUp);

const call = (member: number, ...args: Argument[]) => insist(() => callOnce(cluster.ports[member], ...args));
const connect = (member: number) => cluster.members[member % 3].connect();

async function exec(client: RawClient, ...commands: Argument[][]): Promise<Decoded> {
  const reply = decodeReply((await client.pipeline([['MULTI'], ...commands, ['EXEC']])).at(-1)!);
  if (reply instanceof Error) throw reply;
  return reply;
}

describe.each(PLACEMENTS)('with leaders %s', (placement) => {
  beforeAll(() => place(cluster, placement));

  test('no reader sees half of a transaction', async () => {
    const keys = SHARDS.map(keyOn);
    const writers = [0, 1, 2].map(async (member) => {
      const client = await connect(member);
      for (let i = 0; i < 15; i++) {
        const counts = await insist(() => exec(client, ...keys.map((key) => ['INCR', key])));
        expect(new Set(counts as number[]).size).toBe(1);
        expect(new Set((await call((member + 1) % 3, 'MGET', ...keys)) as string[]).size).toBe(1);
      }
    });
    await Promise.all(writers);
    expect(await call(1, 'MGET', ...keys)).toEqual(keys.map(() => '45'));
  });

  test('WATCH loses no update among clients of every member', async () => {
    const [source, target] = [keyOn(1), keyOn(2)];
    const clients = [0, 1, 2].map(async (member) => {
      const client = await connect(member);
      for (let done = 0; done < 8;) {
        const result = await insist(async () => {
          await client.call('WATCH', source, target);
          const [taken, given] = ((await client.call('MGET', source, target)) as string[]).map(Number);
          return exec(client, ['SET', source, taken - 1], ['SET', target, given + 1]);
        });
        if (result !== null) done++;
      }
    });
    await Promise.all(clients);
    expect(await call(0, 'MGET', source, target)).toEqual(['-24', '24']);
  });

  test('a watch on a shard that the transaction does not write still guards it', async () => {
    for (const member of [0, 1, 2]) {
      const [watched, written, client] = [keyOn(1), keyOn(2), await connect(member)];
      await insist(() => client.call('WATCH', watched));
      await call((member + 1) % 3, 'SET', watched, 'changed');
      expect(await exec(client, ['SET', written, 1])).toBe(null);
      expect(await call(member, 'EXISTS', written)).toBe(0);
    }
  });

  test('a command across shards is not starved by a hot key, nor the key by such commands', async () => {
    const [hot, cold] = [keyOn(1), keyOn(2)];
    // Each side keeps up the pressure until the other, too, has had all its turns.
    const counts = { narrow: 0, wide: 0 };
    const press = async (member: number, side: keyof typeof counts) => {
      const client = await connect(member);
      while (counts.narrow < 200 || counts.wide < 30) {
        if (side === 'narrow') await insist(() => client.call('INCR', hot));
        else await insist(() => exec(client, ['INCR', cold], ['INCR', hot]));
        counts[side]++;
      }
    };
    await Promise.all(Array.from({ length: 15 }, (_, i) => press(i, i < 12 ? 'narrow' : 'wide')));
    expect(await call(0, 'MGET', hot, cold)).toEqual([counts.narrow + counts.wide, counts.wide].map(String));
  });
});

describe('a change of leader never makes a watch miss a change', () => {
  /** The key is changed and changed back, so that only the watch can tell. */
  async function expectBroken(watcher: number, disturb: (change: () => Promise<void>) => Promise<unknown>) {
    await place(cluster, 'packed');
    const [key, client] = [keyOn(3), await connect(watcher)];
    await call(2, 'SET', key, 'same');
    await insist(() => client.call('WATCH', key));
    await disturb(async () => {
      for (const value of ['other', 'same']) await call(2, 'SET', key, value);
    });
    // A member that has not yet heard of its successor runs the transaction, and then cannot commit it.
    expect([null, 'TRYAGAIN']).toContain(await exec(client, ['SET', key, 'mine']).catch((error) => error.code));
    expect(await call(2, 'GET', key)).toBe('same');
  }

  test.each([0, 1])('made before a transfer, for a client of member %i', (watcher) =>
    expectBroken(watcher, (change) => change().then(() => lead(cluster.members[1]))),
  );

  test.each([0, 1])('made under another leader, for a client of member %i', (watcher) =>
    expectBroken(watcher, async (change) => {
      await lead(cluster.members[2]);
      await change();
      await lead(cluster.members[0]);
    }),
  );

  test('made before the leader is killed', () =>
    expectBroken(1, (change) => change().then(() => failOver(cluster, cluster.members[0]))));

  test('made while the member of the watcher, and the leader, was frozen', () =>
    expectBroken(0, async (change) => {
      cluster.members[0].pause();
      await eventually(async () => (await cluster.leader(3)) !== cluster.members[0]);
      await change();
      cluster.members[0].resume();
    }));
});

test.each(['killed', 'frozen'])("the locks of a coordinator that is %s go within a command's wait", async (fate) => {
  // The third member leads nothing, so nothing but the end of its locks can free the keys.
  const [first, second, coordinator] = cluster.members;
  for (const shard of SHARDS) await lead(shard === 0 ? first : second, shard);
  const keys = [keyOn(0), keyOn(1)];
  let acknowledged = 0;
  const stop = new AbortController();
  // With this many in a queue for the same keys, one holds the locks at any moment.
  for (let i = 0; i < 6; i++) {
    const client = await coordinator.connect();
    stop.signal.addEventListener('abort', () => client.close());
    void (async () => {
      for (; ; acknowledged++) await insist(() => exec(client, ...keys.map((key) => ['INCR', key])));
    })().catch(() => {});
  }
  await eventually(() => acknowledged >= 10);
  if (fate === 'killed') await coordinator.kill();
  else coordinator.pause();

  // A lock that stayed for 5 s would make this fail with TRYAGAIN.
  const counts = (await exec(await first.connect(), ...keys.map((key) => ['INCR', key]))) as number[];
  expect(counts[0]).toBe(counts[1]);
  expect(counts[0]).toBeGreaterThan(acknowledged);

  stop.abort();
  if (fate === 'killed') await coordinator.start();
  else coordinator.resume();
  await cluster.settled();
  expect(new Set((await call(2, 'MGET', ...keys)) as string[]).size).toBe(1);
});
