/** Damages the files of a member that has no peer to turn to, and starts the real server on them. */
import { dirname } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { MANIFEST_NAME, readManifest } from '../../server/bitcask/manifest.ts';
import { readIdentity } from '../../server/cluster/identity.ts';
import { encodeSmallFile, FILE_HEADER_BYTES, UnreadableFileError } from '../../server/host/small-file.ts';
import { LuaModule } from '../../server/scripting/lua-module.ts';
import { readSavedState } from '../../server/wal/state-files.ts';
import { Scenario, scenario } from '../cluster/scenario.ts';
import type { Command } from '../simulation/client.ts';
import { SimulatedDisk } from '../simulation/disk.ts';
import { DATA_DIR } from '../simulation/machine.ts';
import type { SeededRandom } from '../simulation/random.ts';
import { fuzz, FUZZ_TIMEOUT_MS, mutate } from './runs.ts';

const PLAN = {
  voters: 1,
  shards: 2,
  sync: 'batch',
  syncWindowMs: 0,
  walFileBytes: 4096,
  segmentBytes: 4096,
  valueCacheBytes: 65_536,
} as const;

const KINDS = {
  segment: /\.(seg|data)$/,
  hint: /\.hint$/,
  manifest: /\/manifest$/,
  WAL: /\/wal\/(?!votes)/,
  votes: /\/votes$/,
  'shard state': /\/state$/,
  identity: /\/identity$/,
  registry: /\/registry\//,
  'hot keys': /\/hints\//,
};
type Kind = keyof typeof KINDS;
/** No data rests on these. */
const DISPENSABLE: Kind[] = ['hint', 'registry', 'hot keys'];

const times = <T>(count: number, make: (at: number) => T) => Array.from({ length: count }, (_, at) => make(at));
const textOf = (at: number) => `value ${at} `.padEnd(20 + 3 * at, '.');

/** What the member was told before its last start, and after. The latter is only in the WAL. */
const EARLY: [Command, unknown][] = [
  ...times(60, (at): [Command, unknown] => [['GET', `key${at}`], at % 10 === 0 ? null : textOf(at)]),
  [['LRANGE', 'list', 0, -1], times(8, textOf)],
  [['HGET', 'hash', 'field'], textOf(1)],
];
const LATE = times(6, (at): [Command, unknown] => [['GET', `late${at}`], textOf(at)]);

const files = new Map<string, Buffer>();
const pathsOf = (kind: Kind) => [...files.keys()].filter((path) => KINDS[kind].test(path));

beforeAll(() => LuaModule.load());
beforeAll(() =>
  scenario(async (world, machine) => {
    const tell = (commands: Command[]) => world.call(machine.name, ...commands);
    await tell(times(60, (at) => ['SET', `key${at}`, 'overwritten'.repeat(10)]));
    await tell(times(60, (at) => ['SET', `key${at}`, textOf(at)]));
    await tell([['FIRKIN', 'COMPACT']]);
    await world.wait(2000);
    await tell(times(6, (at) => ['DEL', `key${10 * at}`]));
    await tell([
      ['RPUSH', 'list', ...times(8, textOf)],
      ['HSET', 'hash', 'field', textOf(1)],
    ]);
    await tell(EARLY.map(([read]) => read));
    machine.stop(0);
    await world.wait(1000);
    for (let at = 0; at < LATE.length; at++) await tell([['SET', `late${at}`, textOf(at)]]);
    await world.wait(500);
    for (const path of machine.disk.paths()) files.set(path, machine.disk.contents(path));
  }, PLAN),
);

/** Puts the files on `disk`, with `bytes` in the place of one, or without it. */
function lay(disk: SimulatedDisk, changedPath: string, bytes: Buffer | undefined) {
  for (const [path, original] of files) {
    const contents = path === changedPath ? bytes : original;
    disk.makeDirectory(dirname(path));
    if (contents === undefined) continue;
    const file = disk.open(path, 'create');
    file.writeNow(contents, 0);
    file.close();
  }
}

function damage(path: string, random: SeededRandom): { kind: string; at?: number; bytes?: Buffer } {
  const original = files.get(path)!;
  if (random.chance(0.05)) return { kind: 'remove' };
  if (random.chance(0.05)) return { kind: 'empty', bytes: Buffer.alloc(0) };
  // A WAL file ends in zeros that have yet to be written over.
  const usedBytes = KINDS.WAL.test(path) ? original.findLastIndex((byte) => byte !== 0) + 1 : original.length;
  const { kind, at, bytes } = mutate(original.subarray(0, usedBytes), random);
  return { kind, at, bytes: kind === 'cut' ? bytes : Buffer.concat([bytes, original.subarray(usedBytes)]) };
}

