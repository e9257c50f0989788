import { expect, test } from 'vitest';
import { HEADER_BYTES } from '../../server/wal/format.ts';
import { DamagedWalError } from '../../server/wal/recovery.ts';
import { verifyWal } from '../../server/wal/verify.ts';
import { append, configure, DIRECTORY, Machine, members } from './machine.ts';

const VALUES = ['first', 'second', 'third'];

async function written(voters: string, options = {}) {
  const machine = new Machine(options);
  await machine.found(voters);
  for (const value of VALUES) await machine.write(0, value);
  await machine.clock.run(200);
  return machine;
}

const verify = ({ clock, disk }: Machine) => clock.settle(verifyWal(disk, DIRECTORY, 2));
const losses = ({ wal }: Machine) => wal.logs.map((log) => log.hardState.loss);

test('a tail torn at any byte is dropped without a word, and the log takes writes again', async () => {
  for (let keptBytes = 0; keptBytes < 44; keptBytes++) {
    const machine = await written('a');
    append(machine.wal.logs[0], 'torn');
    machine.wal.flush();
    machine.disk.kill();
    const [path] = machine.files;
    machine.disk.open(path, 'write').truncate(machine.disk.contents(path).indexOf('torn') - 40 + keptBytes);
    expect((await verify(machine)).problems).toEqual([]);
    await machine.start();
    await machine.write(0, 'next');
    await machine.start();
    expect([machine.values(0), losses(machine)]).toEqual([
      [...VALUES, 'next'],
      ['none', 'none'],
    ]);
  }
});

test('a flip of any byte up to the end of the last entry is found, in the last file and in those before', async () => {
  const machine = await written('a', { fileBytes: 200 });
  expect(await verify(machine)).toMatchObject({ files: 2, entries: 5, problems: [] });
  for (const path of machine.files) {
    const bytes = machine.disk.contents(path);
    const end = Math.max(...VALUES.map((value) => bytes.indexOf(value) + value.length));
    expect(end).toBeGreaterThan(HEADER_BYTES);
    for (let position = 0; position < end; position++) {
      machine.disk.corrupt(path, position, 0x10);
      expect((await verify(machine)).problems).toEqual([expect.stringContaining(path)]);
      machine.disk.corrupt(path, position, 0x10);
    }
  }
});

test('a sole voter refuses to start on a damaged log, and changes nothing, unless the loss is accepted', async () => {
  const machine = await written('a');
  machine.damage('second');
  const contents = () => machine.disk.paths().map((path) => machine.disk.contents(path).toString('hex'));
  const before = contents();
  await expect(machine.start()).rejects.toThrow(DamagedWalError);
  await expect(machine.start()).rejects.toThrow(
    /0000000001.wal, at byte \d+: a record that had been synced is damaged/,
  );
  expect([contents(), machine.disk.openFiles]).toEqual([before, 0]);
  await machine.start({ acceptLoss: true });
  expect(machine.values(0)).toEqual(['first']);
});

test('a member with peers keeps the damaged files, its vote and the sound part, and remembers the loss', async () => {
  const machine = await written('abc');
  machine.damage('second');
  await machine.start();
  machine.disk.crash();
  await machine.start();
  expect(machine.wal.logs[0].hardState).toEqual({ term: 1, vote: 'a', loss: 'damaged', incarnation: 1 });
  expect(machine.values(0)).toEqual(['first']);
  expect(machine.disk.contents(`${DIRECTORY}/wal/damaged/0000000001.wal`).includes('third')).toBe(true);
  expect((await verify(machine)).problems).toEqual([]);
});

test('a configuration that the store has passed outlives damage to the log, and the founder is not taken for alone', async () => {
  const machine = await written('a');
  configure(machine.wal.logs[0], 'ab');
  configure(machine.wal.logs[1], 'ab');
  await machine.write(0, 'fourth');
  machine.checkpoint(0);
  machine.damage('second');
  const [log] = (await machine.start()).logs;
  expect([log.baseIndex, log.configuration.members]).toEqual([6, members('ab')]);
});

test.each([0, 1, 2])('the loss of file %i of three is noticed', async (position) => {
  const machine = await written('abc', { fileBytes: 200 });
  await machine.write(0, 'x'.repeat(200), 'y');
  expect(machine.files).toHaveLength(3);
  await machine.clock.settle(machine.disk.remove(machine.files[position]));
  expect((await verify(machine)).problems).toEqual([expect.stringContaining('the file is missing')]);
  await machine.start();
  expect(losses(machine)).toEqual(['damaged', 'damaged']);
});

test.each(['wal/votes', 'shard_1/state'])('a member whose %s is damaged or missing does not start', async (name) => {
  const machine = await written('abc');
  machine.disk.corrupt(`${DIRECTORY}/${name}`, 14);
  await expect(machine.start()).rejects.toThrow(`${name}: its checksum is wrong`);
  await machine.clock.settle(machine.disk.remove(`${DIRECTORY}/${name}`));
  await expect(machine.start()).rejects.toThrow(`${name}: it is missing`);
});

test('another number of shards is refused', async () => {
  await expect((await written('a')).start({ shards: 3 })).rejects.toThrow('it has 2 shards, and 3 are expected');
});

test('damage found while reading back halts, and returns nothing', async () => {
  const machine = await written('abc', { cacheBytes: 0 });
  machine.damage('second');
  expect(() => machine.values(0)).toThrow('a record is damaged');
  expect(machine.halts).toHaveLength(1);
});
