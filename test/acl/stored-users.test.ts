/** Users in a simulated cluster, where a partition of many seconds costs no time. */
import { beforeAll, expect, test } from 'vitest';
import { hashPassword } from '../../server/acl/passwords.ts';
import { newUser } from '../../server/acl/rules.ts';
import { deleteUser, listUsers, writeUser } from '../../server/acl/user-records.ts';
import { NEVER, VALUE_KIND } from '../../server/bitcask/records.ts';
import { KIB, MAX_ALL_USERS_BYTES, MAX_USERS } from '../../server/host/limits.ts';
import { USERS_SPACE } from '../../server/keyspace/layout.ts';
import { LuaModule } from '../../server/scripting/lua-module.ts';
import { type Scenario, scenario } from '../cluster/scenario.ts';
import type { Command } from '../simulation/client.ts';
import { type Machine, PEER_PORT } from '../simulation/machine.ts';

const SHOP = ['ACL', 'SETUSER', 'shop', 'on', '>sesame', '~shop:*', '+@all'];
const LOG_IN = ['AUTH', 'shop', 'sesame'];

beforeAll(() => LuaModule.load());

function open(world: Scenario, machine: Machine) {
  const connection = world.connect(machine.name);
  const ask = async (...command: Command) => {
    const reply = await connection.send([command], 10_000)[0];
    return reply instanceof Error ? reply.message : reply;
  };
  return { connection, ask };
}

const isolate = (world: Scenario, { name }: Machine) =>
  world.network.block(
    (from, to) => [from, to].every((host) => isMember(world, host)) && (from === name) !== (to === name),
  );

const isMember = (world: Scenario, host: string) => world.machines.some(({ name }) => name === host);

const logsIn = (world: Scenario, machine: Machine) =>
  world.eventually('the user can log in', async () => (await world.ask(machine, ...LOG_IN)) === 'OK');

const fileOf = (password: string) => ({ value: [hashPassword(Buffer.from(password))] });

test('each change holds on every member once it is answered', () =>
  scenario(async (world, a, b, c) => {
    expect(await world.ask(b, ...SHOP)).toBe('OK');
    const clients = [c, a, b].map((machine) => open(world, machine));
    for (const { ask } of clients) expect(await ask(...LOG_IN)).toBe('OK');
    for (const [round, author] of [a, b, c, a].entries()) {
      expect(await world.ask(author, 'ACL', 'SETUSER', 'shop', round % 2 ? '+ping' : '-ping')).toBe('OK');
      const replies = await Promise.all(clients.map(({ ask }) => ask('PING')));
      for (const reply of replies) expect(reply).toMatch(round % 2 ? /^PONG/ : /^NOPERM/);
    }
  }));

test('users outlast FLUSHALL, the loss of the leader and a power cut, and no disk has a password', () =>
  scenario(async (world, a, b, c) => {
    await world.ask(a, ...SHOP);
    await world.ask(a, 'FLUSHALL');
    a.kill(3000);
    await logsIn(world, b);
    await world.wait(3000);
    for (const machine of [a, b, c]) machine.cutPower(100);
    for (const machine of [a, b, c]) {
      await logsIn(world, machine);
      const stored = Buffer.concat(machine.disk.paths().map((path) => machine.disk.contents(path)));
      expect([stored.includes('shop:*'), stored.includes('sesame')]).toEqual([true, false]);
    }
  }));

test('a member that got its replica by a snapshot serves the users as leader', () =>
  scenario(
    async (world, a, _b, _c, spare) => {
      await world.ask(a, ...SHOP);
      await world.fill(a, 100);
      await world.started(spare);
      await world.ask(a, 'FIRKIN', 'MEMBER', 'ADD', `${spare.name}:${PEER_PORT}`);
      await world.eventually('it leads', async () => (await world.ask(a, 'FIRKIN', 'TRANSFER', spare.id!)) === 'OK');
      expect(spare.member!.snapshotReceiver.counters.installed).toBeGreaterThan(0);
      await logsIn(world, spare);
    },
    { shards: 1, walFileBytes: 2 * KIB, segmentBytes: 4 * KIB },
  ));

test.each(['leader', 'follower'])('a %s that is cut off takes no login, and soon logs its users out', (role) =>
  scenario(async (world, a, b, c) => {
    const lone = role === 'leader' ? a : c;
    await world.ask(a, ...SHOP);
    const [user, other] = [open(world, lone), open(world, lone)];
    expect([await user.ask(...LOG_IN), await other.ask('PING')]).toEqual(['OK', 'PONG']);
    isolate(world, lone);
    expect(await world.ask(lone, ...LOG_IN)).toMatch(/^TRYAGAIN/);
    await world.eventually('the password changes', async () => {
      return (await world.ask(b, 'ACL', 'SETUSER', 'shop', 'resetpass', '>new')) === 'OK';
    });
    expect(user.connection.closed).toBe(false);
    await world.wait(10_000);
    expect([user.connection.closed, await other.ask('PING')]).toEqual([true, 'PONG']);

    world.network.block();
    await world.eventually('the new password works', async () => {
      expect(await world.ask(lone, ...LOG_IN)).not.toBe('OK');
      return (await world.ask(lone, 'AUTH', 'shop', 'new')) === 'OK';
    });
  }),
);

