import { createHash } from 'node:crypto';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import type { SnapshotDescription } from '../../server/admin/snapshot.ts';
import { RECORD_HEADER_BYTES, RecordHeader, TOMBSTONE_KIND } from '../../server/bitcask/record.ts';
import { WHOLE } from '../../server/cluster/commit/locks.ts';
import { Participant } from '../../server/cluster/commit/participant.ts';
import { KIB, MAX_HELD_SNAPSHOTS, SNAPSHOT_LEASE_MS } from '../../server/host/limits.ts';
import { FILE_HEADER_BYTES } from '../../server/host/small-file.ts';
import { LuaModule } from '../../server/scripting/lua-module.ts';
import { type Scenario, scenario, valueOf } from '../cluster/scenario.ts';
import type { Machine } from '../simulation/machine.ts';
import type { Plan } from '../simulation/plan.ts';
import { audit, Books, type Send } from './books.ts';

const RUNS = Number(process.env.FIRKIN_SNAPSHOT_RUNS ?? 4);
const FIRST_SEED = Number(process.env.FIRKIN_SNAPSHOT_SEED ?? 1);
const SMALL = { shards: 3, walFileBytes: 2 * KIB, segmentBytes: 4 * KIB };
const ALONE = { ...SMALL, shards: 1, voters: 1 };

beforeAll(() => LuaModule.load());
afterEach(() => vi.restoreAllMocks());

const snapshot = (world: Scenario, machine: Machine, ...words: (string | number)[]) =>
  world.ask(machine, 'FIRKIN', 'SNAPSHOT', ...words);

