import { beforeAll, expect, test } from 'vitest';
import { LuaModule } from '../../server/scripting/lua-module.ts';
import { type Machine, PEER_PORT } from '../simulation/machine.ts';
import { scenario } from './scenario.ts';

beforeAll(() => LuaModule.load());

const addressOf = ({ name }: Machine) => `${name}:${PEER_PORT}`;
const sizesSeenBy = (machine: Machine) => machine.server!.status().shards.map(({ members }) => members.length);

test('a blank member serves no data, and never starts a cluster by itself', () =>
  scenario(async (world, _a, _b, _c, spare) => {
    const server = await world.started(spare);
    await world.wait(5000);
    expect(server.status()).toMatchObject({ state: 'blank', clusterId: null, ready: false, shards: [] });
    expect(await world.ask(spare, 'PING')).toBe('PONG');
    expect(await world.ask(spare, 'SET', 'k', 1)).toMatch(/^TRYAGAIN this member is blank/);
  }));

test('each command can be repeated, on any member', () =>
  scenario(async (world, a, b, c, spare) => {
    await world.started(spare);
    const { clusterId } = a.server!.status();
    for (const via of [b, c]) expect(await world.ask(via, 'FIRKIN', 'INIT')).toBe('OK');
    for (const via of [b, spare])
      expect(await world.ask(via, 'FIRKIN', 'MEMBER', 'ADD', addressOf(spare))).toBe(spare.id);
    for (const via of [b, c]) expect(await world.ask(via, 'FIRKIN', 'MEMBER', 'PROMOTE', spare.id!)).toBe('OK');
    for (const via of [a, c]) expect(await world.ask(via, 'FIRKIN', 'TRANSFER', b.id!)).toBe('OK');
    for (const via of [a, c]) expect(await world.ask(via, 'FIRKIN', 'MEMBER', 'REMOVE', spare.id!)).toBe('OK');
    expect([b.server!.status().clusterId, sizesSeenBy(b)]).toEqual([clusterId, [3, 3]]);
  }));

test('a member of another cluster is not taken over', () =>
  scenario(async (world, a, _b, _c, spare) => {
    await world.started(spare);
    await world.ask(spare, 'FIRKIN', 'INIT');
    await world.ask(spare, 'SET', 'own', 1);
    expect(await world.ask(a, 'FIRKIN', 'MEMBER', 'ADD', addressOf(spare))).toMatch(/^ERR .* belongs to cluster /);
    expect([await world.ask(spare, 'GET', 'own'), sizesSeenBy(a)]).toEqual(['1', [3, 3]]);
  }));

test('an empty disk is a new member, which joins only once the old one is removed', () =>
  scenario(async (world, a, _b, c) => {
    await world.ask(a, 'SET', 'k', 1);
    const oldId = c.id!;
    c.wipe(10);
    await world.wait(3000);
    expect(c.server!.status().state).toBe('blank');
    expect(await world.ask(a, 'FIRKIN', 'MEMBER', 'ADD', addressOf(c))).toMatch(/^ERR .*remove it first/);
    expect(await world.ask(a, 'FIRKIN', 'MEMBER', 'REMOVE', oldId)).toBe('OK');
    expect(await world.ask(a, 'FIRKIN', 'MEMBER', 'ADD', addressOf(c))).toBe(c.id);
    expect(await world.call(c.name, ['READONLY'], ['GET', 'k'])).toBe('1');
  }));

test('a removal that would leave no live quorum is refused, and names who is silent', () =>
  scenario(async (world, a, b, c) => {
    c.kill(60_000);
    await world.wait(2000);
    expect(await world.ask(a, 'FIRKIN', 'MEMBER', 'REMOVE', b.id!)).toMatch(
      new RegExp(`^ERR .*no live quorum.*${c.id}`),
    );
    expect(await world.ask(a, 'FIRKIN', 'MEMBER', 'REMOVE', a.id!)).toMatch(/^ERR .*no live quorum/);
    expect(await world.ask(a, 'SET', 'k', 1)).toBe('OK');
  }));

test('a member that was removed while it was down learns of it, stops serving, and cannot return', () =>
  scenario(async (world, a, _b, c) => {
    c.kill(2000);
    expect(await world.ask(a, 'FIRKIN', 'MEMBER', 'REMOVE', c.id!)).toBe('OK');
    const { term } = a.server!.status().shards[0];
    await world.wait(15_000);
    expect(c.server!.status()).toMatchObject({ state: 'removed', ready: false });
    expect(await world.ask(c, 'GET', 'k')).toMatch(/^ERR this member has been removed/);
    expect(await world.ask(a, 'FIRKIN', 'MEMBER', 'ADD', addressOf(c))).toMatch(/^ERR .* was removed/);
    expect(a.server!.status().shards[0].term).toBe(term);
  }));

test('a member that has left one shard still serves its keys, and can join it again', () =>
  scenario(async (world, a, b, c) => {
    expect(await world.ask(b, 'FIRKIN', 'MEMBER', 'REMOVE', c.id!, 'SHARD', 1)).toBe('OK');
    expect(await world.ask(b, 'FIRKIN', 'TRANSFER', b.id!, 'SHARD', 1)).toBe('OK');
    expect(sizesSeenBy(b)).toEqual([3, 2]);
    await world.wait(200);
    expect(await world.ask(c, 'MSET', 'a', 1, 'b', 2)).toBe('OK');
    expect([await world.ask(c, 'GET', 'a'), await world.ask(c, 'GET', 'b')]).toEqual(['1', '2']);
    expect(await world.ask(a, 'FIRKIN', 'MEMBER', 'ADD', addressOf(c), 'SHARD', 1)).toBe(c.id);
    await world.wait(200);
    expect(await world.call(c.name, ['READONLY'], ['MGET', 'a', 'b'])).toEqual(['1', '2']);
    expect(sizesSeenBy(c)).toEqual([3, 3]);
  }));

test('a mistake in a command is named', () =>
  scenario(async (world, a) => {
    expect(await world.ask(a, 'FIRKIN', 'MEMBER', 'ADD', 'nowhere')).toBe("ERR 'nowhere' is not of the form host:port");
    expect(await world.ask(a, 'FIRKIN', 'MEMBER', 'ADD', 'd:1')).toMatch(/^ERR cannot add d:1: /);
    expect(await world.ask(a, 'FIRKIN', 'TRANSFER', 'b')).toMatch(/^ERR 'b' is not a member's ID/);
    expect(await world.ask(a, 'FIRKIN', 'TRANSFER', '0'.repeat(16))).toMatch(/^ERR 0+ is not a member of shard/);
    expect(await world.ask(a, 'FIRKIN', 'COMPACT', 'SHARD', 2)).toBe("ERR there is no shard '2': they are 0 to 1");
  }));