/** The replies to `reads`, unless the member refuses to start, and what it complained of. */
async function startOn(path: string, bytes: Buffer | undefined, reads: Command[], seed: number) {
  const world = new Scenario(seed, PLAN);
  const [machine] = world.machines;
  lay(machine.disk, path, bytes);
  const story = async () => {
    machine.start();
    const { process } = machine;
    await world.eventually('it serves or ends', () => !process!.alive || machine.server?.status().ready === true);
    return process!.alive ? Promise.all(world.connect(machine.name).send(reads, 10_000)) : undefined;
  };
  const replies = await world.clock.settle(story());
  return { replies, complaints: world.complaints.map((complaint) => (complaint as Error).message) };
}

test('every file of a member is of a kind that is fuzzed', () => {
  expect([...files.keys()].filter((path) => !Object.values(KINDS).some((kind) => kind.test(path)))).toEqual([]);
});

test.each(Object.keys(KINDS) as Kind[])(
  'with a damaged %s file a member gives what it was told, or an error that names the place',
  async (kind) => {
    const expected = [...EARLY, ...LATE];
    const reads = expected.map(([read]) => read);
    let noticed = 0;
    await fuzz(kind === 'segment' || kind === 'WAL' ? 40 : 10, async (random) => {
      const path = random.pick(pathsOf(kind));
      const change = damage(path, random);
      const { replies, complaints } = await startOn(path, change.bytes, reads, random.seed);
      const what = `${change.kind} at ${change.at} of ${path}`;
      if (complaints.length > 0) noticed++;
      expect(replies !== undefined || complaints.length > 0, what).toBe(true);
      for (const complaint of complaints) expect(complaint, what).toContain(dirname(path));

      // A log whose end is gone cannot be told from one whose last writes were never synced.
      const mayLoseEnd = path === pathsOf('WAL').at(-1) && change.kind !== 'flip';
      replies?.forEach((reply, at) => {
        if (reply instanceof Error) expect(reply.message, what).toMatch(`of ${path}`);
        else if (!(mayLoseEnd && at >= EARLY.length && reply === null)) expect(reply, what).toEqual(expected[at][1]);
      });
    });
    expect(noticed > 0).toBe(!DISPENSABLE.includes(kind));
  },
  FUZZ_TIMEOUT_MS,
);

test('a member without peers goes on serving when the record of its slot table is damaged', async () => {
  const path = pathsOf('segment').find((path) => files.get(path)!.includes('slots'))!;
  const bytes = Buffer.from(files.get(path)!);
  bytes[bytes.indexOf('slots') + 'slots'.length] ^= 1;
  const { replies, complaints } = await startOn(path, bytes, [['GET', 'key1']], 1);
  expect([replies, complaints]).toEqual([[textOf(1)], [expect.stringContaining('a record is damaged')]]);
});

/** Damage to a small file never gets past its checksum, so this makes the checksum right again. */
function withOtherBody(path: string, random: SeededRandom) {
  const original = files.get(path)!;
  const format = { magic: original.toString('latin1', 0, 8), version: original.readUInt32LE(8) };
  return encodeSmallFile(format, mutate(original.subarray(FILE_HEADER_BYTES, -4), random).bytes);
}

test.each<[Kind, (disk: SimulatedDisk, path: string) => unknown]>([
  ['manifest', (disk, path) => readManifest(disk, path.slice(0, -MANIFEST_NAME.length))],
  ['votes', (disk) => readSavedState(disk, `${DATA_DIR}/raft`, PLAN.shards)],
  ['shard state', (disk) => readSavedState(disk, `${DATA_DIR}/raft`, PLAN.shards)],
  ['identity', (disk) => readIdentity({ disk }, DATA_DIR)],
])(
  'the %s file with a sound checksum over nonsense is read, or refused by name',
  async (kind, read) => {
    let refused = 0;
    await fuzz(100, (random) => {
      const disk = new SimulatedDisk({ random });
      const path = random.pick(pathsOf(kind));
      lay(disk, path, withOtherBody(path, random));
      try {
        read(disk, path);
      } catch (error) {
        expect(error).toBeInstanceOf(UnreadableFileError);
        refused++;
      }
    });
    expect(refused).toBeGreaterThan(0);
  },
  FUZZ_TIMEOUT_MS,
);

test.each<Kind>(['registry', 'hot keys'])(
  'the %s file with a sound checksum over nonsense does no harm',
  (kind) =>
    fuzz(10, async (random) => {
      const path = random.pick(pathsOf(kind));
      const reads = EARLY.map(([read]) => read);
      const outcome = await startOn(path, withOtherBody(path, random), reads, random.seed);
      expect(outcome).toEqual({ replies: EARLY.map(([, reply]) => reply), complaints: [] });
    }),
  FUZZ_TIMEOUT_MS,
);
