import type { Lua } from './lua.ts';

/** The generator is POSIX's `lrand48`, so a script that sets a seed draws the same numbers as in Redis. */
const MULTIPLIER = 0x5deece66dn;
const INCREMENT = 0xbn;
const SEED_LOW_BITS = 0x330en;
const MAX_DRAW = 2 ** 31 - 1;

/** `math.random` and `math.randomseed`. A seed lasts until the script ends. */
export class MathRandom {
  readonly #lua: Lua;
  readonly #entropy: () => number;
  #state: bigint | undefined;

  /** `entropy` is uniform in [0, 1), and serves scripts that set no seed. */
  constructor(lua: Lua, entropy: () => number) {
    this.#lua = lua;
    this.#entropy = entropy;
  }

  /** Adds the two functions to the table on top. */
  define(): void {
    this.#lua.define({
      random: () => {
        this.#lua.pushNumber(this.#inRange(this.#fraction()));
        return 1;
      },
      randomseed: () => {
        this.#state = (BigInt(this.#lua.checkInteger(1) >>> 0) << 16n) | SEED_LOW_BITS;
        return 0;
      },
    });
  }

  reset(): void {
    this.#state = undefined;
  }

  #fraction(): number {
    if (this.#state === undefined) return this.#entropy();
    this.#state = BigInt.asUintN(48, this.#state * MULTIPLIER + INCREMENT);
    return (Number(this.#state >> 17n) % MAX_DRAW) / MAX_DRAW;
  }

  #inRange(fraction: number): number {
    const lua = this.#lua;
    const count = lua.top();
    if (count === 0) return fraction;
    if (count > 2) lua.fail('wrong number of arguments');
    const low = count === 2 ? lua.checkInteger(1) : 1;
    const high = lua.checkInteger(count);
    if (low > high) lua.failArgument(count, 'interval is empty');
    return Math.floor(fraction * (high - low + 1)) + low;
  }
}
