import type { Lua, Native } from './lua.ts';

/** Adding this leaves a number's integer part, rounded to even, in the low bits of its mantissa. */
const ROUNDER = 2 ** 52 + 2 ** 51;
const double = new DataView(new ArrayBuffer(8));

/** Pushes the `bit` library, which works on signed 32-bit integers. */
export function pushBit(lua: Lua): void {
  const bits = (argument: number): number => {
    double.setFloat64(0, lua.checkNumber(argument) + ROUNDER);
    return double.getInt32(4);
  };
  const returning =
    (compute: () => number): Native =>
    () => {
      lua.pushNumber(compute() | 0);
      return 1;
    };
  const shift = (operate: (value: number, by: number) => number): Native => returning(() => operate(bits(1), bits(2)));
  const fold = (operate: (left: number, right: number) => number): Native =>
    returning(() => {
      let result = bits(1);
      for (let argument = lua.top(); argument > 1; argument--) result = operate(result, bits(argument));
      return result;
    });

  lua.pushTable();
  lua.define({
    tobit: returning(() => bits(1)),
    bnot: returning(() => ~bits(1)),
    band: fold((left, right) => left & right),
    bor: fold((left, right) => left | right),
    bxor: fold((left, right) => left ^ right),
    lshift: shift((value, by) => value << by),
    rshift: shift((value, by) => value >>> by),
    arshift: shift((value, by) => value >> by),
    rol: shift((value, by) => (value << by) | (value >>> -by)),
    ror: shift((value, by) => (value >>> by) | (value << -by)),
    bswap: returning(() => {
      double.setInt32(0, bits(1));
      return double.getInt32(0, true);
    }),
    tohex: () => {
      const hex = (bits(1) >>> 0).toString(16).padStart(8, '0');
      const width = lua.top() < 2 ? 8 : bits(2);
      const digits = hex.slice(8 - Math.min(Math.abs(width), 8));
      lua.pushText(width < 0 ? digits.toUpperCase() : digits);
      return 1;
    },
  });
}
