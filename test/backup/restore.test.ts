import { beforeAll, expect, test } from 'vitest';
import { restore, verify } from '../../server/backup/restore.ts';
import { RecordHeader } from '../../server/bitcask/record.ts';
import { VALUE_KIND } from '../../server/bitcask/records.ts';
import { SEGMENT_FORMAT } from '../../server/bitcask/segment.ts';
import { DirectoryNotEmptyError, isVacant } from '../../server/cluster/founding.ts';
import type { Host } from '../../server/host/host.ts';
import { fileHeader } from '../../server/host/small-file.ts';
import { LuaModule } from '../../server/scripting/lua-module.ts';
import { Scenario } from '../cluster/scenario.ts';
import { SimulatedCrash } from '../simulation/disk.ts';
import { DATA_DIR, type Machine } from '../simulation/machine.ts';
import { SimulatedProcess } from '../simulation/process.ts';
import { backUpSegments, MemoryBucket, UNWATCHED } from './memory-store.ts';

const FIRST_DATABASE_SPACE = 16;

beforeAll(() => LuaModule.load());

function segmentOf(key: string, value: string): Buffer {
  const header = Object.assign(new RecordHeader(), { space: FIRST_DATABASE_SPACE, kind: VALUE_KIND });
  Object.assign(header, { keySize: key.length, valueSize: value.length });
  const record = Buffer.alloc(header.sizeBytes);
  header.write({ bytes: record, data: new DataView(record.buffer) }, 0, Buffer.from(key), Buffer.from(value), 0);
  return Buffer.concat([fileHeader(SEGMENT_FORMAT), record]);
}

/** Of two shards, `b` is in the first and `a` in the second. */
const SHARDS = [[segmentOf('b', 'old'), segmentOf('b', 'new')], [segmentOf('a', 'only')]];

async function backedUp(shards = SHARDS) {
  const bucket = new MemoryBucket();
  const archive = bucket.archive();
  await backUpSegments(archive, shards);
  return { bucket, archive, manifest: await archive.choose(undefined) };
}

type Backup = Awaited<ReturnType<typeof backedUp>>;

const newWorld = (seed = 1) => new Scenario(seed, { voters: 1, shards: 2, sync: 'batch', diskLatencyMs: 1 });

/** Runs a restore as a process on the machine. Resolves to whether it ended before the power did. */
function restoreOn(world: Scenario, { disk }: Machine, { archive, manifest }: Backup): Promise<boolean> {
  const clock = new SimulatedProcess('restore', world.clock);
  const log = { debug() {}, info() {}, warn() {}, error() {} };
  const host: Host = {
    clock,
    disk: disk.attach(),
    network: world.network.attach(clock),
    random: world.random,
    log,
    halt() {},
  };
  const ended = new Promise<boolean>((resolve, reject) => {
    disk.onCrash = () => ((clock.alive = false), resolve(false));
    restore(host, archive, manifest, DATA_DIR, UNWATCHED).then(
      () => resolve(true),
      (error) => error instanceof SimulatedCrash || reject(error),
    );
  });
  return world.clock.settle(ended);
}

/** What a server on the directory holds, or why it will not start. */
async function served(world: Scenario, machine: Machine) {
  machine.start();
  await world.clock.runUntil(() => machine.server !== undefined || world.complaints.length > 0);
  const found = machine.server?.status().state ?? String(world.complaints.pop());
  const values = found === 'serving' && (await world.clock.settle(world.ask(machine, 'MGET', 'a', 'b')));
  machine.kill(1e9);
  return values || found;
}

test('whenever the power goes, a server finds all, nothing or a refusal, and a second restore finishes', async () => {
  const backup = await backedUp();
  const outcomes = new Set<string>();
  for (let count = 1, ended = false; !ended; count++) {
    const world = newWorld(count);
    const [machine] = world.machines;
    machine.disk.crashAtOperation(count);
    ended = await restoreOn(world, machine, backup);
    machine.disk.crash();
    const outcome = String(await served(world, machine));
    outcomes.add(outcome.replace(/.*(did not finish).*/, '$1'));
    if (ended || outcome === 'only,new') {
      expect([outcome, isVacant(machine, DATA_DIR)]).toEqual(['only,new', false]);
    } else {
      if (outcome === 'blank') expect(machine.disk.paths().filter((path) => path.endsWith('.seg'))).toEqual([]);
      expect(await restoreOn(world, machine, backup)).toBe(true);
      expect(await served(world, machine), `after operation ${count}`).toEqual(['only', 'new']);
    }
  }
  expect([...outcomes].sort()).toEqual(['blank', 'did not finish', 'only,new']);
});

test('a directory that holds a member is refused and left as it is', async () => {
  const [world, backup] = [newWorld(), await backedUp()];
  const [machine] = world.machines;
  await restoreOn(world, machine, backup);
  const { operations } = machine.disk;
  await expect(restoreOn(world, machine, backup)).rejects.toThrow(DirectoryNotEmptyError);
  expect(machine.disk.operations).toBe(operations);
});

test.each<[string, (bytes: Buffer) => Buffer | undefined]>([
  ['it is missing', () => undefined],
  ['it is cut off after 47 of its 48 bytes', (bytes) => bytes.subarray(0, -1)],
  ['it is cut off after 0 of its 48 bytes', () => Buffer.alloc(0)],
  ['it is longer than its 48 bytes', (bytes) => Buffer.concat([bytes, bytes])],
  ['its SHA-256 is wrong', () => SHARDS[0][0]],
])('an object is named if %s, and no server opens what was restored', async (cause, harm) => {
  const [world, backup] = [newWorld(), await backedUp()];
  const { bucket, archive, manifest } = backup;
  const key = `segments/${manifest.shards[0].segments[1].name}`;
  const bytes = harm(bucket.objects.get(key)!.bytes);
  if (bytes === undefined) bucket.objects.delete(key);
  else bucket.objects.set(key, { bytes, modifiedMs: 0 });
  const named = { code: 'DAMAGED', message: `cannot use memory/${key}: ${cause}` };
  await expect(verify(archive, manifest, UNWATCHED)).rejects.toMatchObject(named);
  await expect(restoreOn(world, world.machines[0], backup)).rejects.toMatchObject(named);
  expect(await served(world, world.machines[0])).toMatch(/holds a restore that did not finish/);
});

test('records are checked too, and a failed restore of more shards leaves nothing in the next', async () => {
  const world = newWorld();
  const [machine] = world.machines;
  const unsound = await backedUp([...SHARDS, [segmentOf('c', 'sound').fill('!', 46)]]);
  await expect(restoreOn(world, machine, unsound)).rejects.toMatchObject({ code: 'DAMAGED' });
  await restoreOn(world, machine, await backedUp());
  expect(machine.disk.paths().filter((path) => path.includes('shard_2'))).toEqual([]);
});

test('a disk that is too small is refused before anything is fetched', async () => {
  const world = newWorld();
  world.machines[0].disk.capacityBytes = 100;
  await expect(restoreOn(world, world.machines[0], await backedUp())).rejects.toThrow(/has 145 bytes.*room for 100/);
});
