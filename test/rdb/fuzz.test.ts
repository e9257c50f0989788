/** RDB_FUZZ_SEED chooses other damage, and RDB_FUZZ_RUNS more of it. */
import { expect, test } from 'vitest';
import { RdbError } from '../../server/rdb/errors.ts';
import { Input } from '../../server/rdb/input.ts';
import { readFile } from '../../server/rdb/read-file.ts';
import { SeededRandom } from '../simulation/random.ts';
import { bytes, OLD_FILE, payload, rdbFile, sized } from './handmade.ts';
import { batchOf, fixtureFile, FIXTURES, itemsOf, openDatabase, valueOf } from './rig.ts';

const SEED = Number(process.env.RDB_FUZZ_SEED ?? 1);
const RUNS = Number(process.env.RDB_FUZZ_RUNS ?? 1000);
const LONGEST_SAMPLE_BYTES = 2500;
const TELLING_BYTES = [0, 1, 0x3f, 0x40, 0x7f, 0x80, 0x81, 0xc0, 0xc3, 0xe0, 0xf0, 0xf4, 0xfd, 0xfe, 0xff];

/** The encoding and the bytes of each short value that the real servers wrote. */
function valuesIn(file: Buffer): Buffer[] {
  const input = Input.of(file);
  const values = [];
  let [encoding, start] = [0, 0];
  for (const item of readFile(input)) {
    // A key that is stored plainly has its length and then the encoding before it.
    if (item?.kind === 'key') {
      const isPlain =
        item.key.length < 64 &&
        file
          .subarray(0, input.offset)
          .subarray(-item.key.length - 1)
          .equals(sized(item.key));
      [encoding, start] = [file[input.offset - item.key.length - 2], isPlain ? input.offset : Infinity];
    } else if (item?.kind === 'end' && start < input.offset && input.offset - start < LONGEST_SAMPLE_BYTES) {
      values.push(bytes(encoding, file.subarray(start, input.offset)));
    }
  }
  return values;
}

const byEncoding = new Map<number, Buffer[]>();
/** A server writes these two encodings only for values that are too long to be samples. */
const PLAIN = [bytes(4, 2, sized('f'), sized('v'), 0xc0, 7, sized('')), bytes(5, 1, sized('m'), Buffer.alloc(8, 0x40))];
for (const value of [...PLAIN, ...[OLD_FILE, ...FIXTURES.map(fixtureFile)].flatMap(valuesIn)]) {
  byEncoding.set(value[0], [...(byEncoding.get(value[0]) ?? []), value]);
}

function damage(random: SeededRandom, sound: Buffer): Buffer {
  let data = Buffer.from(sound);
  for (let left = random.between(1, 3); left > 0; left--) {
    // Headers stand at the start, and the groups of a stream at the end.
    const at = random.pick([
      random.between(0, 24),
      random.between(0, data.length),
      data.length - random.between(1, 120),
    ]);
    const [before, after] = [data.subarray(0, at), data.subarray(at)];
    data = Buffer.from(
      random.pick([
        () => bytes(before, (after[0] ?? 0) ^ (1 << random.between(0, 7)), after.subarray(1)),
        () => bytes(before, random.pick(TELLING_BYTES), after.subarray(1)),
        () => bytes(before, random.bytes(random.between(1, 9)), after),
        () => bytes(before, after.subarray(random.between(1, 20))),
        () => bytes(before, after.subarray(0, random.between(1, 30)), after),
        () => before,
      ])(),
    );
  }
  return data;
}

const sample = (random: SeededRandom): Buffer => random.pick(random.pick([...byEncoding.values()]));

test('the samples have every encoding', () => {
  expect([...byEncoding.keys()].sort((a, b) => a - b)).toEqual([
    0, 1, 2, 3, 4, 5, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21,
  ]);
});

test(`a damaged file is refused or read, and alike in any chunks (seed ${SEED})`, () => {
  const random = new SeededRandom(SEED);
  const outcomeOf = (file: Buffer, chunkBytes?: () => number): string => {
    try {
      return batchOf(itemsOf(file, chunkBytes)).toString('latin1');
    } catch (error) {
      if (error instanceof RdbError) return 'refused';
      throw new Error(`on ${file.toString('hex')}`, { cause: error });
    }
  };
  for (let run = 0; run < RUNS; run++) {
    const value = sample(random);
    const entry = bytes(value[0], sized('k'), value.subarray(1));
    const file = rdbFile(11, damage(random, entry));
    expect(outcomeOf(file, () => random.between(1, 200))).toBe(outcomeOf(file));

    const flipped = rdbFile(11, entry);
    flipped[random.between(9, flipped.length - 1)] ^= 1 << random.between(0, 7);
    expect(outcomeOf(flipped)).toBe('refused');
  }
});

test(`RESTORE of a damaged payload changes nothing, or makes a sound key (seed ${SEED})`, async () => {
  const random = new SeededRandom(SEED);
  const db = await openDatabase();
  let accepted = 0;
  for (let run = 0; run < RUNS; run++) {
    db.call('SET', 'k', 'before');
    const damaged = payload(damage(random, sample(random)));
    const reply = db.text('RESTORE', 'k', 0, damaged, 'REPLACE');
    if (reply === '+OK\r\n') {
      accepted++;
      const dumped = db.bytes('DUMP', 'k');
      db.call('RESTORE', 'copy', 0, dumped.subarray(dumped.indexOf('\n') + 1, -2));
      expect(valueOf(db, bytes('copy')), damaged.toString('hex')).toBe(valueOf(db, bytes('k')));
    } else {
      expect([reply, db.call('GET', 'k')], damaged.toString('hex')).toEqual(['-ERR Bad data format\r\n', 'before']);
    }
    db.call('DEL', 'k', 'copy');
    db.upkeep();
    expect(db.recordCount()).toBe(0);
  }
  expect(accepted).toBeGreaterThan(RUNS / 100);
});
