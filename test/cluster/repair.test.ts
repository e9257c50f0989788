import { beforeAll, expect, test } from 'vitest';
import type { ShardDigest } from '../../server/admin/digest.ts';
import { VALUE_KIND } from '../../server/bitcask/records.ts';
import { KIB } from '../../server/host/limits.ts';
import { LuaModule } from '../../server/scripting/lua-module.ts';
import { type Machine, PEER_PORT } from '../simulation/machine.ts';
import { type Scenario, scenario, valueOf } from './scenario.ts';

/** No cache, so that each read goes to the disk, and a log so short that a newcomer needs a snapshot. */
const SMALL = { shards: 1, valueCacheBytes: 0, walFileBytes: 2 * KIB, segmentBytes: 4 * KIB };

beforeAll(() => LuaModule.load());

async function digestOf(world: Scenario, machine: Machine): Promise<ShardDigest> {
  return JSON.parse((await world.ask(machine, 'FIRKIN', 'DIGEST')) as string)[0];
}

/** Damages the byte that lies `offset` after `text` in a file whose path matches. */
async function damage(world: Scenario, machine: Machine, paths: RegExp, text: string, offset: number) {
  await world.wait(200);
  await machine.member!.set.shards[0].store.checkpoint();
  world.nemesis.victim = machine;
  const { disk } = machine;
  const path = disk.paths().find((each) => paths.test(each) && disk.contents(each).includes(text))!;
  disk.corrupt(path, disk.contents(path).indexOf(text) + offset);
}

const damageKey7 = (world: Scenario, machine: Machine) => damage(world, machine, /\.seg$/, valueOf(7), 100);

const repaired = (world: Scenario, machine: Machine) =>
  world.eventually('it has a new copy', () => machine.member!.snapshotReceiver.counters.installed > 0);

test('a leader that reads a damaged record returns none of it, hands over, and fetches the shard', () =>
  scenario(async (world, a) => {
    await world.fill(a, 50);
    await damageKey7(world, a);
    expect(await world.ask(a, 'GET', 'key7')).toMatch(/^ERR damaged record/);
    await repaired(world, a);
    expect(await world.call(a.name, ['READONLY'], ['GET', 'key7'])).toBe(valueOf(7));
  }, SMALL));

test('the scrub finds damage that nobody reads, and the member mends it', () =>
  scenario(async (world, a, b) => {
    await world.fill(a, 50);
    await damageKey7(world, b);
    await repaired(world, b);
    expect(await world.call(b.name, ['READONLY'], ['GET', 'key7'])).toBe(valueOf(7));
    expect((await digestOf(world, a)).match).toBe(true);
  }, SMALL));

test('a member that starts with a damaged slot table fetches the shard', () =>
  scenario(async (world, a, b) => {
    await world.fill(a, 50);
    await damage(world, b, /\.seg$/, 'slots', 6);
    b.kill(10);
    await world.wait(100);
    await repaired(world, b);
    expect(await world.call(b.name, ['READONLY'], ['GET', 'key7'])).toBe(valueOf(7));
  }, SMALL));

test('a founder that loses its store, and the entries that added the others, fetches the shard', () =>
  scenario(
    async (world, a) => {
      await world.fill(a, 10);
      await damage(world, a, /\.wal$/, 'slots', 6);
      await damage(world, a, /manifest$/, 'FIRKN', 0);
      a.kill(10);
      await world.wait(100);
      await world.eventually('it has caught up', () => a.server?.status().ready ?? false);
      expect(await world.call(a.name, ['READONLY'], ['GET', 'key7'])).toBe(valueOf(7));
    },
    { ...SMALL, walFileBytes: 64 * KIB },
  ));

test('a member that is alone reports a damaged record, and serves the rest', () =>
  scenario(
    async (world, a) => {
      await world.fill(a, 50);
      await damageKey7(world, a);
      expect(await world.ask(a, 'GET', 'key7')).toMatch(/^ERR damaged record/);
      await world.wait(5000);
      expect(await world.ask(a, 'GET', 'key8')).toBe(valueOf(8));
      expect(await world.call(a.name, ['SET', 'key7', 'new'], ['GET', 'key7'])).toBe('new');
    },
    { ...SMALL, voters: 1 },
  ));

test('a replica that has diverged is named by its digest, and logged as an error', () =>
  scenario(async (world, a, b, c) => {
    await world.fill(a, 5);
    const { store } = c.member!.set.shards[0];
    const apply = store.apply.bind(store);
    store.apply = (index, term, records) => {
      store.apply = apply;
      store.put(1, Buffer.from('planted'), VALUE_KIND, Buffer.alloc(0), 0);
      const planted = store.recordsSince(0);
      store.rollbackTo(0);
      apply(index, term, Buffer.concat([records, planted]));
    };
    await world.fill(a, 5);
    const { match, members } = await digestOf(world, b);
    expect([match, members.filter(({ digest }) => digest !== members[0].digest).map(({ id }) => id)]).toEqual([
      false,
      [c.id],
    ]);
    expect(String(world.complaints.pop())).toContain('REPLICAS OF A SHARD DIFFER');
  }, SMALL));

test.each(['sender', 'receiver'])('a snapshot whose %s is killed half way is sent again, under writes', (killed) =>
  scenario(async (world, a, b, _c, spare) => {
    await world.fill(a, 400);
    await world.wait(500);
    await world.started(spare);
    await world.ask(a, 'FIRKIN', 'MEMBER', 'ADD', `${spare.name}:${PEER_PORT}`, 'PROMOTABLE');
    await world.eventually(
      'a part has arrived',
      () => (spare.server!.status().shards[0].snapshot?.receivedBytes ?? 0) > 0,
    );
    (killed === 'sender' ? a : spare).cutPower(300);
    await world.fill(b, 60);
    await world.eventually(
      'it votes',
      async () => (await world.ask(b, 'FIRKIN', 'MEMBER', 'PROMOTE', spare.id!)) === 'OK',
    );
    const { members } = await digestOf(world, b);
    expect(members.map(({ digest }) => digest)).toEqual(Array(4).fill(members[0].digest));
    expect(await world.call(spare.name, ['READONLY'], ['GET', 'key399'])).toBe(valueOf(399));
    expect(spare.disk.paths().filter((path) => /incoming|installing/.test(path))).toEqual([]);
  }, SMALL),
);

test('a snapshot that is damaged while it is sent is not installed, and its sender is repaired', () =>
  scenario(async (world, a, _b, _c, spare) => {
    await world.fill(a, 400);
    await world.wait(500);
    await world.started(spare);
    await world.ask(a, 'FIRKIN', 'MEMBER', 'ADD', `${spare.name}:${PEER_PORT}`, 'PROMOTABLE');
    await world.eventually('the transfer has begun', () => a.member!.snapshotSender.current !== undefined);
    world.nemesis.victim = a;
    const text = valueOf(399);
    const path = a.disk.paths().find((each) => /outgoing.*\.seg$/.test(each) && a.disk.contents(each).includes(text))!;
    a.disk.corrupt(path, a.disk.contents(path).indexOf(text) + 100);

    await repaired(world, a);
    await repaired(world, spare);
    expect(spare.member!.snapshotReceiver.counters.installed).toBe(1);
    expect(await world.call(spare.name, ['READONLY'], ['GET', 'key399'])).toBe(text);
  }, SMALL));
