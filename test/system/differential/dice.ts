import { SeededRandom } from '../../simulation/random.ts';

/** One argument or several, nested at will. Strings are Latin-1, one byte a character. `undefined` and `false` vanish. */
export type Args = string | number | bigint | Fixed | undefined | false | readonly Args[];

/** An argument that no mutation replaces. */
export class Fixed {
  constructor(readonly text: string) {}
}

export const KEY_TYPES = ['string', 'list', 'set', 'zset', 'hash', 'stream'] as const;
export type KeyType = (typeof KEY_TYPES)[number];

/** The keys that all families share. Those of one type fall on several shards, and two of them share a slot. */
export function keysOf(type: string): string[] {
  return [`${type}:1`, `${type}:2`, `{${type}:1}\x00\xff`, `T:${type}`];
}

/** Keys without a type of their own: whoever writes first has them. */
export const STRAY_KEYS = ['', 'stray'];

// Nothing here lies between 100 and 2^53, so that as a size or an offset each is either cheap or refused.
// prettier-ignore
export const EDGE_INTEGERS = [
  '0', '1', '-1', '2', '-2', '100', '-100', '9007199254740993', '-9007199254740993', '9223372036854775807',
  '9223372036854775806', '-9223372036854775807', '-9223372036854775808', '9223372036854775808',
  '-9223372036854775809', '18446744073709551615', '18446744073709551616', '-0', '+1', '01', ' 1', '1 ', '1.0', '0x10',
];
// prettier-ignore
export const EDGE_FLOATS = [
  'inf', '+inf', '-inf', 'Infinity', 'nan', '0.1', '-0.0', '.5', '5.', '1e2', '1E-2', '1e', '1.5e300', '1e400', '1e-400',
];
export const EDGE_STRINGS = ['', ' ', '\x00', '\r\n', '\xff\xfe', 'a\x00b', '*', '-', '+', '(', '$', 'x'.repeat(200)];

const ELEMENTS = ['a', 'b', 'c', 'd', 'e', 'aa', 'ab', 'b\x00', '\xe9', '', '1', '2', '10', '-3'];

/** Seeded choices, from which a generator makes the arguments of one command. */
export class Dice {
  readonly #random: SeededRandom;
  #ticks = 0;
  /** The prefix of the keys that `key()` prefers. The harness sets it to the running family's. */
  keyType = 'string';
  /** The keys of all the families that are loaded. */
  pool: readonly string[] = STRAY_KEYS;

  constructor(seed: number) {
    this.#random = new SeededRandom(seed);
  }

  fraction(): number {
    return this.#random.fraction();
  }

  chance(probability: number): boolean {
    return this.#random.chance(probability);
  }

  /** From `min` to `max`, both included. */
  int(min: number, max: number): number {
    return this.#random.between(min, max);
  }

  pick<T>(...choices: readonly T[]): T {
    return this.#random.pick(choices);
  }

  /** These arguments, or (more often) none. */
  maybe(...args: Args[]): Args {
    return this.chance(0.4) && args;
  }

  /** Some of these options, in any order. */
  options(...options: Args[]): Args {
    const chosen = options.filter(() => this.chance(0.35)).map((option) => ({ option, place: this.fraction() }));
    return chosen.sort((a, b) => a.place - b.place).map(({ option }) => option);
  }

  many<T>(min: number, max: number, make: () => T): T[] {
    return Array.from({ length: this.int(min, max) }, make);
  }

  /** Mostly a key of `type`, which is the family's own by default; now and then any key. */
  key(type = this.keyType): string {
    return this.chance(0.93) ? this.pick(...keysOf(type)) : this.anyKey();
  }

  anyKey(): string {
    return this.pick(...this.pool);
  }

  keys(min = 1, max = 3): string[] {
    return this.many(min, max, () => this.key());
  }

  /** `numkeys key [key …]` */
  countedKeys(min = 1, max = 3): Args {
    const keys = this.keys(min, max);
    return [keys.length, keys];
  }

  /** A field or member from a small set, so that commands meet the same ones again. */
  element(): string {
    return this.pick(...ELEMENTS);
  }

  /** Text, a number, nothing, or up to 300 arbitrary bytes. */
  value(): string {
    const kind = this.int(0, 9);
    if (kind < 4) return this.element();
    if (kind < 7) return String(this.int(-50, 1000));
    return kind < 8 ? this.float() : this.bytes(0, kind === 8 ? 12 : 300);
  }

  bytes(min: number, max: number): string {
    return String.fromCharCode(...this.many(min, max, () => this.int(0, 255)));
  }

  /** A position near either end of something short. */
  index(): number {
    return this.int(-7, 7);
  }

  integer(): string {
    return this.chance(0.85) ? String(this.int(-20, 20)) : this.pick(...EDGE_INTEGERS);
  }

  float(): string {
    return this.chance(0.88) ? String(this.int(-40, 40) / this.pick(1, 1, 4, 10)) : this.pick(...EDGE_FLOATS);
  }

  /** A number larger than at any call before. */
  tick(): number {
    return ++this.#ticks;
  }

  fixed(argument: string | number): Fixed {
    return new Fixed(String(argument));
  }
}
