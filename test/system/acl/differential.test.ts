/** ACL_SEED chooses the rules, and ACL_ROUNDS says how many changes each subject gets. */
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { cleanUp } from '../../support/clean-up.ts';
import { startCluster } from '../../support/firkin-cluster.ts';
import { DIST, startFirkin } from '../../support/firkin-member.ts';
import { run } from '../../support/program.ts';
import { startRedis } from '../../support/redis-server.ts';
import { tempFolder } from '../../support/temp-folder.ts';
import type { Command } from '../differential/comparison.ts';
import { isError, leavesOf } from '../differential/frame.ts';
import { compareRules, generateProbes, Side } from './comparison.ts';

const SEED = Number(process.env.ACL_SEED ?? 1);
const ROUNDS = Number(process.env.ACL_ROUNDS ?? 40);

let ports: { member: number; follower: number };
let redis: Side;
let firkin: Side;
let probes: Command[];
let disputed: Command[];
const newRedis = async (protocol: 2 | 3) => Side.at((await startRedis()).port, protocol);

beforeAll(async () => {
  const [member, cluster] = await Promise.all([startFirkin(), startCluster()]);
  ports = { member: member.port, follower: (await cluster.followers())[0].port };
  [redis, firkin] = await Promise.all([newRedis(3), Side.at(member.port, 3)]);
  ({ probes, disputed } = await generateProbes(redis, firkin, SEED));
});
afterAll(cleanUp);

async function expectSame(commands: readonly Command[]) {
  const [theirs, ours] = await Promise.all([redis.admin(commands), firkin.admin(commands)]);
  const differences = commands.flatMap((command, at) =>
    theirs[at].raw === ours[at].raw ? [] : [{ command, redis: theirs[at].raw, firkin: ours[at].raw }],
  );
  expect(differences.slice(0, 10)).toEqual([]);
  return ours;
}

test('every command uses each of its keys as in Redis', async () => {
  const commands = [...probes, ['WATCH', 'a', 'b'], ['OBJECT', 'IDLETIME', 'a'], ['OBJECT', 'FREQ', 'a']];
  const replies = await expectSame(commands.map((command) => ['COMMAND', 'GETKEYSANDFLAGS', ...command]));

  const compared = commands.filter((_, at) => !isError(replies[at]) && replies[at].items.length > 0);
  const names = new Set(compared.flatMap(([a, b]) => [a.toLowerCase(), `${a}|${b}`.toLowerCase()]));
  const infos = (await firkin.call('COMMAND', 'INFO', ...leavesOf(await firkin.call('COMMAND', 'LIST')))).items;
  const withKeys = infos.filter(({ items }) => items[8].items.length > 0 && !items[8].raw.includes('not_key'));
  expect(withKeys.map(({ items }) => items[0].text).filter((name) => !names.has(name))).toEqual([]);
});

test('a command in which Redis finds other keys than Firkin does cannot run', async () => {
  const replies = await firkin.admin(disputed.flatMap((command) => [['MULTI'], command, ['EXEC']]));
  const ran = disputed.filter((_, at) => replies[3 * at + 2].items.some((reply) => !isError(reply)));
  // Redis 7.0 finds no key in a PFMERGE without sources, and so lets anybody write it.
  expect(ran.filter(([name, ...keys]) => name.toUpperCase() !== 'PFMERGE' || keys.length > 1)).toEqual([]);
});

test("a rule may name any of Redis's commands, and each category holds the same ones", async () => {
  const theirs = leavesOf(await redis.call('COMMAND', 'LIST'));
  const ours = leavesOf(await firkin.call('COMMAND', 'LIST'));
  const [categories] = await expectSame([
    ['ACL', 'CAT'],
    ['ACL', 'SETUSER', 'u', ...theirs.flatMap((name) => [`+${name}`, `-${name}`])],
    ['ACL', 'DELUSER', 'u'],
  ]);
  for (const category of leavesOf(categories)) {
    const inBoth = async (side: Side) =>
      leavesOf(await side.call('ACL', 'CAT', category.toUpperCase()))
        .filter((name) => theirs.includes(name) && ours.includes(name))
        .sort();
    expect(await inBoth(firkin)).toEqual(await inBoth(redis));
  }
});

