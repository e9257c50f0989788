/** Real processes in cgroups of 256 MiB. Each crowd of clients offers more than that, so without a bound they are killed. */
import { once } from 'node:events';
import net from 'node:net';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { MIB } from '../../server/host/limits.ts';
import { cleanUp } from '../support/clean-up.ts';
import { eventually } from '../support/eventually.ts';
import { FirkinCluster } from '../support/firkin-cluster.ts';
import { type FirkinMember, startFirkin } from '../support/firkin-member.ts';
import { infoNumbers } from '../support/info.ts';
import { memoryCap } from '../support/memory-cap.ts';
import { type Argument, callOnce, encodeRequest } from '../support/raw-client.ts';

const CAP_BYTES = 256 * MIB;
const CROWD = 90;
const LARGE = Buffer.alloc(3 * MIB, 'v');
const UNFINISHED = encodeRequest(['MSET', 'a', LARGE, 'b', LARGE]).subarray(0, -9);
const LARGE_READ = encodeRequest(['MGET', 'large', 'large', 'large', 'large']);

const sockets: net.Socket[] = [];
const times = <T>(count: number, make: (at: number) => T) => Array.from({ length: count }, (_, at) => make(at));
const hangUp = () => sockets.splice(0).forEach((socket) => socket.destroyed || socket.resetAndDestroy());

afterEach(hangUp);

/** Clients that each send `bytes`, and never read. */
function deafCrowd({ port }: FirkinMember, bytes: Buffer, size = CROWD): Promise<net.Socket[]> {
  const connect = async () => {
    const socket = net.connect(port, '127.0.0.1').pause();
    sockets.push(socket);
    await once(socket, 'connect');
    socket.on('error', () => {}).write(bytes);
    return socket;
  };
  return Promise.all(times(size, connect));
}

/** Clients that each make one call, all at once, and read its reply. Returns how the replies start, each way once. */
async function politeCrowd(member: FirkinMember, request: (at: number) => Argument[]): Promise<string[]> {
  const call = async (at: number) => {
    const client = await member.connect();
    const reply = await client.bytes(...request(at)).finally(() => client.close());
    return reply.toString('latin1', 0, reply.indexOf('\r'));
  };
  return [...new Set(await Promise.all(times(CROWD, call)))];
}

/** Waits until the member has closed ten of a crowd, and checks that it still serves. */
async function expectSheds(member: FirkinMember, overload: () => Promise<unknown>) {
  const before = await infoNumbers(member.port);
  await overload();
  await member.program.until(
    async () => (await infoNumbers(member.port)).evicted_clients >= before.evicted_clients + 10,
  );
  const info = await infoNumbers(member.port);
  expect(info.mem_clients_normal).toBeLessThanOrEqual(info.maxmemory_clients);
  expect(await callOnce(member.port, 'SET', 'small', 'served')).toBe('OK');
  hangUp();
  await member.program.until(async () => (await infoNumbers(member.port)).mem_clients_normal < MIB);
}

/** Runs `write` in Lua with 200 names of a KiB at a time, until `count` are done or it is refused. */
async function fill({ port }: FirkinMember, write: string, count = Infinity) {
  const script = `for n = ARGV[1], ARGV[1] + 199 do local name = '{fill}' .. n .. string.rep('k', 1000) ${write} end`;
  for (let done = 0; done < count; done += 200) await callOnce(port, 'EVAL', script, 1, '{fill}', done);
}

