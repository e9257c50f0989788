import {
  asksForEndlessPicks,
  blocking,
  elementScan,
  name,
  namesAround,
  requireSameBytes,
  withhold,
} from '../collections.ts';
import type { Args, Dice } from '../dice.ts';
import type { Family, Generator } from '../family.ts';
import { leavesOf } from '../frame.ts';
import { randomPick, type Relaxation } from '../relaxations.ts';

/** All its scores are 0, so that ranges of names have a meaning. */
const NAMES_KEY = 'zset:names';

const namesKey = (g: Dice): string => (g.chance(0.8) ? NAMES_KEY : g.key());
const score = (g: Dice): string => (g.chance(0.6) ? String(g.int(-3, 3)) : g.chance(0.95) ? g.float() : g.integer());
const scoreBound = (g: Dice): string => g.pick('', '', '(') + score(g);
const nameBound = (g: Dice): string => g.pick('[', '(') + g.element();

const RANGES = {
  rank: (g: Dice) => [g.index(), g.index()],
  score: (g: Dice) => [g.pick('-inf', scoreBound(g), scoreBound(g)), g.pick('+inf', scoreBound(g), scoreBound(g))],
  lex: (g: Dice) => [g.pick('-', nameBound(g), nameBound(g)), g.pick('+', nameBound(g), nameBound(g))],
};

const limit = (g: Dice): Args => ['LIMIT', g.int(-1, 3), g.int(-2, 4)];

function anyRange(g: Dice, withScores: Args): Args {
  const by = g.pick('rank', 'score', 'lex');
  const isReversed = g.chance(0.4);
  const ends = RANGES[by](g);
  return [
    by === 'lex' ? namesKey(g) : g.key(),
    isReversed && by !== 'rank' ? ends.reverse() : ends,
    by !== 'rank' && `BY${by.toUpperCase()}`,
    isReversed && 'REV',
    g.options((by !== 'rank' || g.chance(0.2)) && limit(g), (by !== 'lex' || g.chance(0.2)) && withScores),
  ];
}

/** Redis does not define a range of names in a set whose scores put the names out of order. */
function ifNamesAreInOrder(keyAt: number): Relaxation {
  return {
    async run(step) {
      const { command, redis } = step;
      if (command.some((word) => /lex/i.test(word))) {
        const names = leavesOf(await redis('ZRANGE', command[keyAt] ?? '', '0', '-1'));
        if (names.some((member, i) => i > 0 && member < names[i - 1])) return withhold(step);
      }
      return requireSameBytes(step, command);
    },
  };
}

const byName = (args: Generator['args']): Generator => ({
  args: (g) => [namesKey(g), args(g)],
  relax: ifNamesAreInOrder(1),
});

function sources(g: Dice, isWeighted: boolean, ...options: Args[]): Args {
  const keys = g.many(1, 3, () => g.key(g.chance(0.85) ? 'zset' : 'set'));
  const weighing = [
    ['WEIGHTS', keys.map(() => score(g))],
    ['AGGREGATE', g.pick('SUM', 'MIN', 'MAX')],
  ];
  return [keys.length, keys, g.options(...options, ...(isWeighted ? weighing : []))];
}

const pop = (g: Dice): Args => [g.key(), g.maybe(g.int(0, 4))];
const multiPop = (g: Dice): Args => [g.countedKeys(), g.pick('MIN', 'MAX'), g.maybe('COUNT', g.int(1, 4))];

/** WITHSCORE came with Redis 7.2, so test/commands/collections.test.ts covers it. */
const rank: Generator = { args: (g) => [g.key(), name(g)], avoid: (command) => command.length >= 4 };