test('plain uses and mistakes get the replies of Redis', async () => {
  // prettier-ignore
  const lines = [
    'SETUSER b', 'SETUSER a on >p ~k* %R~r &c +get (+set ~s)', 'SETUSER c reset allkeys allchannels +@all -keys nopass', 'LIST',
    'USERS', 'GETUSER a', 'GETUSER default', 'GETUSER nobody', 'WHOAMI', 'DELUSER a default', 'DELUSER a a b c', 'SETUSER a\tb',
    'CAT nosuch', 'CAT all', 'CAT a b', 'GENPASS 0', 'GENPASS 4097', 'GENPASS x', 'GENPASS 1 2', 'LOG x', 'LOG -1', 'LOG 1 2',
    'DRYRUN nobody GET a', 'DRYRUN default nosuch', 'DRYRUN default CONFIG nosuch', 'DRYRUN default GET', 'NOSUCH', 'SETUSER',
  ];
  await expectSame(lines.map((line) => ['ACL', ...line.split(' ')]));
  for (const bits of [[], ['1'], ['5'], ['4096']]) {
    const [theirs, ours] = await Promise.all([redis, firkin].map((side) => side.call('ACL', 'GENPASS', ...bits)));
    expect(ours.text).toMatch(new RegExp(`^[0-9a-f]{${theirs.text.length}}$`));
  }
});

test.each([
  ['member', 3],
  ['follower', 2],
] as const)('generated rules allow and refuse what they do in Redis: %s, RESP%i', async (subject, protocol) => {
  const sides = await Promise.all([newRedis(protocol), Side.at(ports[subject], protocol)]);
  const seen = [...(await compareRules(...sides, probes, SEED, ROUNDS))].join('');
  const refusals = ["' command", "' key", "' channel", 'executing the script', 'option of SORT', 'WRONGPASS'];
  expect(refusals.filter((refusal) => !seen.includes(refusal))).toEqual([]);
});

test('the comparison finds a server that lets a key be written with the right to read it', async () => {
  const copy = tempFolder();
  const dist = join(copy, 'dist');
  cpSync(join(DIST, 'server'), join(dist, 'server'), { recursive: true });
  for (const name of ['node_modules', 'package.json']) symlinkSync(join(DIST, '..', name), join(copy, name));
  const path = join(dist, 'server/acl/selector.js');
  const source = readFileSync(path, 'utf8');
  expect(source).toContain('(write || !writes)');
  writeFileSync(path, source.replace('(write || !writes)', 'true'));

  const sides = await Promise.all([newRedis(2), startFirkin({ dist }).then(({ port }) => Side.at(port, 2))]);
  await expect(compareRules(...sides, probes, SEED, 1000)).rejects.toThrow(/ACL DRYRUN u .* differs/);
});

test.each(['member', 'follower'] as const)(
  'redis-cli logs in as a user, and is held to its keys: %s',
  async (subject) => {
    const cli = async (...args: string[]) =>
      (await run('redis-cli', ['-p', String(ports[subject]), ...args])).stdout.trim();
    expect(await cli('ACL', 'SETUSER', 'shop', 'on', '>sesame', '~shop:*', '+@all')).toBe('OK');
    const shop = ['--user', 'shop', '--pass', 'sesame'];
    expect(await cli(...shop, 'SET', 'shop:1', 'a')).toBe('OK');
    expect(await cli(...shop, '-3', 'ACL', 'WHOAMI')).toBe('shop');
    expect(await cli(...shop, 'GET', 'other')).toMatch(/^NOPERM/);
  },
);
