import { deadline, DEADLINE_FORMS, isUnfit } from '../deadlines.ts';
import type { Args, Dice } from '../dice.ts';
import type { Family } from '../family.ts';

function expiry(g: Dice): Args {
  const form = g.pick(...DEADLINE_FORMS);
  return [form, deadline(g, form)];
}

const hasUnfitDeadline = (command: readonly string[]): boolean =>
  command.some((word, i) => /^[EP]X(AT)?$/i.test(word) && isUnfit(command[i + 1], word.toUpperCase()));

/** Mostly small; otherwise beside the edge of a chunk, or of the longest plain string. */
const offset = (g: Dice): number =>
  g.chance(0.85) ? g.int(0, 12) : g.pick(8192, 16_384, 65_536, 73_728) + g.int(-3, 3);
const position = (g: Dice): number => (g.chance(0.6) ? g.index() : offset(g));
const value = (g: Dice): string => (g.chance(0.97) ? g.value() : g.bytes(8, 8).repeat(g.pick(1024, 8192, 9000)));
const pairs = (g: Dice): Args => g.many(1, 3, () => [g.key(), g.value()]);
const word = (g: Dice): string => g.many(0, 25, () => g.pick('a', 'b', 'c', '\xff')).join('');

function longDouble(g: Dice): string {
  const digits = (min: number, max: number): string => g.many(min, max, () => g.int(0, 9)).join('');
  return g.pick(
    `${g.pick('', '-')}${digits(1, 22)}.${digits(0, 22)}`,
    `${g.pick('', '-')}${digits(1, 5)}e${g.int(-25, 25)}`,
    `0x${digits(1, 18)}.8p${g.int(-70, 10)}`,
    g.pick('1e4932', '1.2e4932', '-1e4932', '1e-4940', '1e-4951', '-1e-30', '0e99999', '0x', '0x.p1'),
  );
}

export default {
  keyType: 'string',
  commands: {
    GET: (g) => [g.key()],
    SET: {
      args: (g) => [
        g.key(),
        value(g),
        g.chance(0.6) &&
          g.options(g.pick('NX', 'XX'), 'GET', expiry(g), g.maybe(g.pick('KEEPTTL', 'XX', 'PERSIST', expiry(g)))),
      ],
      weight: 4,
      avoid: hasUnfitDeadline,
    },
    SETNX: (g) => [g.key(), g.value()],
    SETEX: { args: (g) => [g.key(), deadline(g, 'EX'), g.value()], avoid: (command) => isUnfit(command[2], 'EX') },
    PSETEX: { args: (g) => [g.key(), deadline(g, 'PX'), g.value()], avoid: (command) => isUnfit(command[2], 'PX') },
    GETSET: (g) => [g.key(), value(g)],
    GETDEL: (g) => [g.key()],
    GETEX: { args: (g) => [g.key(), g.options(expiry(g), 'PERSIST', g.maybe('NX'))], avoid: hasUnfitDeadline },
    MGET: (g) => g.many(1, 5, () => (g.chance(0.7) ? g.key() : g.anyKey())),
    MSET: pairs,
    MSETNX: pairs,
    STRLEN: (g) => [g.key()],
    APPEND: (g) => [g.key(), value(g)],
    GETRANGE: (g) => [g.key(), position(g), position(g)],
    SUBSTR: (g) => [g.key(), g.integer(), g.integer()],
    SETRANGE: (g) => [g.key(), offset(g), value(g)],
    INCR: (g) => [g.key()],
    DECR: (g) => [g.key()],
    INCRBY: (g) => [g.key(), g.integer()],
    DECRBY: (g) => [g.key(), g.integer()],
    INCRBYFLOAT: (g) => [g.key(), g.float()],
    LCS: { args: (g) => [g.key(), g.key(), g.options('LEN', 'IDX')], weight: 0.3 },
  },
  sequences: {
    'counters at the edges': (g) => {
      const key = g.key();
      const edge = g.pick(2n ** 63n - 3n, 3n - 2n ** 63n, 2n ** 53n - 2n, 2n - 2n ** 53n, 999_999_999_999_999n, 0n);
      const steps = g.many(2, 6, () =>
        g.pick(['INCR', key], ['DECR', key], [g.pick('INCRBY', 'DECRBY'), key, g.integer()]),
      );
      return [['SET', key, edge], ...steps, ['GET', key]];
    },
    'sums of long doubles': (g) => {
      const key = g.key();
      return [['SET', key, longDouble(g)], ...g.many(1, 4, () => ['INCRBYFLOAT', key, longDouble(g)])];
    },
    'a deadline in the past': (g) => {
      const key = g.key();
      const form = g.pick('EXAT', 'PXAT');
      return [g.pick(['SET', key, 'v', form, 5], ['GETEX', key, form, 5]), ['GET', key]];
    },
    'common subsequences': (g) => {
      const [a, b] = [g.key(), g.key()];
      return [
        ['MSET', a, word(g), b, word(g)],
        ['LCS', a, b],
        ['LCS', a, b, 'IDX', g.options('WITHMATCHLEN', ['MINMATCHLEN', g.int(-1, 3)])],
      ];
    },
  },
} satisfies Family;