test('a member that restarts with a deleted user in its replica never lets it in', () =>
  scenario(async (world, a, _b, c) => {
    await world.ask(a, ...SHOP);
    await logsIn(world, c);
    isolate(world, c);
    c.kill(100);
    expect(await world.ask(a, 'ACL', 'DELUSER', 'shop')).toBe(1);
    await world.started(c);
    expect(await world.ask(c, ...LOG_IN)).toMatch(/^TRYAGAIN/);
    world.network.block();
    await world.eventually('it knows', async () => {
      const reply = await world.ask(c, ...LOG_IN);
      expect(reply).not.toBe('OK');
      return String(reply).startsWith('WRONGPASS');
    });
  }));

test('a member that missed a deletion closes the connections, though the name has been taken again', () =>
  scenario(async (world, a, _b, c) => {
    await world.ask(a, ...SHOP);
    const user = open(world, c);
    await user.ask(...LOG_IN);
    isolate(world, c);
    await world.ask(a, 'ACL', 'DELUSER', 'shop');
    await world.ask(a, ...SHOP);
    expect(user.connection.closed).toBe(false);
    world.network.block();
    await world.wait(3000);
    expect(user.connection.closed).toBe(true);
  }));

test('an election logs nobody out', () =>
  scenario(async (world, a, b) => {
    await world.ask(a, ...SHOP);
    const user = open(world, b);
    await user.ask(...LOG_IN);
    a.kill(60_000);
    await world.wait(12_000);
    expect(await user.ask('SET', 'shop:1', 'a')).toBe('OK');
  }));

test('the built-in users log in without a quorum', () =>
  scenario(async (world, a, b, c) => {
    a.settings = { passwords: { default: fileOf('app'), admin: fileOf('root') } };
    for (const machine of [a, b, c]) machine.kill(60_000);
    await world.started(a);
    expect(await world.call(a.name, ['AUTH', 'app'], ['PING'])).toBe('PONG');
    expect(await world.call(a.name, ['AUTH', 'admin', 'root'], ['FIRKIN', 'STATUS'])).toContain('"ready":false');
  }));

test.each([
  ['no password', {}, /^DENIED/],
  ['only an admin password', { admin: fileOf('root') }, /^DENIED/],
  ['a password', { default: fileOf('app') }, /^OK/],
])('in protected mode, what a client off loopback gets with stored users and %s', (_, passwords, reply) =>
  scenario(async (world, a, b) => {
    await world.ask(a, ...SHOP);
    b.settings = { protectedMode: true, passwords };
    b.kill(0);
    await world.started(b);
    await world.wait(1000);
    expect(await world.ask(b, ...LOG_IN)).toMatch(reply);
  }),
);

test('a user is stored as docs/formats/users.md says', () =>
  scenario(async (world, a) => {
    const hash = 'a'.repeat(64);
    await world.ask(a, 'ACL', 'SETUSER', 'shop', 'on', `#${hash}`, '%R~shop:*', '&*', '+@READ', '-keys', '(~* +get)');
    const [[name, text]] = a.member!.set.shards[0].readBlocking(listUsers);
    expect([name, JSON.parse(text)]).toEqual([
      'shop',
      {
        id: expect.stringMatching(/^[0-9a-f]{16}$/),
        enabled: true,
        noPassword: false,
        hashes: [hash],
        selectors: [
          {
            commands: ['-@all', '+@read', '-keys'],
            keys: [{ pattern: 'shop:*', read: true, write: false }],
            channels: 'all',
          },
          { commands: ['-@all', '+get'], keys: 'all', channels: [] },
        ],
      },
    ]);
  }));

test.each([
  [MAX_USERS, 0, `a cluster may have ${MAX_USERS} users`],
  [Math.floor(MAX_ALL_USERS_BYTES / 60_000), 60_000, `all users may take ${MAX_ALL_USERS_BYTES} bytes`],
])('to %i users of %i bytes none is added, but one can be changed or replaced', (count, sizeBytes, error) =>
  scenario(async (_world, a) => {
    const { store } = a.member!.set.shards[0];
    const nameOf = (at: number) => Buffer.from(String(at));
    const write = (at: number) => writeUser(store, nameOf(at), newUser('x'.repeat(sizeBytes)));
    for (let at = 0; at < count; at++) store.put(USERS_SPACE, nameOf(at), VALUE_KIND, Buffer.alloc(sizeBytes), NEVER);
    expect(() => write(count)).toThrow(error);
    write(0);
    deleteUser(store, nameOf(1));
    write(count);
    expect(listUsers(store).length).toBe(count);
  }),
);
