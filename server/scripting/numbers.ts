import { type Lua, type Native, NUMBER } from './lua.ts';

/*
 * In WebAssembly a C `long` has 32 bits, and in Redis 64. This file gives Lua's library the wider one back.
 */

const TWO_31 = 2 ** 31;
const TWO_63 = 2 ** 63;
const MIN_LONG = -(2n ** 63n);
const MAX_UNSIGNED_LONG = 2n ** 64n - 1n;

/** C's cast to `long` on x86-64, where whatever does not fit becomes the least value. */
export function toLong(value: number): bigint {
  return Math.abs(value) < TWO_63 ? BigInt(Math.trunc(value)) : MIN_LONG;
}

export function toUnsignedLong(value: number): bigint {
  if (value >= TWO_63) return value < 2 * TWO_63 ? BigInt(value) : 0n;
  return BigInt.asUintN(64, toLong(value));
}

/** C's `%.Ng`, for N up to 17. */
export function formatNumber(lua: Lua, value: number, precision: number): string {
  if (Number.isSafeInteger(value) && !Object.is(value, -0)) {
    const digits = String(value);
    if (digits.length <= precision) return digits;
  }
  // JavaScript rounds a tie up where C rounds it to even, so ask C, by way of the strings' metatable.
  lua.reserve(6);
  lua.pushName('');
  lua.pushMetatable(-1);
  lua.pushField(-1, '__index');
  lua.pushField(-1, 'format');
  lua.pushText(`%.${precision}g`);
  lua.pushNumber(value);
  lua.call(2, 1);
  const text = lua.text(-1);
  lua.pop(4);
  return text;
}

const DIRECTIVE = /%(?:%|([-+ #0]{0,5})(\d{0,2})(?:\.(\d{0,2}))?([^]))/g;
const RADIXES: Record<string, number | undefined> = { d: 10, i: 10, u: 10, o: 8, x: 16, X: 16 };

/** `string.format`. An integer that `narrow` would cut is formatted here, and handed to it as a string. */
export function wideFormat(lua: Lua, narrow: Native): Native {
  const isWide = (argument: number): boolean => {
    const value = lua.number(argument);
    return !(value >= 0 && value < TWO_31);
  };
  return () => {
    const count = lua.top();
    let first = 2;
    while (first <= count && !isWide(first)) first++;
    if (first > count || !lua.isString(1)) return narrow();

    let argument = 1;
    const format = lua
      .text(1)
      .replace(DIRECTIVE, (directive, flags: string, width: string, precision?: string, conversion?: string) => {
        lua.machine.step();
        if (conversion === undefined || ++argument > count) return directive;
        if (RADIXES[conversion] === undefined || !isWide(argument)) return directive;
        lua.pushText(formatLong(lua.number(argument), flags, Number(width), precision, conversion));
        lua.replace(argument);
        return '%s';
      });
    lua.pushText(format);
    lua.replace(1);
    return narrow();
  };
}

function formatLong(
  value: number,
  flags: string,
  width: number,
  precision: string | undefined,
  conversion: string,
): string {
  const signed = conversion === 'd' || conversion === 'i';
  const long = signed ? toLong(value) : toUnsignedLong(value);
  let digits = (long < 0n ? -long : long).toString(RADIXES[conversion]);
  if (precision !== undefined) digits = (long === 0n ? '' : digits).padStart(Number(precision), '0');

  let prefix = '';
  if (long < 0n) prefix = '-';
  else if (signed) prefix = flags.includes('+') ? '+' : flags.includes(' ') ? ' ' : '';
  else if (flags.includes('#') && conversion === 'o') prefix = digits.startsWith('0') ? '' : '0';
  else if (flags.includes('#') && conversion !== 'u' && long !== 0n) prefix = '0x';

  if (flags.includes('0') && !flags.includes('-') && precision === undefined) {
    digits = digits.padStart(width - prefix.length, '0');
  }
  const text = conversion === 'X' ? (prefix + digits).toUpperCase() : prefix + digits;
  return flags.includes('-') ? text.padEnd(width) : text.padStart(width);
}

/** `tonumber`, which reads an unsigned `long` in any base but ten. */
export function wideToNumber(lua: Lua, narrow: Native): Native {
  return () => {
    const base = lua.checkInteger(2, 10);
    narrow();
    if (base === 10 || lua.type(-1) !== NUMBER) return 1;

    const text = lua.cText(1).trim();
    let long = 0n;
    for (const digit of text.replace(base === 16 ? /^[-+]?(0x)?/i : /^[-+]/, '')) {
      lua.machine.step();
      long = long * BigInt(base) + BigInt(parseInt(digit, base));
      if (long > MAX_UNSIGNED_LONG) break;
    }
    if (long > MAX_UNSIGNED_LONG) long = MAX_UNSIGNED_LONG;
    else if (text.startsWith('-')) long = BigInt.asUintN(64, -long);
    lua.pushNumber(Number(long));
    return 1;
  };
}

/** A function of the string library, whose arguments from `first` to `last` are positions that may exceed 32 bits. */
export function widePositions(lua: Lua, narrow: Native, first: number, last: number): Native {
  return () => {
    for (let argument = first; argument <= last; argument++) {
      const position = lua.number(argument);
      if (position < TWO_31 - 1 || !(position < TWO_63)) continue;
      lua.pushNumber(TWO_31 - 2);
      lua.replace(argument);
    }
    return narrow();
  };
}
