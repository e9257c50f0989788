import { asksForEndlessPicks, elementScan, name, namesAround, orderedIfCompact } from '../collections.ts';
import type { Args, Dice } from '../dice.ts';
import type { Family } from '../family.ts';
import { randomPick } from '../relaxations.ts';

const value = (g: Dice): string => (g.chance(0.3) ? g.value() : g.pick(g.element(), g.integer(), g.float()));
const pairs = (g: Dice): Args => g.many(1, 4, () => [name(g), value(g)]);
const fields = (g: Dice): Args => g.many(1, 4, () => name(g));

export default {
  keyType: 'hash',
  commands: {
    HSET: { weight: 3, args: (g) => [g.key(), pairs(g)] },
    HMSET: (g) => [g.key(), pairs(g)],
    HSETNX: (g) => [g.key(), name(g), value(g)],
    HINCRBY: (g) => [g.key(), name(g), g.integer()],
    HINCRBYFLOAT: (g) => [g.key(), name(g), g.float()],
    HDEL: { weight: 3, args: (g) => [g.key(), fields(g)] },
    HGET: (g) => [g.key(), name(g)],
    HMGET: (g) => [g.key(), fields(g)],
    HEXISTS: (g) => [g.key(), name(g)],
    HLEN: (g) => [g.key()],
    HSTRLEN: (g) => [g.key(), name(g)],
    HGETALL: { args: (g) => [g.key()], relax: orderedIfCompact(2) },
    HKEYS: { args: (g) => [g.key()], relax: orderedIfCompact() },
    HVALS: { args: (g) => [g.key()], relax: orderedIfCompact() },
    HRANDFIELD: {
      args: (g) => [g.key(), g.chance(0.8) && [g.integer(), g.maybe('WITHVALUES')]],
      avoid: asksForEndlessPicks,
      relax: randomPick({
        from: (command) => [command.length > 3 ? 'HGETALL' : 'HKEYS', command[1]],
        groupSize: (command) => (command.length > 3 ? 2 : 1),
        repeats: (command) => Number(command[2]) < 0,
      }),
    },
    HSCAN: elementScan(2),
  },
  sequences: {
    'a hash at the limit of the small form'(g) {
      const key = g.key();
      if (g.chance(0.7)) return [['DEL', key]];
      return [
        ['DEL', key],
        ['HSET', key, namesAround(g, 512, 'f').map((field) => [field, g.element()])],
        ['HGETALL', key],
        ['HSCAN', key, 0, 'COUNT', 50],
      ];
    },
  },
} satisfies Family;
