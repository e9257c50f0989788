import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { cleanUp } from '../support/clean-up.ts';
import { eventually } from '../support/eventually.ts';
import { startCluster } from '../support/firkin-cluster.ts';
import type { FirkinMember } from '../support/firkin-member.ts';
import { type Decoded, decodeReply, encodeRequest, type RawClient } from '../support/raw-client.ts';
import { tempFolder } from '../support/temp-folder.ts';

const PASSWORD = 'open-sesame';

let leader: FirkinMember;
let follower: FirkinMember;
let other: FirkinMember;

beforeAll(async () => {
  const file = join(tempFolder(), 'password');
  writeFileSync(file, PASSWORD);
  const cluster = await startCluster({ password: PASSWORD, settings: { 'password-file': file } });
  leader = await cluster.leader();
  [follower, other] = await cluster.followers();
});
afterAll(cleanUp);

async function logIn(member: FirkinMember): Promise<RawClient> {
  const client = await member.connect();
  await client.call('AUTH', PASSWORD);
  return client;
}

const pairs = (text: Decoded, pattern: RegExp): Record<string, string> =>
  Object.fromEntries([...String(text).matchAll(pattern)].map(([, name, value]) => [name, value]));
const info = async (client: RawClient, ...sections: string[]) =>
  pairs(await client.call('INFO', ...sections), /^([^#:\r\n]+):(.*)$/gm);
const clientFields = (line: Decoded) => pairs(line, /(\S+?)=(\S*)/g);

describe('INFO', () => {
  test('on a follower looks like a standalone master, and counts the keys of every shard', async () => {
    const client = await logIn(follower);
    await client.pipeline([
      ['SELECT', 3],
      ['MSET', ...'abcdefgh'.split('').flatMap((key) => [key, 1])],
      ['EXPIRE', 'a', 999],
    ]);
    await eventually(async () => (await info(client, 'keyspace')).db3 === 'keys=8,expires=1,avg_ttl=0');
    expect(await info(client)).toMatchObject({
      redis_version: '7.0.15',
      redis_mode: 'standalone',
      role: 'master',
      loading: '0',
      cluster_enabled: '0',
      maxmemory_policy: 'noeviction',
      tcp_port: String(follower.port),
      process_id: String(follower.pid),
      member_id: await follower.id(),
      shard0: expect.stringContaining(`leader=${await leader.id()}`),
    });
  });

  test('gives the sections that are asked for, in a transaction too', async () => {
    const client = await logIn(follower);
    const titles = (text: Decoded) => String(text).match(/(?<=^# )\w+/gm);
    expect(titles(await client.call('INFO', 'CPU', 'server', 'nosuch'))).toEqual(['Server', 'CPU']);
    expect(titles(await client.call('INFO'))).not.toContain('Commandstats');
    expect(titles(await client.call('INFO', 'everything'))).toContain('Commandstats');
    expect(await client.call('INFO', 'nosuch')).toBe('');
    const replies = await client.pipeline([['MULTI'], ['SET', 'a', 1], ['INFO', 'cluster'], ['EXEC']]);
    expect(decodeReply(replies[3])).toEqual(['OK', '# Cluster\r\ncluster_enabled:0\r\n']);
  });

  test('counts from the last CONFIG RESETSTAT', async () => {
    const client = await logIn(leader);
    await client.pipeline([
      ['GET', 'nosuch'],
      ['CONFIG', 'RESETSTAT'],
      ['SET', 'a', 1],
      ['GET', 'a'],
      ['GET', 'a'],
      ['GET', 'nosuch'],
    ]);
    expect(await info(client, 'stats', 'commandstats')).toMatchObject({
      keyspace_hits: '2',
      keyspace_misses: '1',
      total_commands_processed: '5',
      cmdstat_get: expect.stringMatching(/^calls=3,usec=\d+,usec_per_call=\d+\.\d\d$/),
    });
  });
});

describe('CLIENT', () => {
  test('INFO shows the state of the connection', async () => {
    const client = await logIn(follower);
    await client.pipeline([
      ['HELLO', 3, 'SETNAME', 'worker'],
      ['CLIENT', 'SETINFO', 'lib-name', 'acme'],
      ['CLIENT', 'SETINFO', 'LIB-VER', '1.2'],
      ['SELECT', 2],
      ['PSUBSCRIBE', 'a*'],
    ]);
    expect(clientFields(await client.call('CLIENT', 'INFO'))).toMatchObject({
      id: String(await client.call('CLIENT', 'ID')),
      laddr: `127.0.0.1:${follower.port}`,
      ...{ name: 'worker', db: '2', psub: '1', flags: 'P', resp: '3', cmd: 'client|info' },
      ...{ 'lib-name': 'acme', 'lib-ver': '1.2' },
    });
    await expect(client.call('CLIENT', 'SETINFO', 'lib-name', 'a b')).rejects.toThrow(/cannot contain spaces/);
    await expect(client.call('CLIENT', 'SETINFO', 'colour', 'a')).rejects.toThrow(/Unrecognized option 'colour'/);
  });

  test('LIST and KILL reach the clients of other members', async () => {
    const [victim, admin] = [await logIn(follower), await logIn(other)];
    await victim.call('CLIENT', 'SETNAME', 'victim');
    const id = Number(await victim.call('CLIENT', 'ID'));
    expect(await admin.call('CLIENT', 'LIST')).toContain(' name=victim ');
    expect(clientFields(await admin.call('CLIENT', 'LIST', 'ID', id))).toMatchObject({ member: await follower.id() });
    expect(await admin.call('CLIENT', 'LIST', 'TYPE', 'pubsub')).not.toContain(' name=victim ');
    expect(await admin.call('CLIENT', 'KILL', 'ID', id)).toBe(1);
    await victim.closed;
  });

  test('KILL spares its caller unless told not to, and answers it first', async () => {
    const client = await logIn(follower);
    const { addr } = clientFields(await client.call('CLIENT', 'INFO'));
    expect(await client.call('CLIENT', 'KILL', 'ADDR', addr)).toBe(0);
    expect(await client.call('CLIENT', 'KILL', addr)).toBe('OK');
    await client.closed;
  });

  test.each([
    ['TIMEOUT', '*-1\r\n'],
    ['ERROR', '-UNBLOCKED client unblocked via CLIENT UNBLOCK\r\n'],
  ])('UNBLOCK %s ends a wait on another member', async (reason, reply) => {
    const [waiter, admin] = [await logIn(follower), await logIn(other)];
    const id = Number(await waiter.call('CLIENT', 'ID'));
    expect(await admin.call('CLIENT', 'UNBLOCK', id)).toBe(0);
    const waiting = waiter.text('XREAD', 'BLOCK', 0, 'STREAMS', 'quiet', '$');
    await eventually(async () => (await admin.call('CLIENT', 'UNBLOCK', id, reason)) === 1);
    expect(await waiting).toBe(reply);
  });

  test('refuses tracking, which it could not honour', async () => {
    await expect((await logIn(leader)).call('CLIENT', 'TRACKING', 'ON')).rejects.toThrow(/client-side caching/);
  });
});

describe('CONFIG', () => {
  test("GET shows Firkin's settings, and never the password", async () => {
    const all = String(await (await logIn(follower)).call('CONFIG', 'GET', '*'));
    expect(all).toContain('appendfsync,always');
    expect(all).toContain('election-timeout-ms,1000');
    expect(all).not.toContain(PASSWORD);
  });

  test('SET changes all that it is given or nothing, and refuses what it cannot change', async () => {
    const client = await logIn(follower);
    await expect(client.call('CONFIG', 'SET', 'slowlog-max-len', 7, 'maxmemory', 100)).rejects.toThrow(
      /'maxmemory'.*immutable/,
    );
    expect(await client.call('CONFIG', 'GET', 'slowlog-max-len')).toEqual(['slowlog-max-len', '128']);
    expect(await client.call('CONFIG', 'SET', 'slowlog-max-len', 7, 'timeout', 0)).toBe('OK');
    expect(await client.call('CONFIG', 'GET', 'slowlog-max-len')).toEqual(['slowlog-max-len', '7']);
  });
});

test('SLOWLOG keeps the newest commands, shortened, and no password', async () => {
  const client = await logIn(leader);
  await client.pipeline([
    ['CLIENT', 'SETNAME', 'slow'],
    ['CONFIG', 'SET', 'slowlog-log-slower-than', 0, 'slowlog-max-len', 2],
    ['GET', 'forgotten'],
    ['SET', 'a', 'x'.repeat(130)],
    ['EXISTS', ...Array.from({ length: 40 }, () => 'a')],
    ['AUTH', PASSWORD],
    ['MULTI'],
    ['HELLO', 2, 'AUTH', 'default', PASSWORD],
    ['EXEC'],
    ['CONFIG', 'SET', 'requirepass', PASSWORD],
    ['CONFIG', 'SET', 'slowlog-log-slower-than', -1],
    ['GET', 'untimed'],
  ]);
  const entry = (args: string[]) => [...Array(3).fill(expect.any(Number)), args, expect.stringMatching(/^127/), 'slow'];
  expect(await client.call('SLOWLOG', 'GET')).toEqual([
    entry(['EXISTS', ...Array(30).fill('a'), '... (10 more arguments)']),
    entry(['SET', 'a', `${'x'.repeat(128)}... (2 more bytes)`]),
  ]);
  await client.call('SLOWLOG', 'RESET');
  expect(await client.call('SLOWLOG', 'LEN')).toBe(0);
});

test('MONITOR shows the commands of every member once each, and no password', async () => {
  const monitor = await logIn(other);
  await monitor.call('MONITOR');
  const client = await logIn(follower);
  await client.pipeline([
    ['SELECT', 1],
    ['SET', 'a', Buffer.from('"\n\xff', 'latin1')],
    ['GET', 'a'],
    ['HELLO', 2, 'AUTH', 'default', PASSWORD],
    ['HELLO', 'AUTH', 'default', PASSWORD],
    ['ATUH', PASSWORD],
    ['CONFIG', 'SET', 'requirepass', PASSWORD],
    ['MULTI'],
    ['INCR', 'n'],
    ['EXEC'],
    ['ECHO', 'x'.repeat(100_000)],
  ]);
  const hidden = (count: number): string => ' "(redacted)"'.repeat(count);
  for (const [db, command] of [
    [0, `"AUTH"${hidden(1)}`],
    [0, '"SELECT" "1"'],
    [1, '"SET" "a" "\\"\\n\\xff"'],
    [1, '"GET" "a"'],
    [1, `"HELLO" "2"${hidden(3)}`],
    [1, `"HELLO"${hidden(3)}`],
    [1, '"MULTI"'],
    [1, '"INCR" "n"'],
    [1, '"EXEC"'],
    [1, `"ECHO" "${'x'.repeat(65_532)}" "(cut short)"`],
  ]) {
    const line = String(decodeReply(await monitor.nextReply()));
    expect(line.replace(/^\d+\.\d{6} \[(\d+) 127\.0\.0\.1:\d+\]/, '$1')).toBe(`${db} ${command}`);
  }
  monitor.close();
});

test('MEMORY and LATENCY answer what tools ask in passing', async () => {
  const client = await logIn(follower);
  expect(await client.call('MEMORY', 'STATS')).toEqual([
    'total.allocated',
    expect.any(Number),
    'allocator.resident',
    expect.any(Number),
  ]);
  expect(await client.call('MEMORY', 'HELP')).toEqual(expect.arrayContaining(['USAGE', 'STATS']));
  for (const name of ['MEMORY', 'LATENCY']) expect(await client.call(name, 'DOCTOR')).toContain('/metrics');
});

describe('WAIT and WAITAOF', () => {
  test('count the other members that hold a write, and no more than there are', async () => {
    const client = await logIn(follower);
    const replies = await client.pipeline([
      ['SET', 'w', 1],
      ['WAIT', 2, 0],
      ['WAITAOF', 1, 2, 0],
      ['WAIT', 3, 30],
    ]);
    expect(replies.map(decodeReply)).toEqual(['OK', 2, [1, 2], 2]);
  });

  test('end when their client leaves', async () => {
    const [client, admin] = [await logIn(follower), await logIn(follower)];
    const id = Number(await client.call('CLIENT', 'ID'));
    client.write(encodeRequest(['WAIT', 5, 0]));
    await eventually(async () => String(await admin.call('CLIENT', 'LIST', 'ID', id)).includes('cmd=wait'));
    client.close();
    await eventually(async () => (await admin.call('CLIENT', 'LIST', 'ID', id)) === '');
  });

  test('do not count a member that lacks the write, until it has it', async () => {
    const client = await logIn(leader);
    await other.kill();
    await client.call('SET', 'w', 2);
    expect(await client.call('WAIT', 2, 100)).toBe(1);
    const waiting = client.call('WAIT', 2, 0);
    await other.start();
    expect(await waiting).toBe(2);
  });
});