describe('one member whose keys have filled their memory', () => {
  let member: FirkinMember;
  beforeAll(async () => {
    member = await startFirkin({
      launcher: memoryCap(CAP_BYTES),
      settings: { 'script-time-limit-ms': 60_000, 'leader-wait-ms': 60_000 },
    });
    await callOnce(member.port, 'MSET', 'large', LARGE, 'copy', LARGE, 'small', '');
    await fill(member, "redis.call('SADD', KEYS[1], name)", 18_000);
    await expect(fill(member, "redis.call('SET', name, n)")).rejects.toThrow(/^OOM command not allowed/);
    // Large strings are kept in chunks, which take room as keys do.
    await fill(member, "redis.call('DEL', name)", 6000);
  });
  afterAll(cleanUp);

  test('takes its limit from the cgroup', async () => {
    expect((await infoNumbers(member.port)).maxmemory).toBe(CAP_BYTES);
  });

  test('serves every one of many clients that at once add to a string until it is larger than its memory', async () => {
    const replies = await politeCrowd(member, () => ['APPEND', 'huge', LARGE]);
    expect(replies.filter((reply) => !reply.startsWith(':'))).toEqual([]);
    expect(await callOnce(member.port, 'STRLEN', 'huge')).toBe(CROWD * LARGE.length);
  });

  test('serves every one of many clients that at once read a large value', async () => {
    expect(await politeCrowd(member, () => ['GET', 'large'])).toEqual([`$${LARGE.length}`]);
  });

  test.each<[Argument[], string]>([
    [['COPY', 'huge', '{huge}copy'], 'would write more than'],
    [['COPY', 'huge', 'elsewhere'], 'would write more than'],
    [['DUMP', 'huge'], 'the reply would exceed'],
    [['GET', 'huge'], 'the reply would exceed'],
    [['BITOP', 'NOT', 'inverse', 'huge'], 'would '],
    [['SUNIONSTORE', 'union', '{fill}', '{fill}'], 'would hold more than'],
    [['SORT', '{fill}', 'ALPHA', 'STORE', 'sorted'], 'would hold more than'],
    [['SMEMBERS', '{fill}'], 'the reply would exceed'],
    [['EVAL', "for n = 1, 1000 do redis.pcall('COPY', KEYS[1], '{large}' .. n) end", 1, 'large'], 'would write'],
    [['EVAL', "for n = 1, 1e5 do redis.call('PUBLISH', 'c', redis.call('GET', 'large')) end", 0], 'would write'],
    [['EVAL', 'local t = {} for n = 1, 1e3 do t[n] = string.rep(n, 1e6) end', 0], 'memory'],
  ])('stops %j as it goes', async (command, error) => {
    const count = await callOnce(member.port, 'DBSIZE');
    await expect(callOnce(member.port, ...command)).rejects.toThrow(error);
    expect(await callOnce(member.port, 'DBSIZE')).toBe(count);
  });

  test('outlives clients that never finish a large request', async () => {
    await expectSheds(member, () => deafCrowd(member, UNFINISHED, 400));
  });

  test('outlives clients that queue a MULTI of many small arguments', async () => {
    const queued = encodeRequest(['DEL', ...times(1000, () => 'k')]);
    await expectSheds(member, () =>
      deafCrowd(member, Buffer.concat([encodeRequest(['MULTI']), ...times(50, () => queued)])),
    );
  });

  test('outlives clients that never read', async () => {
    await expectSheds(member, () => deafCrowd(member, LARGE_READ, 30));
  });

  test('outlives subscribers that stall', async () => {
    await expectSheds(member, async () => {
      await deafCrowd(member, encodeRequest(['SUBSCRIBE', 'flood']));
      await eventually(async () => (await callOnce(member.port, 'PUBLISH', 'flood', '')) === CROWD);
      const publisher = await member.connect();
      for (let sent = 0; sent < 128; sent++) await publisher.call('PUBLISH', 'flood', LARGE.subarray(0, MIB / 16));
    });
  });

  test('starts again within the same limit', async () => {
    const count = await callOnce(member.port, 'DBSIZE');
    await member.kill();
    await (await member.start()).ready();
    expect(await callOnce(member.port, 'DBSIZE')).toBe(count);
  });
});

describe('three members', () => {
  let cluster: FirkinCluster;
  let leader: FirkinMember, near: FirkinMember, far: FirkinMember;
  beforeAll(async () => {
    const settings = { 'election-timeout-ms': 10_000, 'leader-wait-ms': 60_000 };
    const start = () => startFirkin({ peer: true, launcher: memoryCap(CAP_BYTES), settings });
    cluster = await FirkinCluster.form(await Promise.all(times(3, start)));
    [leader, near, far] = cluster.members;
    await callOnce(leader.port, 'SET', 'large', LARGE);
  });
  afterEach(() => expect(cluster.members.map(({ program }) => program.running)).toEqual([true, true, true]));
  afterAll(cleanUp);

  test('serve many clients that at once read a large value through a follower', async () => {
    expect(await politeCrowd(near, () => ['GET', 'large'])).toEqual([`$${LARGE.length}`]);
  });

  test('outlive clients of a follower that never read', async () => {
    await expectSheds(near, () => deafCrowd(near, LARGE_READ, 30));
  });

  test('outlive a follower that freezes while replies and messages are on their way to it', async () => {
    await deafCrowd(far, encodeRequest(['SUBSCRIBE', 'flood']), 1);
    await eventually(async () => (await callOnce(leader.port, 'PUBLISH', 'flood', '')) === 1);
    const forwarded = async () => (await infoNumbers(far.port)).total_commands_processed;
    const before = await forwarded();
    await deafCrowd(far, LARGE_READ, 30);
    await eventually(async () => (await forwarded()) > before + 30);
    far.pause();
    const publisher = await leader.connect();
    while ((await publisher.call('PUBLISH', 'flood', LARGE)) === 1);
    expect(await callOnce(near.port, 'STRLEN', 'large')).toBe(LARGE.length);
  });

  test('serve many clients that at once write a large value through the other follower', async () => {
    expect((await politeCrowd(near, () => ['SET', 'large', LARGE])).filter((reply) => reply !== '+OK')).toEqual([]);
    far.resume();
    await cluster.settled();
  });
});

test('the cap is real: a member that is told of more memory than it has is killed', async ({ onTestFinished }) => {
  onTestFinished(cleanUp);
  const told = { settings: { 'max-memory-bytes': '16GiB' }, nodeFlags: ['--max-old-space-size=4096'] };
  const member = await startFirkin({ launcher: memoryCap(CAP_BYTES), ...told });
  // It may die before the last of them has connected.
  await Promise.allSettled([deafCrowd(member, UNFINISHED, 400)]);
  await eventually(() => !member.program.running);
  expect((await member.program.exited).signal).toBe('SIGKILL');
});