export default {
  keyType: 'zset',
  commands: {
    ZADD: {
      weight: 12,
      args(g) {
        if (g.chance(0.2)) return [NAMES_KEY, g.many(1, 6, () => [g.fixed(0), name(g)])];
        const options = g.chance(0.4) && g.options(g.pick('NX', 'XX'), g.pick('GT', 'LT'), 'CH', 'INCR');
        return [g.key(), options, g.many(1, options ? 2 : 6, () => [score(g), name(g)])];
      },
    },
    ZINCRBY: (g) => [g.key(), score(g), name(g)],
    ZREM: (g) => [g.key(), g.many(1, 3, () => name(g))],
    ZCARD: (g) => [g.key()],
    ZSCORE: (g) => [g.key(), name(g)],
    ZMSCORE: (g) => [g.key(), g.many(1, 3, () => name(g))],
    ZRANK: rank,
    ZREVRANK: rank,
    ZRANDMEMBER: {
      args: (g) => [g.key(), g.chance(0.8) && [g.integer(), g.maybe('WITHSCORES')]],
      avoid: asksForEndlessPicks,
      relax: randomPick({
        from: (command) => ['ZRANGE', command[1], '0', '-1', ...(command.length > 3 ? ['WITHSCORES'] : [])],
        groupSize: (command) => (command.length > 3 ? 2 : 1),
        repeats: (command) => Number(command[2]) < 0,
      }),
    },
    ZSCAN: elementScan(2),
    ZRANGE: { weight: 3, args: (g) => anyRange(g, 'WITHSCORES'), relax: ifNamesAreInOrder(1) },
    ZRANGESTORE: { args: (g) => [g.key(), anyRange(g, false)], relax: ifNamesAreInOrder(2) },
    ZREVRANGE: (g) => [g.key(), RANGES.rank(g), g.maybe('WITHSCORES')],
    ZRANGEBYSCORE: (g) => [g.key(), RANGES.score(g), g.options('WITHSCORES', limit(g))],
    ZREVRANGEBYSCORE: (g) => [g.key(), RANGES.score(g).reverse(), g.options('WITHSCORES', limit(g))],
    ZRANGEBYLEX: byName((g) => [RANGES.lex(g), g.maybe(limit(g))]),
    ZREVRANGEBYLEX: byName((g) => [RANGES.lex(g).reverse(), g.maybe(limit(g))]),
    ZCOUNT: (g) => [g.key(), RANGES.score(g)],
    ZLEXCOUNT: byName(RANGES.lex),
    ZREMRANGEBYRANK: (g) => [g.key(), RANGES.rank(g)],
    ZREMRANGEBYSCORE: (g) => [g.key(), RANGES.score(g)],
    ZREMRANGEBYLEX: byName(RANGES.lex),
    ZPOPMIN: pop,
    ZPOPMAX: pop,
    ZMPOP: multiPop,
    BZPOPMIN: blocking(-1, (g, timeout) => [g.keys(), timeout]),
    BZPOPMAX: blocking(-1, (g, timeout) => [g.keys(), timeout]),
    BZMPOP: blocking(1, (g, timeout) => [timeout, multiPop(g)]),
    ZUNION: (g) => sources(g, true, 'WITHSCORES'),
    ZINTER: (g) => sources(g, true, 'WITHSCORES'),
    ZDIFF: (g) => sources(g, false, 'WITHSCORES'),
    ZUNIONSTORE: (g) => [g.key(), sources(g, true)],
    ZINTERSTORE: (g) => [g.key(), sources(g, true)],
    ZDIFFSTORE: (g) => [g.key(), sources(g, false)],
    ZINTERCARD: (g) => sources(g, false, ['LIMIT', g.int(0, 3)]),
  },
  sequences: {
    'a sorted set at the limit of the small form'(g) {
      const key = g.key();
      if (g.chance(0.7))
        return [
          ['DEL', NAMES_KEY],
          ['ZADD', NAMES_KEY, g.many(9, 9, () => [0, g.element()])],
        ];
      return [
        ['DEL', key],
        ['ZADD', key, namesAround(g, 128, 'm').map((member) => [g.pick('-0', '1e18', g.int(-9, 9) / 4), member])],
        ['ZSCAN', key, 0, 'COUNT', 20],
        ['ZRANGESTORE', g.key(), key, g.pick([0, -1], ['-inf', '+inf', 'BYSCORE'])],
      ];
    },
  },
} satisfies Family;
