import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { MemberStatus } from '../../../server/admin/status.ts';
import { writeManifest } from '../../../server/bitcask/manifest.ts';
import { systemDisk } from '../../../server/host/system-disk.ts';
import { SeededRandom } from '../../simulation/random.ts';
import { cleanUp } from '../../support/clean-up.ts';
import { eventually } from '../../support/eventually.ts';
import { type FirkinMember, startFirkin } from '../../support/firkin-member.ts';
import { tempFolder } from '../../support/temp-folder.ts';
import { encodeCall, FAKE_ID, FakePeer, type Fields, framed, helloTo } from './fake-peer.ts';
import { ANSWERS, encodeRaft, raftMessageFor, requestsFor, spoilBytes, spoilFields } from './samples.ts';

const SEED = Number(process.env.FIRKIN_PEER_FUZZ_SEED ?? 1);
const ROUNDS = Number(process.env.FIRKIN_PEER_FUZZ_ROUNDS ?? 20);

/** Enough to have some in each shard. */
const CANARIES = Array.from({ length: 16 }, (_, at) => `canary ${at}`);

const random = new SeededRandom(SEED);
let member: FirkinMember;
let status: MemberStatus;
let peer: FakePeer | undefined;

beforeAll(async () => {
  member = await startFirkin({
    peer: true,
    settings: { shards: 2, 'election-timeout-ms': 50, 'leader-wait-ms': 100, sync: 'lazy' },
    // A member that allocates without bound dies of it.
    nodeFlags: ['--max-old-space-size=128'],
  });
  await member.admin((client) => client.init());
  status = await (await member.ready()).status();
  await call('MSET', ...CANARIES.flatMap((key) => [key, key]));
});

afterAll(cleanUp);

async function call(...words: string[]): Promise<unknown> {
  const client = await member.connect();
  return client.call(...words).finally(() => client.close());
}

/** The fake member's link, which is made again if the real one has closed it. It fails if that has died. */
async function link(): Promise<FakePeer> {
  if (await peer?.survives()) return peer!;
  return (peer = await member.program.until(() => FakePeer.link(member.peerPort, helloTo(status))));
}

async function refresh(): Promise<void> {
  status = await member.program.until(() => member.status());
}

async function expectUnharmed(): Promise<void> {
  peer?.socket.destroy();
  expect(await member.program.until(() => call('MGET', ...CANARIES))).toEqual(CANARIES);
  await member.ready();
  await refresh();
}

/** As a non-voter of every shard. */
async function addFake(): Promise<void> {
  await member.program.until(async () => {
    for (const group of status.shards) await (await link()).call('add', requestsFor(group, '').add);
    await refresh();
    return status.shards.every(({ members }) => members.some(({ id }) => id === FAKE_ID));
  });
}

/** Poses as the leader, and has a client send `command` until the member has called `procedure` that many times. */
async function answer(command: string, procedure: string, times: number, reply: () => Fields): Promise<void> {
  let calls = 0;
  for (let tries = 0; calls < times; tries++) {
    expect(tries, `the tries to have '${procedure}' called`).toBeLessThan(100 * times);
    await refresh();
    (await link()).onCall = (name) => (name === procedure ? (calls++, reply()) : (ANSWERS[name] ?? {}));
    for (const { shard, term } of status.shards) {
      const zeros = { incarnation: 0, matchIndex: 0, commitIndex: 0, lastIndex: 0, read: 0 };
      peer!.send(encodeRaft(shard, { kind: 'heartbeat', term: term + 1, ...zeros }));
    }
    // An answer's bytes are passed on unread, so the reply may be none.
    const client = await member.connect();
    client.write(`${command}\r\n`);
    await refresh();
    await peer!.survives();
    client.close();
  }
}

const hello = (): Buffer => encodeCall('call', 0, 'hello', helloTo(status));

describe(`before the handshake (seed ${SEED})`, () => {
  test('spoilt greetings and frames do no harm', async () => {
    const greetings = new Set<string>();
    for (let round = 0; round < 10 * ROUNDS; round++) {
      const stranger = new FakePeer(member.peerPort);
      const ways = [
        () => spoilBytes(random, framed(hello())),
        () => framed(spoilBytes(random, hello())),
        () => framed(encodeCall('call', 0, 'hello', { ...spoilFields(random, helloTo(status)) })),
        () => framed(raftMessageFor(random, status.shards[0])),
      ];
      // The bytes after it complete a frame that was cut short, and are no frame themselves.
      stranger.socket.write(random.pick(ways)());
      if (random.chance(0.5)) stranger.socket.write(Buffer.alloc(4096, 0xff));
      stranger.socket.end();
      greetings.add(await stranger.greeting);
    }
    expect(greetings).toContain('closed');
    await expectUnharmed();
    expect(member.program.stdout.match(/its handshake is malformed/g)!.length).toBeLessThan(ROUNDS);
  });

  test('a stranger that was refused gets no second try', async () => {
    const stranger = new FakePeer(member.peerPort);
    const foreign = encodeCall('call', 0, 'hello', { ...helloTo(status), protocol: 99 });
    stranger.send(foreign);
    expect(await stranger.greeting).toBe('refused');
    stranger.send(hello());
    expect(await stranger.survives()).toBe(false);
  });

  test('strangers that trickle bytes are closed, and do not keep a member out', async () => {
    const strangers = Array.from({ length: 200 }, () => new FakePeer(member.peerPort));
    for (const { socket } of strangers) socket.write(Buffer.of(0, 16, 0, 0, 0));
    // At this pace their frames would take a quarter of an hour.
    const trickle = setInterval(() => strangers.forEach(({ socket }) => socket.write('x')), 250);
    try {
      await eventually(() => strangers.some(({ socket }) => socket.destroyed));
      expect(await (await FakePeer.link(member.peerPort, helloTo(status))).survives()).toBe(true);
      await Promise.all(strangers.map(({ closed }) => closed));
    } finally {
      clearInterval(trickle);
    }
  });
});

