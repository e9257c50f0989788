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
import { encodeCall, FakePeer, framed, helloTo } from './fake-peer.ts';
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

  test('spoilt answers do no harm', async () => {
    const asked = new Set<string>();
    for (let round = 0; round < 2 * ROUNDS; round++) {
      await link();
      peer!.onCall = (name) => {
        asked.add(name);
        return random.chance(0.7) ? spoilFields(random, ANSWERS[name] ?? {}) : (ANSWERS[name] ?? {});
      };
      // It poses as the leader, so that commands are forwarded to it.
      const groups = status.shards.map(({ shard, term }) => [shard, term + 1]);
      for (const [shard, term] of groups) {
        const zeros = { incarnation: 0, matchIndex: 0, commitIndex: 0, lastIndex: 0, read: 0 };
        peer!.send(encodeRaft(shard, { kind: 'heartbeat', term, ...zeros }));
      }
      const command = random.pick(['CLIENT LIST', 'ACL LOG', 'ACL USERS', 'WAIT 1 1', 'GET a', 'SET a b']);
      // An answer's bytes are passed on unread, so the reply may be none.
      const client = await member.connect();
      client.write(`${command}\r\n`);
      await peer!.survives();
      await refresh();
      client.close();
    }
    await expectUnharmed();
    expect([...asked]).toEqual(expect.arrayContaining(['clients', 'acl log', 'users', 'forward']));
  });

  test('spoilt Raft messages do no harm, even after a restart', async () => {
    await member.program.until(() => link().then((peer) => peer.call('add', requestsFor(status.shards[1], '').add)));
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
