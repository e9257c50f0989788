/** The limits of docs/limits.md, at the least memory that a member may have. */
import { once } from 'node:events';
import net from 'node:net';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { hashPassword } from '../../server/acl/passwords.ts';
import { KIB, MAX_ARGUMENTS, MIB } from '../../server/host/limits.ts';
import { LuaModule } from '../../server/scripting/lua-module.ts';
import { scenario } from '../cluster/scenario.ts';
import { CLIENT_PORT } from '../simulation/machine.ts';
import { SimulatedProcess } from '../simulation/process.ts';
import { cleanUp } from '../support/clean-up.ts';
import { eventually } from '../support/eventually.ts';
import { type FirkinMember, startFirkin } from '../support/firkin-member.ts';
import { type Argument, callOnce, encodeRequest } from '../support/raw-client.ts';

const HINT = '; a larger max-memory-bytes raises the limit';
const LARGEST = Buffer.alloc(4 * MIB, 'v');
const times = <T>(count: number, make: (at: number) => T) => Array.from({ length: count }, (_, at) => make(at));
const longName = (at: number) => String(at).padEnd(60 * KIB, 'k');

describe('with 256 MiB', () => {
  let member: FirkinMember;
  beforeAll(async () => void (member = await startFirkin({ settings: { 'max-memory-bytes': '256MiB' } })));
  afterAll(cleanUp);

  test('the largest key can hold the largest value', async () => {
    const key = Buffer.alloc(64 * KIB, 'k');
    expect(await callOnce(member.port, 'SET', key, LARGEST)).toBe('OK');
    expect(await callOnce(member.port, 'COPY', key, 'large')).toBe(1);
    expect((await callOnce(member.port, 'GET', key)) === String(LARGEST)).toBe(true);
  });

  test.each<[string, Argument[], string]>([
    ['a key', ['SET', Buffer.alloc(64 * KIB + 1), 1], 'a key may have 65536 bytes'],
    ['an argument', ['SET', 'no', Buffer.alloc(4 * MIB + 1)], `an argument may have 4194304 bytes${HINT}`],
    ['a request', ['MSET', 'no', LARGEST, 'nor', LARGEST], `a request may take 8388608 bytes${HINT}`],
    ['a string', ['SETRANGE', 'no', 512 * MIB, 'x'], 'string exceeds maximum allowed size (proto-max-bulk-len)'],
    ['a reply', ['MGET', ...times(5, () => 'large')], `the reply would exceed the limit of 16777216 bytes${HINT}`],
    [
      'a write',
      ['EVAL', "for n = 1, 3 do redis.pcall('COPY', 'large', 'no', 'REPLACE') end", 0],
      `the command would write more than 8388608 bytes${HINT}`,
    ],
  ])('%s that is too large gets an error and has no effect, and the connection goes on', async (_, command, error) => {
    const replies = await (await member.connect()).pipeline([command, ['EXISTS', 'no']]);
    expect(replies.map(String)).toEqual([`-ERR ${error}\r\n`, ':0\r\n']);
  });

  test('so does a request of too many arguments', async () => {
    const client = await member.connect();
    client.write(`*${MAX_ARGUMENTS + 1}\r\n${'$0\r\n\r\n'.repeat(MAX_ARGUMENTS + 1)}`);
    expect(String(await client.nextReply())).toBe('-ERR a request may have 1048576 arguments\r\n');
    expect(await client.call('PING')).toBe('PONG');
  });

  test('a MULTI that is too large, or holds a request that is, runs nothing', async () => {
    const client = await member.connect();
    for (const last of [LARGEST, Buffer.alloc(5 * MIB)]) {
      const replies = await client.pipeline([['MULTI'], ['SET', 'no', LARGEST], ['SET', 'no', last], ['EXEC']]);
      expect(String(replies[2])).toMatch(/^-ERR (a transaction may take 8388608|an argument may have)/);
      expect(String(replies[3])).toMatch(/^-EXECABORT/);
    }
    expect(await client.call('EXISTS', 'no')).toBe(0);
  });

  test.each(['WATCH', 'SUBSCRIBE'])('%s of too much gets an error', async (command) => {
    const client = await member.connect();
    await expect(client.call(command, ...times(80, longName))).rejects.toThrow(`may take 8388608 bytes${HINT}`);
    expect(await client.call('PING')).toBe('PONG');
  });

  test('an inline request that is too long closes its connection', async () => {
    const client = await member.connect();
    client.write('x'.repeat(64 * KIB + 1));
    expect(String(await client.nextReply())).toBe('-ERR Protocol error: too big inline request\r\n');
    await client.closed;
  });

  test('a deep pipeline waits while its replies are not read, and others are served', async () => {
    const depth = 1000;
    const socket = net.connect(member.port, '127.0.0.1').pause();
    const round = [
      ['INCR', 'depth'],
      ['GETRANGE', 'large', 1, 50_000],
    ].map(encodeRequest);
    socket.end(Buffer.concat(times(depth, () => round).flat()));
    const progress = async () => Number(await callOnce(member.port, 'GET', 'depth'));
    let before = 0;
    await eventually(async () => before === (before = await progress()) && before > 0, { intervalMs: 200 });
    expect(before).toBeLessThan(depth / 2);
    await once(socket.resume(), 'end');
    expect(await progress()).toBe(depth);
  });
});