async function take(world: Scenario, machine: Machine): Promise<SnapshotDescription> {
  const reply = String(await snapshot(world, machine, 'TAKE'));
  expect(reply).toMatch(/^\{/);
  return JSON.parse(reply);
}

const hashOf = (world: Scenario, machine: Machine, id: string, segment: number) =>
  world.eventually('it has a hash', async () => (await snapshot(world, machine, 'HASH', id, 0, segment)) ?? false);

const heldFiles = ({ disk }: Machine) => disk.paths().filter((path) => path.includes('/held/'));

/** Reads in the member's process, since the simulated client has no binary replies. Undefined if that ends first. */
function segmentsOf(world: Scenario, { member, process }: Machine, { id, shards }: SnapshotDescription) {
  const reads = shards.flatMap(({ segments }, shard) =>
    segments.map(({ sizeBytes }, segment) =>
      member!.heldSnapshots.read({ snapshot: id, shard, segment }, 0, sizeBytes),
    ),
  );
  let found: Buffer[] | undefined;
  let failed = false;
  Promise.all(reads).then(
    (all) => (found = all),
    () => (failed = true),
  );
  return world.eventually('it is read', () => found !== undefined || failed || !process!.alive).then(() => found);
}

/** The newest value of each record, whatever its space. */
function replay(segments: readonly Buffer[]): Map<string, string> {
  const values = new Map<string, string>();
  const header = new RecordHeader();
  for (const bytes of segments) {
    for (let at = FILE_HEADER_BYTES; at < bytes.length; at += header.sizeBytes) {
      const valueAt = at + RECORD_HEADER_BYTES + header.read(bytes, at).keySize;
      const key = bytes.toString('latin1', at + RECORD_HEADER_BYTES, valueAt);
      if (header.kind === TOMBSTONE_KIND) values.delete(key);
      else values.set(key, bytes.toString('latin1', valueAt, at + header.sizeBytes));
    }
  }
  return values;
}

function keepBooks(world: Scenario) {
  const books = new Books();
  const random = world.random.fork();
  const send: Send = async (commands) => {
    await world.wait(random.between(1, 15));
    return world.call(random.pick(world.operator.members).name, ...commands);
  };
  const transfer = () => books.keepTransferring(send, () => random.fraction());
  void Promise.all([books.keepStepping(send), transfer(), transfer()]);
  return books;
}

/** Takes snapshots on any member for two seconds, and audits each. */
async function auditSnapshots(seed: number, plan: Partial<Plan>) {
  const outcome = { snapshots: 0, transfers: 0, faults: [] as string[] };
  await scenario(
    async (world) => {
      const books = keepBooks(world);
      for (const actor of [world.nemesis, world.operator]) actor.run().catch(world.fail);
      for (const endMs = world.clock.monotonicMs() + 2000; world.clock.monotonicMs() < endMs;) {
        await world.wait(world.random.between(10, 100));
        const machine = world.random.pick(world.operator.members);
        const [{ process }, { steps }] = [machine, books];
        const reply = await snapshot(world, machine, 'TAKE');
        if (typeof reply !== 'string' || machine.process !== process || reply.startsWith('TRYAGAIN')) continue;
        expect(reply, `seed ${seed}`).toMatch(/^\{/);
        const description: SnapshotDescription = JSON.parse(reply);
        const segments = await segmentsOf(world, machine, description);
        await snapshot(world, machine, 'RELEASE', description.id);
        if (segments === undefined) continue;
        const values = replay(segments);
        const intents = [...values.keys()].filter((key) => key.startsWith('intent:'));
        outcome.faults.push(...[...audit(values, steps), ...intents].map((fault) => `seed ${seed}: ${fault}`));
        outcome.snapshots++;
      }
      outcome.transfers = books.transfers;
    },
    { ...SMALL, faults: [], chores: [], ...plan },
    seed,
  );
  return outcome;
}

describe.each([false, true])('with leaders spread: %s', (spread) => {
  test('a snapshot is one instant, through kills, partitions, handovers and compactions', async () => {
    const totals = { snapshots: 0, transfers: 0 };
    for (let seed = FIRST_SEED; seed < FIRST_SEED + RUNS / 2; seed++) {
      const { faults, snapshots, transfers } = await auditSnapshots(seed, {
        spread,
        faults: ['kill', 'kill-at-commit-step', 'pause', 'isolate', 'reset', 'slow-disk'],
        chores: ['transfer', 'transfer-shard', 'compact'],
        faultEveryMs: 800,
      });
      expect(faults, 'to run one again, set FIRKIN_SNAPSHOT_SEED').toEqual([]);
      totals.snapshots += snapshots;
      totals.transfers += transfers;
    }
    expect(totals.snapshots).toBeGreaterThan(RUNS);
    expect(totals.transfers).toBeGreaterThan(5 * RUNS);
  });

  test('the audit catches a snapshot that locks nothing', async () => {
    const { lock } = Participant.prototype;
    vi.spyOn(Participant.prototype, 'lock').mockImplementation(function (this: Participant, id, coordinator, claim) {
      return lock.call(this, id, coordinator, claim === WHOLE ? [] : claim);
    });
    expect((await auditSnapshots(1, { spread })).faults.join()).toMatch(/the accounts add up to/);
  });
});

/** The longest that a write to shard 0 of three waits while `work` runs. */
async function longestWaitMs(world: Scenario, machine: Machine, work: Promise<unknown>) {
  let over = false;
  let longestMs = 0;
  void work.finally(() => (over = true));
  while (!over) {
    const startMs = world.clock.monotonicMs();
    expect(await world.ask(machine, 'SET', 'b', valueOf(0))).toBe('OK');
    longestMs = Math.max(longestMs, world.clock.monotonicMs() - startMs);
  }
  await work;
  return longestMs;
}

test('writes do not wait for the slow disk of the member that takes the snapshot, and its log keeps what is needed', () =>
  scenario(async (world, a, b) => {
    await world.fill(a, 30);
    b.disk.latencyMs = 60;
    expect(await longestWaitMs(world, a, take(world, b))).toBeLessThan(100);
  }, SMALL));

test('a frozen leader of one shard does not keep the others locked', () =>
  scenario(
    async (world, a, _b, c) => {
      await world.wait(100);
      c.process!.pause();
      expect(await longestWaitMs(world, a, take(world, a))).toBeLessThan(400);
    },
    { ...SMALL, spread: true },
  ));

test('without a quorum there is no snapshot, and nothing is left behind', () =>
  scenario(async (world, a, b, c) => {
    for (const machine of [b, c]) machine.kill(60_000);
    const [reply] = world.connect(a.name).send([['FIRKIN', 'SNAPSHOT', 'TAKE']], 30_000);
    expect(String(await reply)).toMatch(/TRYAGAIN cannot take a snapshot: shard 0 has no leader/);
    expect([heldFiles(a), a.member!.set.logHolds]).toEqual([[], 0]);
  }, SMALL));

async function compactAway(world: Scenario, machine: Machine) {
  await world.ask(machine, 'DEL', ...Array.from({ length: 50 }, (_, at) => `key${at}`));
  await world.ask(machine, 'FIRKIN', 'COMPACT');
  await world.wait(500);
}

test('a snapshot outlasts a compaction while it is renewed, and goes when its lease ends', () =>
  scenario(async (world, a) => {
    await world.fill(a, 50);
    const taken = await take(world, a);
    await compactAway(world, a);
    await world.wait(SNAPSHOT_LEASE_MS * 0.6);
    expect(await snapshot(world, a, 'RENEW', taken.id)).toBe('OK');
    await world.wait(SNAPSHOT_LEASE_MS * 0.6);
    expect(replay((await segmentsOf(world, a, taken))!).get('key7')).toBe(valueOf(7));
    await world.wait(SNAPSHOT_LEASE_MS * 1.1);
    expect(heldFiles(a)).toEqual([]);
    expect(await snapshot(world, a, 'RENEW', taken.id)).toMatch(/^ERR there is no such snapshot/);
  }, ALONE));

test('a full disk ends a snapshot once it takes room, and not before', () =>
  scenario(async (world, a) => {
    await world.fill(a, 50);
    const { id } = await take(world, a);
    a.disk.capacityBytes = a.disk.usedBytes + 1024 * KIB;
    await world.eventually('the disk counts as full', () => a.member!.set.full);
    await world.wait(2000);
    expect(await snapshot(world, a, 'RENEW', id)).toBe('OK');
    await compactAway(world, a);
    await world.eventually('the snapshot has gone', () => heldFiles(a).length === 0);
  }, ALONE));

test('a member holds only a few snapshots, and none across a restart', () =>
  scenario(async (world, a) => {
    const ids = [];
    while (ids.length < MAX_HELD_SNAPSHOTS) ids.push((await take(world, a)).id);
    expect(await snapshot(world, a, 'TAKE')).toMatch(/^TRYAGAIN this member holds 4 snapshots/);
    expect(await snapshot(world, a, 'RELEASE', ids[0])).toBe('OK');
    await take(world, a);
    a.kill(0);
    await world.started(a);
    expect(heldFiles(a)).toEqual([]);
  }, ALONE));

test('a hash is that of the bytes, and a damaged segment gets none', () =>
  scenario(
    async (world, a) => {
      await world.fill(a, 50);
      await world.ask(a, 'SET', 'straddles', 'x'.repeat(300 * KIB));
      const taken = await take(world, a);
      const segments = (await segmentsOf(world, a, taken))!;
      for (let place = 1; place < segments.length; place++) {
        expect(await hashOf(world, a, taken.id, place)).toBe(
          createHash('sha256').update(segments[place]).digest('hex'),
        );
      }
      world.nemesis.victim = a;
      const first = a.disk.paths().find((path) => /data\/shard_0\/\d+\.seg$/.test(path))!;
      a.disk.corrupt(first, 1000);
      expect(await hashOf(world, a, taken.id, 0)).toMatch(new RegExp(`^ERR damaged record at byte \\d+ of ${first}`));
    },
    { ...ALONE, networkLatencyMs: 0.1 },
  ));

test('bad requests are refused with their cause', () =>
  scenario(async (world, a, b) => {
    const { id } = await take(world, a);
    const refusals: [(string | number)[], RegExp][] = [
      [['FETCH'], /^ERR syntax error, try FIRKIN SNAPSHOT TAKE/],
      [['TAKE', 1], /^ERR syntax error/],
      [['HASH', id, 1, 0], /^ERR the snapshot has no segment 0 in shard 1/],
      [['HASH', id, 0, -1], /^ERR value is out of range/],
      [['READ', id, 0, 0, -1, 1], /^ERR value is out of range/],
      [['READ', id, 0, 0, 0, 2 ** 20 + 1], /^ERR value is out of range/],
      [['READ', '../identity', 0, 0, 0, 1], /^ERR there is no such snapshot/],
    ];
    for (const [words, refusal] of refusals) expect(await snapshot(world, a, ...words)).toMatch(refusal);
    expect(await snapshot(world, a, 'READ', id, 0, 0, 0, 8)).toBe('FIRKNSEG');
    expect(await snapshot(world, a, 'READ', id, 0, 0, '9223372036854775807', 8)).toBe('');
    await world.started(b);
    expect(await snapshot(world, b, 'TAKE')).toMatch(/^TRYAGAIN this member is blank/);
  }, ALONE));
