import { describe, expect, test } from 'vitest';
import { Version } from '../../server/bitcask/entries.ts';
import { KeyDirectory } from '../../server/bitcask/key-directory.ts';
import { TOMBSTONE_KIND } from '../../server/bitcask/record.ts';
import { ABSENT, NEVER, type Ref, VALUE_KIND } from '../../server/bitcask/records.ts';
import { SeededRandom } from '../simulation/random.ts';
import { bytes, ORDERED } from './rig.ts';

class Keys extends KeyDirectory {
  readonly #version = new Version();

  constructor(seed = 'any seed') {
    super(bytes(seed));
  }

  add(space: number, key: string, expiryMs = NEVER, kind = VALUE_KIND): Ref {
    return this.change(Object.assign(this.#version, { space, kind, expiryMs, keySize: key.length }), bytes(key), 0);
  }

  drop(space: number, key: string): void {
    this.add(space, key, NEVER, TOMBSTONE_KIND);
  }

  has(space: number, key: string): boolean {
    return this.find(space, bytes(key), 0, key.length) !== ABSENT;
  }

  text(ref: Ref): string {
    return this.entries.key(ref).toString('latin1');
  }
}

const numbered = (count: number, width = 16) =>
  Array.from({ length: count }, (_, at) => String(at).padStart(width, '0'));

describe('an ordered space', () => {
  function expectOrder(keys: Keys, expected: Set<string>, random: SeededRandom) {
    const sorted = [...expected].sort();
    expect(keys.count(ORDERED)).toBe(sorted.length);
    expect(sorted.findIndex((key, rank) => keys.text(keys.at(ORDERED, rank)) !== key)).toBe(-1);
    expect([keys.at(ORDERED, -1), keys.at(ORDERED, sorted.length)]).toEqual([ABSENT, ABSENT]);
    for (let probe = 0; probe < Math.min(200, sorted.length); probe++) {
      const rank = random.between(0, sorted.length - 1);
      expect(keys.text(keys.at(ORDERED, rank))).toBe(sorted[rank]);
      expect(keys.rank(ORDERED, bytes(sorted[rank]))).toBe(rank);
      expect(keys.rank(ORDERED, bytes(`${sorted[rank]}\0`))).toBe(rank + 1);
    }
  }

  test('sorts by bytes, with zeros, high bits and prefixes', () => {
    const random = new SeededRandom(1);
    const keys = new Keys();
    const expected = new Set<string>();
    for (let step = 1; step <= 30_000; step++) {
      const key = Array.from({ length: random.between(0, 9) }, () => random.pick(['\0', 'a', '\x80', '\xff'])).join('');
      if (expected.delete(key)) keys.drop(ORDERED, key);
      else if (expected.add(key)) keys.add(ORDERED, key);
      if (step % 5000 === 0) expectOrder(keys, expected, random);
    }
  });

  test.each([
    ['ascending', 'ascending'],
    ['descending', 'random'],
    ['random', 'descending'],
  ])('keeps its ranks through four levels, filled in %s and emptied in %s order', (filling, emptying) => {
    const random = new SeededRandom(2);
    const arrange = (order: string) => {
      const all = numbered(70_000);
      if (order !== 'random') return order === 'ascending' ? all : all.reverse();
      return all.map((_, at) => all[(at * 7919) % all.length]);
    };
    const keys = new Keys();
    const expected = new Set(arrange(filling));
    for (const key of expected) keys.add(ORDERED, key);
    expectOrder(keys, expected, random);
    for (const key of arrange(emptying)) {
      keys.drop(ORDERED, key);
      expected.delete(key);
      if ([30_000, 5000, 100, 2].includes(expected.size)) expectOrder(keys, expected, random);
    }
    expect(keys.memoryBytes).toBeLessThanOrEqual(6 * 65_536);
  });
});

describe('a scan', () => {
  test.each([1, 2, 3, 4])('visits every key that stays, while the table grows and shrinks (seed %i)', (seed) => {
    const random = new SeededRandom(seed);
    const keys = new Keys(`seed ${seed}  `);
    const staying = numbered(500);
    for (const key of staying) keys.add(0, key);
    const seen = new Set<string>();
    let passing = 0;
    let cursor = 0;
    do {
      cursor = keys.scan(0, cursor, 40, (ref) => seen.add(keys.text(ref)));
      const wanted = random.pick([0, 300, 4000]);
      while (passing < wanted) keys.add(0, `passing ${passing++}`);
      while (passing > wanted) keys.drop(0, `passing ${--passing}`);
    } while (cursor !== 0);
    expect(staying.filter((key) => !seen.has(key))).toEqual([]);
  });

  test('goes on in another directory with the same seed and another history', () => {
    const [one, other] = [new Keys(), new Keys()];
    for (const key of numbered(1000)) one.add(0, key);
    for (const key of numbered(9000).reverse()) other.add(0, key);
    const seen = new Set<string>();
    for (let call = 0, cursor = 0; call === 0 || cursor !== 0; call++) {
      const keys = call % 2 === 0 ? one : other;
      cursor = keys.scan(0, cursor, 10, (ref) => seen.add(keys.text(ref)));
    }
    expect(numbered(1000).filter((key) => !seen.has(key))).toEqual([]);
    expect(one.scanSeed).toBe(other.scanSeed);
    expect(one.scanSeed).not.toBe(new Keys('another!').scanSeed);
  });

  test('of a space that was once large, beside one that still is, takes one call', () => {
    const keys = new Keys();
    for (const key of numbered(40_000)) for (const space of [0, 1]) keys.add(space, key);
    for (const key of numbered(40_000).slice(3)) keys.drop(0, key);
    const seen: string[] = [];
    expect(keys.scan(0, 0, 10, (ref) => seen.push(keys.text(ref)))).toBe(0);
    expect(seen.sort()).toEqual(numbered(3));
  });
});

test('a sample can be any key of its space', () => {
  const keys = new Keys();
  for (const key of numbered(100)) keys.add(0, key);
  keys.add(1, 'elsewhere');
  const sampled = new Set(Array.from({ length: 5000 }, (_, at) => keys.text(keys.sample(0, at / 5000))));
  expect([...sampled].sort()).toEqual(numbered(100));
  expect(keys.sample(2, 0.5)).toBe(ABSENT);
});

describe('expired records', () => {
  test('are all found, and no others, after deadlines have moved and keys have gone', () => {
    const random = new SeededRandom(3);
    const keys = new Keys();
    const deadlines = new Map<string, number>();
    for (let nowMs = 100; nowMs <= 3000; nowMs += 100) {
      for (let step = 0; step < 1000; step++) {
        const key = `${random.between(0, 4000)}`.padEnd(random.pick([5, 40, 700]), '.');
        const expiryMs = random.pick([NEVER, nowMs + random.between(0, 900), 2 ** 53 - 1]);
        keys.add(0, key, expiryMs);
        deadlines.set(key, expiryMs);
        if (random.chance(0.2) && deadlines.delete(key)) keys.drop(0, key);
      }
      const due = [...deadlines].flatMap(([key, at]) => (at !== NEVER && at < nowMs ? [key] : []));
      const found: string[] = [];
      for (let refs; (refs = keys.expired(nowMs, 7)).length > 0;) {
        expect(refs.length).toBeLessThanOrEqual(7);
        for (const key of refs.map((ref) => keys.text(ref))) {
          found.push(key);
          keys.drop(0, key);
          deadlines.delete(key);
        }
      }
      expect(found.sort()).toEqual(due.sort());
      expect(keys.expiringCount(0)).toBe([...deadlines.values()].filter((at) => at !== NEVER).length);
    }
  });

  test('are found without a look at every key', () => {
    const keys = new Keys();
    numbered(50_000).forEach((key, at) => keys.add(0, key, at === 31_234 ? 5 : 1000));
    const { entries } = keys;
    const expiryMs = entries.expiryMs.bind(entries);
    let looks = 0;
    entries.expiryMs = (ref) => (looks++, expiryMs(ref));
    expect(keys.expired(10, 100).map((ref) => Number(keys.text(ref)))).toEqual([31_234]);
    expect(looks).toBeLessThan(100);
  });
});

describe('memory', () => {
  test('is under 64 bytes for a key of 16, under 72 with a deadline, and is given back when keys go', () => {
    const keys = new Keys();
    for (const key of numbered(100_000)) keys.add(0, key);
    expect(keys.memoryBytes / 100_000).toBeLessThan(64);
    for (const key of numbered(100_000)) keys.add(0, key, 1000);
    expect(keys.memoryBytes / 100_000).toBeLessThan(72);
    for (const key of numbered(100_000)) keys.drop(0, key);
    expect(keys.memoryBytes).toBeLessThanOrEqual(2 * 65_536);
  });

  test('of deleted keys is used again', () => {
    const keys = new Keys();
    const all = numbered(20_000);
    for (const key of all) keys.add(0, key);
    const before = keys.entries.slabs.sizeBytes;
    for (const key of all.filter((_, at) => at % 2 === 0)) keys.drop(0, key);
    for (const key of all.filter((_, at) => at % 2 === 0)) keys.add(0, `x${key.slice(1)}`);
    expect(keys.entries.slabs.sizeBytes).toBe(before);
  });

  test('does not grow with the spaces that have come and gone', () => {
    const keys = new Keys();
    for (let space = 0; space < 20_000; space++) {
      keys.add(ORDERED + space, 'key');
      keys.drop(ORDERED + space, 'key');
      keys.drop(space, 'never there');
    }
    expect(keys.memoryBytes).toBeLessThanOrEqual(2 * 65_536);
  });
});

test('keys of any size are told apart by their last byte', () => {
  const keys = new Keys();
  const sizes = [1, 3, 4, 5, 80, 81, 4095, 4096, 16_336, 16_337, 65_535, 65_536, 3_000_000];
  for (const size of sizes) keys.add(ORDERED, 'k'.repeat(size));
  for (const [rank, size] of sizes.entries()) {
    expect(keys.text(keys.at(ORDERED, rank)) === 'k'.repeat(size)).toBe(true);
    expect([keys.has(ORDERED, 'k'.repeat(size)), keys.has(ORDERED, `${'k'.repeat(size - 1)}j`)]).toEqual([true, false]);
  }
});

test.each([0, -1, 2 ** 32, -(2 ** 32) - 1, 2 ** 53 - 1, 1 - 2 ** 53])('an entry holds the location %d', (location) => {
  const keys = new Keys();
  const ref = keys.add(0, 'key', 5, 255);
  keys.entries.setLocation(ref, location);
  expect(keys.entries.read(ref, new Version())).toMatchObject({ location, kind: 255, expiryMs: 5, keySize: 3 });
});

test('a revision never repeats, even when its space has emptied', () => {
  const keys = new Keys();
  const seen = [keys.revision(0)];
  for (const change of ['add', 'add', 'drop', 'add', 'drop'] as const) {
    keys[change](0, 'key');
    seen.push(keys.revision(0));
  }
  seen.push(new Keys().revision(0));
  expect(new Set(seen).size).toBe(seen.length);
});
