import { blocking } from '../collections.ts';
import type { Args, Dice } from '../dice.ts';
import type { Family } from '../family.ts';

const item = (g: Dice): string => (g.chance(0.9) ? g.pick('a', 'b', g.element()) : g.value());
const push = (g: Dice): Args => [g.key(), g.many(1, 5, () => item(g))];
const pop = (g: Dice): Args => [g.key(), g.maybe(g.int(0, 4))];
const end = (g: Dice): string => g.pick('LEFT', 'RIGHT');
const multiPop = (g: Dice): Args => [g.countedKeys(), end(g), g.maybe('COUNT', g.int(1, 4))];

export default {
  keyType: 'list',
  commands: {
    LPUSH: { weight: 2, args: push },
    RPUSH: { weight: 2, args: push },
    LPUSHX: push,
    RPUSHX: push,
    LINSERT: { weight: 2, args: (g) => [g.key(), g.pick('BEFORE', 'AFTER'), item(g), item(g)] },
    LSET: (g) => [g.key(), g.index(), item(g)],
    LREM: (g) => [g.key(), g.int(-3, 3), item(g)],
    LTRIM: (g) => [g.key(), g.pick(0, 1, g.index()), g.pick(-1, -2, g.index())],
    LLEN: (g) => [g.key()],
    LINDEX: (g) => [g.key(), g.index()],
    LRANGE: (g) => [g.key(), g.index(), g.index()],
    LPOS: {
      args: (g) => [
        g.key(),
        item(g),
        g.options(['RANK', g.int(-3, 3)], ['COUNT', g.int(0, 3)], ['MAXLEN', g.int(0, 6)]),
      ],
      // Redis 7.0 negates this rank, which overflows. Later versions refuse it.
      avoid: (command) => command.includes('-9223372036854775808'),
    },
    LPOP: pop,
    RPOP: pop,
    LMPOP: multiPop,
    LMOVE: (g) => [g.key(), g.key(), end(g), end(g)],
    RPOPLPUSH: (g) => [g.key(), g.key()],
    BLPOP: blocking(-1, (g, timeout) => [g.keys(), timeout]),
    BRPOP: blocking(-1, (g, timeout) => [g.keys(), timeout]),
    BLMPOP: blocking(1, (g, timeout) => [timeout, multiPop(g)]),
    BLMOVE: blocking(-1, (g, timeout) => [g.key(), g.key(), end(g), end(g), timeout]),
    BRPOPLPUSH: blocking(-1, (g, timeout) => [g.key(), g.key(), timeout]),
  },
  sequences: {
    'insertions at one spot, until there is no room'(g) {
      const [key, side] = [g.key(), g.pick('BEFORE', 'AFTER')];
      if (g.chance(0.85)) return [['LRANGE', key, 0, -1]];
      const insertions = g.many(140, 140, () => ['LINSERT', key, side, 'pivot', g.tick()]);
      return [['RPUSH', key, 'a', 'pivot', 'b'], ...insertions, ['LRANGE', key, 0, -1], ['LTRIM', key, -20, -1]];
    },
  },
} satisfies Family;