describe('in a simulation', () => {
  beforeAll(() => LuaModule.load());

  test('a client that has not logged in may send little, and not for long', () =>
    scenario(
      async (world, _, machine) => {
        machine.settings = { passwords: { default: { value: [hashPassword(Buffer.from('secret'))] } } };
        await world.started(machine);
        const many = times(10, () => 'x');
        expect(await world.ask(machine, 'AUTH', ...many)).toBe('ERR Protocol error: unauthenticated multibulk length');
        const long = 'x'.repeat(16 * KIB + 1);
        expect(await world.ask(machine, 'AUTH', long)).toBe('ERR Protocol error: unauthenticated bulk length');

        const known = world.connect(machine.name);
        await known.send([['AUTH', 'secret']], 1000)[0];
        let heard = '';
        const stranger = world.network.attach(new SimulatedProcess('stranger', world.clock));
        const events = { onDrain() {}, onEnd() {}, onClose() {} };
        stranger.connect(machine.name, CLIENT_PORT).start({ ...events, onData: (chunk) => (heard += chunk) });
        await world.wait(29_000);
        expect(machine.server!.services.sessions.size).toBe(2);
        await world.wait(3000);
        expect(heard).toBe('-NOAUTH Authentication required within 30 seconds.\r\n');
        expect([machine.server!.services.sessions.size, known.closed]).toEqual([1, false]);
      },
      { voters: 1 },
    ));

  test('when the keys fill the smallest voter, new ones get -OOM, the rest is served, and none is evicted', () =>
    scenario(
      async (world, leader, small) => {
        // This leaves it 2 MiB for keys.
        small.settings = { maxMemoryBytes: 256 * MIB, cacheBytes: 54 * MIB };
        small.kill(0);
        await world.eventually('the leader knows', () => leader.member!.keyRoom.limitBytes === 2 * MIB);
        const name = (at: number) => String(at).padEnd(20 * KIB, 'k');
        let count = 0;
        while (count < 200 && (await world.ask(leader, 'SET', name(count), count)) === 'OK') count++;
        expect(count).toBeGreaterThan(50);

        for (const machine of [leader, small]) {
          const refusal = "OOM command not allowed when used memory > 'maxmemory'.";
          expect(await world.ask(machine, 'SET', name(count), count)).toBe(refusal);
          expect(await world.ask(machine, 'SADD', 'set', name(count))).toBe(refusal);
          expect(await world.ask(machine, 'SET', name(1), 'changed')).toBe('OK');
          expect(await world.ask(machine, 'GET', name(0))).toBe('0');
          expect(await world.ask(machine, 'DBSIZE')).toBe(count);
        }
        expect(await world.ask(small, 'DEL', name(0), name(1))).toBe(2);
        expect(await world.ask(small, 'SET', name(count), count)).toBe('OK');
      },
      { networkLatencyMs: 0.01, diskLatencyMs: 0.2, walFileBytes: MIB, segmentBytes: MIB },
    ));
});
