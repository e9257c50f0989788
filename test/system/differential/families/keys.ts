import { deadline, type DeadlineForm, isUnfit } from '../deadlines.ts';
import { type Args, type Dice, KEY_TYPES } from '../dice.ts';
import type { Family, Generator } from '../family.ts';
import { clock, randomPick, sameShape, unordered, wholeScan } from '../relaxations.ts';

const key = (g: Dice): string => (g.chance(0.6) ? g.key() : g.anyKey());
const keys = (g: Dice): string[] => g.many(1, 3, () => key(g));
const database = (g: Dice): number => g.pick(0, 0, 1, 1, 15, 16, -1);
const flushMode = (g: Dice): Args => g.maybe(g.pick('SYNC', 'ASYNC'));

// prettier-ignore
const PATTERN_PARTS = [
  '*', '*', '*', '?', 'st', 'ring', ':', '1', '{', '[12]', '[^1]', '[a-t]', '[t-a]', '[', ']', '\\', '\\:', '[\\]s]',
  '[a-\xff]', '[^', '-', '\xff',
];
const pattern = (g: Dice): string => g.many(0, 4, () => g.pick(...PATTERN_PARTS)).join('');

function expirer(form: DeadlineForm): Generator {
  return {
    args: (g) => [
      key(g),
      g.chance(0.9) ? deadline(g, form) : g.int(-1, 0),
      g.many(0, 2, () => g.maybe(g.pick('NX', 'XX', 'GT', 'LT'))),
    ],
    avoid: (command) => isUnfit(command[2], form),
  };
}

const UNTRACKED = 'Firkin tracks no access; test/commands/keys.test.ts';

export default {
  keyType: 'string',
  commands: {
    DEL: { args: keys, weight: 0.5 },
    UNLINK: { args: keys, weight: 0.5 },
    EXISTS: keys,
    TOUCH: keys,
    TYPE: (g) => [key(g)],
    RENAME: (g) => [key(g), key(g)],
    RENAMENX: (g) => [key(g), key(g)],
    COPY: (g) => [key(g), key(g), g.options('REPLACE', ['DB', database(g)])],
    MOVE: (g) => [key(g), database(g)],
    KEYS: { args: (g) => [pattern(g)], relax: unordered(), weight: 2 },
    SCAN: {
      args: (g) => [
        0,
        g.options(['MATCH', pattern(g)], ['COUNT', g.int(0, 5)], ['TYPE', g.pick(...KEY_TYPES, 'STRING', 'none')]),
      ],
      relax: wholeScan(1),
    },
    RANDOMKEY: { args: () => [], relax: randomPick({ from: () => ['KEYS', '*'] }) },
    EXPIRE: expirer('EX'),
    PEXPIRE: expirer('PX'),
    EXPIREAT: expirer('EXAT'),
    PEXPIREAT: expirer('PXAT'),
    TTL: { args: (g) => [key(g)], relax: clock('s') },
    PTTL: { args: (g) => [key(g)], relax: clock('ms') },
    EXPIRETIME: { args: (g) => [key(g)], relax: clock('s') },
    PEXPIRETIME: { args: (g) => [key(g)], relax: clock('ms') },
    PERSIST: (g) => [key(g)],
    'OBJECT ENCODING': { args: (g) => [key(g)], relax: sameShape },
    'OBJECT REFCOUNT': { args: (g) => [key(g)], relax: sameShape },
    'MEMORY USAGE': { args: (g) => [key(g), g.maybe('SAMPLES', g.int(-1, 3))], relax: sameShape },
    DBSIZE: () => [],
    SELECT: (g) => [g.chance(0.6) ? 0 : database(g)],
    SWAPDB: { args: (g) => [database(g), database(g)], weight: 0.3 },
    FLUSHDB: { args: flushMode, weight: 0.15 },
    FLUSHALL: { args: flushMode, weight: 0.1 },
    PING: (g) => g.maybe(g.value()),
    ECHO: (g) => [g.value()],
    TIME: { args: () => [], relax: sameShape },
    PUBLISH: (g) => [g.element(), g.value()],
    SPUBLISH: (g) => [g.element(), g.value()],
  },
  sequences: {
    'a few strings': (g) => [['MSET', g.many(2, 6, () => [key(g), g.value()])]],
    'a long string': (g) => [['SET', key(g), g.bytes(8, 8).repeat(9000)]],
  },
  exempt: { 'OBJECT IDLETIME': UNTRACKED, 'OBJECT FREQ': UNTRACKED },
} satisfies Family;
