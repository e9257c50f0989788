/** Real processes and real clients. The replies to each rule are compared with Redis's in test/system/acl/. */
import { mkdirSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { createClient } from 'redis';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { MAX_USER_BYTES } from '../../server/host/limits.ts';
import { cleanUp } from '../support/clean-up.ts';
import { eventually } from '../support/eventually.ts';
import { startCluster } from '../support/firkin-cluster.ts';
import { type FirkinMember, runFirkin } from '../support/firkin-member.ts';
import { callOnce, decodeReply, type RawClient } from '../support/raw-client.ts';
import { tempFolder } from '../support/temp-folder.ts';

const [APP, ROOT, SESAME] = ['app-secret', 'root-secret', 'open-sesame'];

let secret: string;
let mounts = 0;
let members: Record<'leader' | 'follower' | 'other', FirkinMember>;
/** On the member that no other connection of a test uses. */
let admin: RawClient;

/** Updates the files as the kubelet does those of a Secret. */
function mount(passwords: string, adminPasswords = ROOT) {
  const version = join(secret, `..${++mounts}`);
  mkdirSync(version);
  writeFileSync(join(version, 'password'), passwords);
  writeFileSync(join(version, 'admin'), adminPasswords);
  symlinkSync(version, join(secret, '..next'));
  renameSync(join(secret, '..next'), join(secret, '..data'));
}

async function logIn(member: FirkinMember, ...credentials: string[]) {
  const client = await member.connect();
  await client.call('AUTH', ...credentials);
  return client;
}

const setShop = (rules: string) => admin.call('ACL', 'SETUSER', 'shop', ...rules.split(' '));

async function newShop(member: FirkinMember, rules = '~shop:* &news* +@all') {
  await setShop(`reset on >${SESAME} ${rules}`);
  return logIn(member, 'shop', SESAME);
}

/** The first word of each reply. */
async function codes(client: RawClient, ...lines: string[]) {
  const replies = await client.pipeline(lines.map((line) => line.split(' ')));
  return replies.map((reply) => reply.toString().split(/\s/, 1)[0]).join(' ');
}

beforeAll(async () => {
  secret = tempFolder();
  mount(APP);
  for (const name of ['password', 'admin']) symlinkSync(join('..data', name), join(secret, name));
  const files = { 'password-file': join(secret, 'password'), 'admin-password-file': join(secret, 'admin') };
  const cluster = await startCluster({ user: 'admin', password: ROOT, settings: { ...files, 'log-level': 'debug' } });
  const [follower, other] = await cluster.followers();
  members = { leader: await cluster.leader(), follower, other };
  admin = await logIn(other, 'admin', ROOT);
});
afterAll(cleanUp);

describe.each(['leader', 'follower'] as const)('through the %s', (role) => {
  test.each([2, 3] as const)('ioredis and redis log in as a user in RESP%i, and are held to its keys', async (RESP) => {
    await setShop(`reset on >${SESAME} ~shop:* +@all`);
    const { port } = members[role];
    const credentials = { username: 'shop', password: SESAME };
    const ioredis = new Redis(port, '127.0.0.1', { ...credentials, protocol: RESP, retryStrategy: null });
    const redis = createClient({ ...credentials, RESP, socket: { host: '127.0.0.1', port, reconnectStrategy: false } });
    onTestFinished(() => (ioredis.disconnect(), redis.destroy()));
    await redis.connect();
    expect(await ioredis.set('shop:1', role)).toBe('OK');
    expect([await redis.get('shop:1'), await redis.aclWhoAmI()]).toEqual([role, 'shop']);
    await expect(ioredis.mget('shop:1', 'other')).rejects.toThrow(/^NOPERM/);
    await expect(redis.set('other', 'a')).rejects.toThrow(/^NOPERM/);
    expect(await redis.aclGetUser('shop')).toMatchObject({ flags: ['on', 'sanitize-payload'], keys: '~shop:*' });
  });

  test('each command of a pipeline is checked', async () => {
    const shop = await newShop(members[role]);
    const replies = await codes(shop, 'SET shop:1 a', 'SET other a', 'SET shop:2 a', 'RENAME shop:2 other', 'PING');
    expect(replies).toBe('+OK -NOPERM +OK -NOPERM +PONG');
    expect(await admin.call('EXISTS', 'other')).toBe(0);
  });

  test('a script is held to the keys of its user, and the log names its client', async () => {
    const shop = await newShop(members[role]);
    await admin.call('ACL', 'LOG', 'RESET');
    await shop.call('CLIENT', 'SETNAME', 'till');
    // It writes to every shard first, so it takes more than one attempt.
    const script = "for i = 1, 20 do redis.call('SET', 'shop:' .. i, i) end return redis.call('SET', 'other', 1)";
    await expect(shop.call('EVAL', script, 0)).rejects.toThrow(/can't access at least one of the keys/);
    expect(await admin.call('EXISTS', 'other', 'shop:20')).toBe(1);
    const [entry, ...others] = (await admin.call('ACL', 'LOG')) as string[][];
    expect([entry.slice(0, 10).join(' '), others]).toEqual([
      'count 1 reason key context lua object other username shop',
      [],
    ]);
    expect(entry[13]).toMatch(/ name=till .* user=shop /);
  });

  test('so are a function, a script in a transaction, and the keys that SORT finds by a pattern', async () => {
    const shop = await newShop(members[role]);
    const library =
      "#!lua name=leak\nredis.register_function('leak', function() return redis.call('GET', 'other') end)";
    await admin.call('FUNCTION', 'LOAD', 'REPLACE', library);
    await expect(shop.call('FCALL', 'leak', 1, 'shop:1')).rejects.toThrow(/can't access at least one of the keys/);
    await shop.pipeline([['MULTI'], ['EVAL', "return redis.call('PUBLISH', 'sport', 1)", 1, 'shop:1']]);
    expect(await shop.text('EXEC')).toMatch(/^\*1\r\n-ERR .*can't publish to the channel/);
    expect(await codes(shop, 'SORT shop:list', 'SORT shop:list GET *', 'SORT_RO shop:list BY *')).toBe('*0 -ERR -ERR');
  });

  test('a right that is lost between MULTI and EXEC counts', async () => {
    const shop = await newShop(members[role], '~shop:* ~other +@all');
    expect(await codes(shop, 'MULTI', 'SET shop:1 a', 'SET other a')).toBe('+OK +QUEUED +QUEUED');
    await setShop('resetkeys ~shop:*');
    expect(await shop.text('EXEC')).toMatch(/^\*2\r\n\+OK\r\n-NOPERM ACLs rules changed .* the specified keys\r\n$/);
    expect(await admin.call('EXISTS', 'other')).toBe(0);
  });

  test('a blocked client that has lost its key is refused, and the next one is served', async () => {
    const shop = await newShop(members[role]);
    const app = await logIn(members[role], APP);
    const blocked = (count: number) =>
      eventually(async () => String(await admin.call('CLIENT', 'LIST')).split('flags=b').length === count + 1);
    const refused = shop.text('BLPOP', 'shop:jobs', 0);
    await blocked(1);
    const served = app.call('BLPOP', 'shop:jobs', 0);
    await blocked(2);
    await setShop('resetkeys');
    await admin.call('RPUSH', 'shop:jobs', 'job');
    expect([await refused, await served]).toEqual([expect.stringMatching(/^-NOPERM/), ['shop:jobs', 'job']]);
  });

  test('losing a channel closes those who listen to it, and no others', async () => {
    const [kept, ...lost] = [
      await newShop(members[role], '&news* &sport* +@all'),
      ...(await Promise.all([1, 2, 3].map(() => logIn(members[role], 'shop', SESAME)))),
    ];
    await kept.call('SUBSCRIBE', 'news1');
    for (const [at, command] of ['SUBSCRIBE', 'PSUBSCRIBE', 'SSUBSCRIBE'].entries()) {
      await lost[at].call(command, 'sport*');
    }
    await setShop('resetchannels &news*');
    await Promise.all(lost.map(({ closed }) => closed));
    await admin.call('PUBLISH', 'news1', 'a');
    expect(decodeReply(await kept.nextReply())).toEqual(['message', 'news1', 'a']);
    kept.close();
  });

  test('the application can neither administer the cluster nor come by that right', async () => {
    const app = await logIn(members[role], APP);
    const refused = [
      'FIRKIN STATUS',
      'FIRKIN COMPACT',
      'ACL SETUSER me on nopass +@all',
      'ACL LIST',
      'ACL GETUSER admin',
    ];
    expect(await codes(app, ...refused)).toBe(refused.map(() => '-NOPERM').join(' '));
    expect(await codes(app, 'MULTI', 'FIRKIN STATUS', 'EXEC')).toBe('+OK -NOPERM -EXECABORT');
    await expect(app.call('EVAL', "return redis.call('FIRKIN', 'STATUS')", 0)).rejects.toThrow(/not allowed from/);
    expect(await app.call('EVAL', "return redis.acl_check_cmd('FIRKIN', 'STATUS')", 0)).toBeNull();
    expect(await codes(app, `AUTH admin ${APP}`, 'ACL WHOAMI', 'FLUSHALL')).toBe('-WRONGPASS $7 +OK');
  });
});

test('a login is refused in a transaction, and RESET drops the rights of the last', async () => {
  const client = await logIn(members.follower, 'admin', ROOT);
  const replies = await codes(client, 'MULTI', `AUTH ${APP}`, `HELLO 2 AUTH default ${APP}`, 'RESET', 'FIRKIN STATUS');
  expect(replies).toBe('+OK -ERR -ERR +RESET -NOAUTH');
});

test('ACL changes no built-in user, makes none too large, and claims no file', async () => {
  for (const name of ['default', 'admin']) {
    await expect(admin.call('ACL', 'SETUSER', name, 'off')).rejects.toThrow(/cannot be changed .*password-file/);
    await expect(admin.call('ACL', 'DELUSER', name)).rejects.toThrow(/cannot be removed/);
  }
  for (const length of [MAX_USER_BYTES, MAX_USER_BYTES - 10]) {
    await expect(admin.call('ACL', 'SETUSER', 'big', `~${'k'.repeat(length)}`)).rejects.toThrow(/a user may take/);
  }
  expect(await codes(admin, 'ACL GETUSER big', 'ACL SAVE', 'ACL LOAD')).toBe('$-1 -ERR -ERR');
});

test('CLIENT KILL USER and DELUSER close connections on every member, and turning a user off closes none', async () => {
  await admin.call('ACL', 'DELUSER', 'shop');
  const everywhere = async () => {
    await setShop(`reset on >${SESAME} +@all`);
    return Promise.all(Object.values(members).map((member) => logIn(member, 'shop', SESAME)));
  };
  const killed = await everywhere();
  await setShop('off');
  await expect(logIn(members.leader, 'shop', SESAME)).rejects.toThrow(/^WRONGPASS/);
  expect(await admin.call('CLIENT', 'KILL', 'USER', 'shop')).toBe(3);
  const deleted = await everywhere();
  expect(await deleted[1].call('ACL', 'DELUSER', 'shop')).toBe(1);
  await Promise.all([...killed, ...deleted].map(({ closed }) => closed));
});

test('passwords rotate without a restart, and a bad file changes nothing', async () => {
  const { follower } = members;
  const accepts = (...credentials: string[]) =>
    callOnce(follower.port, 'AUTH', ...credentials).then(
      () => true,
      () => false,
    );
  const connected = await logIn(follower, APP);
  mount(`\ufeffnew-secret\r\n${APP}\r\n`, `new-root\n${ROOT}`);
  await eventually(async () => (await accepts('new-secret')) && accepts('admin', 'new-root'));
  expect([await accepts(APP), await accepts('admin', ROOT)]).toEqual([true, true]);

  for (const [contents, reason] of [
    ['\n', 'is empty'],
    [ROOT, 'share a password'],
  ]) {
    mount(contents);
    await eventually(() => follower.program.stdout.includes(reason));
    expect([await accepts(APP), await accepts(ROOT), await accepts('')]).toEqual([true, false, false]);
  }

  mount('new-secret');
  await eventually(async () => !(await accepts(APP)));
  expect([await accepts('new-secret'), await connected.call('PING')]).toEqual([true, 'PONG']);
});

test('a server whose two password files share a password does not start', async () => {
  const file = join(secret, 'admin');
  const flags = ['--data-dir', tempFolder(), '--password-file', file, '--admin-password-file', file];
  expect(await runFirkin(['server', ...flags])).toMatchObject({ stderr: expect.stringContaining('share a password') });
});

test('no password shows in an error, a log, a metric or any command that describes the server', async () => {
  const monitor = await logIn(members.leader, 'admin', ROOT);
  await admin.call('CONFIG', 'SET', 'slowlog-log-slower-than', 0);
  await monitor.call('MONITOR');
  const lines = [
    ...[`ACL SETUSER shop on >${SESAME}`, 'ACL SETUSER shop <wrong-secret', `ACL SETUSER shop (+get >${SESAME})`],
    ...[`ACL SETUSER shop (>${SESAME}`, 'AUTH shop wrong-secret', `AUTH ${SESAME} shop`, `HELLO 2 AUTH ${ROOT} admin`],
    ...[`AUTH admin ${ROOT}`, 'ACL LOG', 'ACL LIST', 'SLOWLOG GET', 'CONFIG GET *', 'CLIENT LIST', 'INFO everything'],
    'ECHO end',
  ];
  let shown = Buffer.concat(await admin.pipeline(lines.map((line) => line.split(' ')))).toString();
  while (!shown.includes('"ECHO" "end"')) shown += await monitor.nextReply();
  for (const member of Object.values(members))
    shown += member.program.stdout + (await (await member.http('/metrics')).text());
  expect(shown).toContain('username\r\n$10\r\n(redacted)');
  expect(shown.match(/.{0,40}(-secret|sesame|new-root)/g)).toBeNull();
});
