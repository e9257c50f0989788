import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test } from 'vitest';
import { cleanUp } from '../../support/clean-up.ts';
import { eventually } from '../../support/eventually.ts';
import { startCluster } from '../../support/firkin-cluster.ts';
import { startFirkin } from '../../support/firkin-member.ts';
import type { Program } from '../../support/program.ts';
import { RawClient } from '../../support/raw-client.ts';
import { tempFolder } from '../../support/temp-folder.ts';
import { generateCommands } from '../differential/generated-commands.ts';
import { contentsOf, fill, SEED, send, startImport, startSource } from './rig.ts';

const COMMANDS = Number(process.env.MIGRATION_COMMANDS ?? 3600);
const COMMANDS_PER_COMPARISON = 100;

afterEach(cleanUp);

const follow = (port: number, sourcePort: number, ...flags: string[]): Program =>
  startImport(port, '--from', `127.0.0.1:${sourcePort}`, ...flags);

const says = (importer: Program, text: string) => importer.until(() => importer.stderr.includes(text));

/** Waits until the replicas have all that this connection has written. */
async function replicated(importer: Program, redis: RawClient, replicas = 1): Promise<void> {
  await importer.until(async () => (await redis.call('WAIT', replicas, 200)) === replicas);
}

async function cutOver(importer: Program): Promise<void> {
  importer.signal('SIGUSR2');
  const { code, stdout, stderr } = await importer.exited;
  expect(code, stderr).toBe(0);
  expect(stdout).toContain('Cut over');
}

/** Writes what shows a command that is lost, repeated or out of order. Returns the means to stop. */
async function startWriter(port: number): Promise<() => Promise<void>> {
  const client = await RawClient.connect(port);
  let isOver = false;
  const writing = (async () => {
    for (let i = 0; !isOver; i++) {
      await send(client, [
        ['SELECT', i % 3],
        ['MULTI'],
        ['INCR', 'count'],
        ['RPUSH', `log:${i % 7}`, i],
        ['EXEC'],
        ['APPEND', 'text', `${i} `],
        ['EVAL', "redis.call('SADD', 'pool', ARGV[1], -ARGV[1]) return redis.call('SPOP', 'pool')", 0, i],
        ['XADD', 'events', 'MAXLEN', '~', 150, '*', 'i', i],
        ['SET', `lease:${i % 5}`, i, 'EX', 100_000],
      ]);
      await new Promise((resolve) => setTimeout(resolve, 2));
    }
  })();
  return () => ((isOver = true), writing);
}

test(`a Redis under writes is copied whole, across a lost link and the death of a leader (seed ${SEED})`, async () => {
  const [source, cluster] = await Promise.all([startSource({ 'repl-diskless-sync': 'yes' }), startCluster()]);
  const redis = await RawClient.connect(source.port);
  await fill(redis, true);
  const stopWriter = await startWriter(source.port);
  const [leader, [follower]] = [await cluster.leader(), await cluster.followers()];
  const importer = follow(follower.port, source.port);
  await says(importer, 'Following the source');
  await importer.until(() => /^lag [\d.]+ \w+; the source takes writes/m.test(importer.stderr));

  await redis.call('CLIENT', 'KILL', 'TYPE', 'replica');
  await says(importer, 'nothing was missed');
  await leader.kill();
  importer.signal('SIGUSR2');
  await says(importer, 'Not cut over: the source still takes writes');

  await stopWriter();
  await cutOver(importer);
  expect(await contentsOf(follower.port)).toEqual(await contentsOf(source.port));
});

// Redis does not pass on all that a read by a group changes, so the measure is a replica of its own kind.
test(`generated commands of every family leave what they leave on a replica (seed ${SEED})`, async () => {
  const [source, member] = await Promise.all([startSource({ 'repl-diskless-sync': 'no', hz: 500 }), startFirkin()]);
  const replica = await startSource();
  const redis = await RawClient.connect(source.port);
  await (await RawClient.connect(replica.port)).call('REPLICAOF', '127.0.0.1', source.port);
  const importer = follow(member.port, source.port);
  await says(importer, 'Following the source');
  await replicated(importer, redis, 2);

  const commands = await generateCommands(SEED, COMMANDS);
  const types = new Set<string>();
  for (let at = 0; at < commands.length; at += COMMANDS_PER_COMPARISON) {
    const some = commands.slice(at, at + COMMANDS_PER_COMPARISON);
    const writer = await RawClient.connect(source.port);
    // Redis 6.2 takes a timeout below 1 ms for none, and in a transaction nothing blocks.
    const unblocked = some.flatMap((words) => (/^B[LRZ]/i.test(words[0]) ? [['MULTI'], words, ['EXEC']] : [words]));
    await writer.pipeline(unblocked.map((words) => words.map((word) => Buffer.from(word, 'latin1'))));
    writer.close();
    await redis.call('INCR', 'rounds');
    await replicated(importer, redis, 2);
    const [actual, expected] = await Promise.all([member, replica].map(({ port }) => contentsOf(port, ['seen-time'])));
    expect(actual, `after command ${at + some.length}`).toEqual(expected);
    for (const value of Object.values(actual)) types.add(value.split(' ', 1)[0]);
  }
  expect([...types]).toEqual(expect.arrayContaining(['string', 'list', 'set', 'hash', 'zset', 'stream']));
});

test('a deadline that the source moves in time is moved here, however late the word comes', async () => {
  const passwordFile = join(tempFolder(), 'password');
  writeFileSync(passwordFile, 'secret\n');
  const [source, member] = await Promise.all([startSource(), startFirkin()]);
  const [redis, firkin] = [await RawClient.connect(source.port), await member.connect()];
  await redis.call('ACL', 'SETUSER', 'mover', 'on', '>secret', '+psync', '+replconf', '+info');
  const importer = follow(member.port, source.port, '--from-user', 'mover', '--from-password-file', passwordFile);
  await says(importer, 'Following the source');

  await send(redis, [
    ['RPUSH', 'lock', 'a'],
    ['SET', 'brief', 'v'],
  ]);
  await replicated(importer, redis);
  importer.signal('SIGSTOP');
  await send(redis, [
    ['MULTI'],
    ['PEXPIRE', 'lock', 300],
    ['RPUSH', 'lock', 'b'],
    ['PERSIST', 'lock'],
    ['PEXPIRE', 'brief', 300],
    ['EXEC'],
  ]);
  await eventually(async () => (await redis.call('EXISTS', 'brief')) === 0);
  importer.signal('SIGCONT');
  await cutOver(importer);
  expect([await firkin.call('LRANGE', 'lock', 0, -1), await firkin.call('EXISTS', 'brief')]).toEqual([['a', 'b'], 0]);
});

test('a source that puts off its snapshot is waited for, and one that has lost the place is an error', async () => {
  const settings = { 'repl-diskless-sync': 'yes', 'repl-diskless-sync-delay': 2, 'repl-backlog-size': 16_384 };
  const [source, member] = await Promise.all([startSource(settings), startFirkin()]);
  const redis = await RawClient.connect(source.port);
  const importer = follow(member.port, source.port);
  await says(importer, 'Following the source');
  const writes = Array.from({ length: 20 }, (_, i) => ['SET', `k${i}`, 'v'.repeat(20_000)]);
  importer.signal('SIGSTOP');
  await send(redis, [['CLIENT', 'KILL', 'TYPE', 'replica'], ...writes]);
  importer.signal('SIGCONT');
  expect(await importer.exited).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(/the source no longer has its commands.*\nThe import is incomplete/),
  });
});