describe(`after it (seed ${SEED})`, () => {
  test('every procedure has a sample, which is accepted', async () => {
    const server = new URL('../../../server/', import.meta.url);
    const names = readdirSync(server, { recursive: true, encoding: 'utf8' })
      .filter((path) => path.endsWith('.ts'))
      .flatMap((path) => [...readFileSync(new URL(path, server), 'utf8').matchAll(/= procedure<.*?>\(\s*'(.+?)'/gs)])
      .map(([, name]) => name);
    const requests = requestsFor({ ...status.shards[1], term: 0 }, 'sound');
    expect(Object.keys(requests).sort()).toEqual(names.sort());
    for (const [name, request] of Object.entries(requests)) {
      void (await link()).call(name, request);
      expect(await peer!.survives(), name).toBe(true);
    }
  });

  test('a field of the wrong type closes the link', async () => {
    for (const [name, request] of Object.entries(requestsFor(status.shards[1], 'typed'))) {
      for (const field of Object.keys(request)) {
        expect(await (await link()).call(name, { ...request, [field]: [[{}]] }), `${name}.${field}`).toBe('closed');
      }
    }
  });

  test('a procedure or a field of a later release does not', async () => {
    expect(await (await link()).call('later', {})).toBe('refusal');
    expect(await peer!.call('identify', { later: 1 })).toBe('answer');
  });

  test('a message that comes a byte a frame takes little memory', async () => {
    const frames = Buffer.alloc(6 * 1_500_000, Buffer.of(1, 0, 0, 0, 0x83, 0));
    (await link()).socket.write(frames);
    expect(await peer!.survives()).toBe(true);
    await expectUnharmed();
  });

  test('spoilt calls do no harm', async () => {
    const outcomes = new Set<string>();
    for (let round = 0; round < ROUNDS; round++) {
      for (const [name, request] of Object.entries(requestsFor(random.pick(status.shards), `call ${round}`))) {
        const spoilt = random.chance(0.6) ? spoilFields(random, request) : request;
        if (name.startsWith('snapshot') || (name === 'add' && spoilt.role !== 'non_voter')) continue;
        await link();
        if (random.chance(0.1)) peer!.send(spoilBytes(random, encodeCall('call', 0, name, request)));
        else void peer!.call(name, spoilt).then((outcome) => outcomes.add(outcome));
      }
    }
    await expectUnharmed();
    expect([...outcomes]).toEqual(expect.arrayContaining(['answer', 'refusal', 'closed']));
  });

  test('a spoilt snapshot is not installed', async () => {
    for (let round = 0; round < ROUNDS; round++) {
      const requests = Object.entries(requestsFor(random.pick(status.shards), ''));
      for (const [name, request] of requests.filter(([name]) => name.startsWith('snapshot'))) {
        const spoilt = random.chance(0.3) ? spoilFields(random, request) : request;
        const outcome = await (await link()).call(name, spoilt);
        if (name === 'snapshot-install') expect(outcome).not.toBe('answer');
      }
      await refresh();
    }
    await expectUnharmed();
  });

  test.each([
    ['no manifest', undefined],
    ['the manifest of another index', { index: 1, segments: [] }],
    ['a manifest without its segment', { index: 9999, segments: [{ id: 1, sizeBytes: 100, hintBytes: 0 }] }],
  ])('nor is one with %s', async (_, manifest) => {
    await expectUnharmed();
    const transfer = { shard: 0, term: status.shards[0].term + 1 };
    const folder = tempFolder();
    if (manifest) await writeManifest(systemDisk, folder, { ...manifest, term: transfer.term, nextSegmentId: 2 });
    const contents = readdirSync(folder).map((name) => ({ name, bytes: readFileSync(join(folder, name)) }));
    const files = contents.map(({ name, bytes }) => ({ name, sizeBytes: bytes.length }));
    const point = { index: 9999, term: transfer.term, configuration: status.shards[0].members };
    await link();
    const outcomes = await Promise.all([
      peer!.call('snapshot-offer', { ...transfer, point, files }),
      ...contents.map(({ bytes }) => peer!.call('snapshot-chunk', { ...transfer, checksum: crc32(bytes), bytes })),
      peer!.call('snapshot-install', transfer),
    ]);
    expect(outcomes).toEqual(['answer', ...files.map(() => 'answer'), 'failure']);
    await expectUnharmed();
  });

  test.each([
    ['clients', 'CLIENT LIST'],
    ['acl log', 'ACL LOG'],
    ['users', 'ACL USERS'],
    ['holders', 'WAIT 1 1'],
    ['forward', 'SET a b'],
  ])("spoilt answers to '%s' do no harm", async (procedure, command) => {
    await addFake();
    await answer(command, procedure, ROUNDS, () => spoilFields(random, ANSWERS[procedure]));
    await expectUnharmed();
  });

  test.each(['not JSON', '{"selectors":[{}]}'])('nor does a user whose rules are %s', async (rules) => {
    await answer('ACL USERS', 'users', 1, () => ({ version: rules, users: [['shop', rules]] }));
    await expectUnharmed();
  });

  test('spoilt Raft messages do no harm, even after a restart', async () => {
    await addFake();
    for (let round = 0; round < 3 * ROUNDS; round++) {
      for (let count = 0; count < 5; count++) {
        const message = raftMessageFor(random, random.pick(status.shards));
        (await link()).send(random.chance(0.15) ? spoilBytes(random, message) : message);
      }
      await refresh();
    }
    await member.kill();
    await member.start();
    await expectUnharmed();
  });
});
