import { asksForEndlessPicks, elementScan, namesAround, orderedIfCompact } from '../collections.ts';
import type { Args, Dice } from '../dice.ts';
import type { Family } from '../family.ts';
import { leavesOf } from '../frame.ts';
import { type Agree, randomPick, unordered } from '../relaxations.ts';

const member = (g: Dice): string => (g.chance(0.25) ? g.element() : g.chance(0.9) ? String(g.index()) : g.integer());
const members = (g: Dice): Args => [g.key(), g.many(1, 4, () => member(g))];

/** Redis builds a result of a few integers in numeric order. */
const orderedIfIntegers: Agree = (redis, firkin, command) => {
  const isShort = redis.items.length <= 512 && leavesOf(redis).every((text) => /^(0|-?[1-9]\d{0,8})$/.test(text));
  return !isShort && unordered().agree(redis, firkin, command);
};

export default {
  keyType: 'set',
  commands: {
    SADD: { weight: 5, args: members },
    SREM: members,
    SMOVE: (g) => [g.key(), g.key(), member(g)],
    SCARD: (g) => [g.key()],
    SISMEMBER: (g) => [g.key(), member(g)],
    SMISMEMBER: members,
    SMEMBERS: { args: (g) => [g.key()], relax: orderedIfCompact() },
    SPOP: {
      args: (g) => [g.key(), g.maybe(g.int(0, 5))],
      relax: randomPick({
        from: ([, key]) => ['SMEMBERS', key],
        repair: ([, key], redisPicks, firkinPicks) => [
          ['SADD', key, ...redisPicks],
          ['SREM', key, ...firkinPicks],
        ],
      }),
    },
    SRANDMEMBER: {
      args: (g) => [g.key(), g.chance(0.8) && g.integer()],
      avoid: asksForEndlessPicks,
      relax: randomPick({ from: ([, key]) => ['SMEMBERS', key], repeats: (command) => Number(command[2]) < 0 }),
    },
    SSCAN: elementScan(1),
    SUNION: { args: (g) => g.keys(), relax: { agree: orderedIfIntegers } },
    SINTER: { args: (g) => g.keys(), relax: unordered() },
    SDIFF: { args: (g) => g.keys(), relax: unordered() },
    SUNIONSTORE: (g) => g.keys(2, 4),
    SINTERSTORE: (g) => g.keys(2, 3),
    SDIFFSTORE: (g) => g.keys(2, 3),
    SINTERCARD: (g) => [g.countedKeys(), g.maybe('LIMIT', g.int(0, 3))],
  },
  sequences: {
    'a set at the limit of the small form'(g) {
      const key = g.key();
      if (g.chance(0.8)) return [['DEL', key]];
      return [
        ['DEL', key],
        ['SADD', key, namesAround(g, 512, g.pick('', '', 'm'))],
        ['SMEMBERS', key],
        ['SSCAN', key, 0, 'COUNT', 50],
      ];
    },
  },
} satisfies Family;
