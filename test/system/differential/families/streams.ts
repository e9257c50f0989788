import type { Args, Dice } from '../dice.ts';
import type { Family } from '../family.ts';
import { clock, sameShape, within } from '../relaxations.ts';

const MAX = '18446744073709551615';
const ODD_IDS = [
  '0',
  '0-0',
  '0-1',
  '3',
  '3-',
  '-3',
  '3-1-1',
  '3-*',
  '+3-01',
  ' 3',
  '-',
  '+',
  '$',
  '>',
  MAX,
  `${MAX}-${MAX}`,
];

/** Most entries have the ID 3-n, so that commands meet them. */
const id = (g: Dice): string => (g.chance(0.85) ? `3-${g.int(0, 9)}` : g.pick('1-1', '2', '4-0', '5', ...ODD_IDS));
const ids = (g: Dice): string[] => g.many(1, 4, () => id(g));
const bound = (g: Dice, widest: string): string => (g.chance(0.5) ? widest : g.pick('', '', '(') + id(g));
const group = (g: Dice): string => (g.chance(0.9) ? 'g' : g.pick('g\x00', 'other', ''));
const consumer = (g: Dice): string => g.pick('ann', 'ann', 'bob', 'an', '');
const count = (g: Dice): Args => g.maybe('COUNT', g.int(-1, 4));
const entriesRead = (g: Dice): Args => g.maybe('ENTRIESREAD', g.int(-2, 8));
const minIdle = (g: Dice): number => g.pick(0, 0, -1, 400_000);
const block = (g: Dice): Args => g.chance(0.15) && ['BLOCK', g.pick(1, 1, -1)];

function trim(g: Dice): Args {
  if (g.chance(0.25)) return [g.pick(['MAXLEN', '~', 1000], ['MINID', '~', '0-1']), g.maybe('LIMIT', g.int(-1, 3))];
  return [
    g.pick(['MAXLEN', g.maybe('='), g.int(0, 12)], ['MINID', g.maybe('='), id(g)]),
    g.chance(0.05) && ['LIMIT', 5],
  ];
}

function streams(g: Dice, from: () => string): Args {
  const keys = g.keys(1, 2);
  return ['STREAMS', keys, keys.map(from)];
}

const after = (command: readonly string[], word: string): string[] =>
  command.filter((_, i) => command[i - 1]?.toUpperCase() === word);
const blocksForGood = (command: readonly string[]): boolean =>
  after(command, 'BLOCK').some((ms) => /^(0|\d{4,})$/.test(ms));
/** Whether an entry has been idle for a few milliseconds is a race. */
const isBrief = (idleMs = ''): boolean => /^[1-9]\d{0,4}$/.test(idleMs);
/** What `~` removes depends on Redis's nodes, which Firkin follows only in a stream without deletions. */
const trimsRoughly = (command: readonly string[]): boolean =>
  after(command, '~').some((threshold) => /^[ +]?\d/.test(threshold) && threshold !== '1000' && threshold !== '0-1');

const ms = clock('ms');
/** In XINFO STREAM FULL the groups stand at 17; a group's pending entries at 11, and its consumers at 13. */
const DELIVERY_TIME = /^(17,\d+,11,\d+,2|17,\d+,13,\d+,7,\d+,1)$/;

export default {
  keyType: 'stream',
  commands: {
    XADD: {
      weight: 6,
      args: (g) => [
        g.key(),
        g.chance(0.1) && 'NOMKSTREAM',
        g.chance(0.25) && trim(g),
        g.chance(0.8) ? '3-*' : g.pick(id(g), id(g), '0-*', '2-*'),
        g.many(1, 3, () => [g.element(), g.value()]),
      ],
      avoid: (command) => command.includes('*') || trimsRoughly(command),
    },
    XTRIM: { args: (g) => [g.key(), trim(g), g.chance(0.05) && trim(g)], avoid: trimsRoughly },
    XLEN: (g) => [g.key()],
    XDEL: (g) => [g.key(), ids(g)],
    XRANGE: (g) => [g.key(), bound(g, '-'), bound(g, '+'), count(g)],
    XREVRANGE: (g) => [g.key(), bound(g, '+'), bound(g, '-'), count(g)],
    XSETID: (g) => [g.key(), id(g), g.options(['ENTRIESADDED', g.int(-1, 20)], ['MAXDELETEDID', id(g)])],
    XREAD: {
      args: (g) => [count(g), block(g), g.chance(0.05) && 'NOACK', streams(g, () => g.pick(id(g), id(g), '0', '$'))],
      avoid: blocksForGood,
    },
    XREADGROUP: {
      weight: 4,
      args: (g) => [
        g.chance(0.97) && ['GROUP', group(g), consumer(g)],
        g.options(count(g), ['COUNT', 2], g.maybe('NOACK')),
        block(g),
        streams(g, () => g.pick('>', '>', '>', '0', id(g))),
      ],
      avoid: blocksForGood,
    },
    'XGROUP CREATE': {
      weight: 2,
      args: (g) => [g.key(), group(g), g.pick('$', '0', '0', id(g)), g.maybe('MKSTREAM'), entriesRead(g)],
    },
    'XGROUP SETID': (g) => [g.key(), group(g), g.pick('$', '0', id(g)), entriesRead(g)],
    'XGROUP DESTROY': { weight: 0.4, args: (g) => [g.key(), group(g)] },
    'XGROUP CREATECONSUMER': (g) => [g.key(), group(g), consumer(g)],
    'XGROUP DELCONSUMER': (g) => [g.key(), group(g), consumer(g)],
    XACK: (g) => [g.key(), group(g), ids(g)],
    XPENDING: {
      weight: 2,
      args: (g) => [
        g.key(),
        group(g),
        g.chance(0.7) && [
          g.maybe('IDLE', minIdle(g)),
          bound(g, '-'),
          bound(g, '+'),
          g.int(-1, 6),
          g.maybe(consumer(g)),
        ],
      ],
      relax: {
        agree: (...replies) => replies[2].length > 3 && within((_, [, at]) => at === 2 && ms).agree(...replies),
      },
      avoid: (command) => after(command, 'IDLE').some(isBrief),
    },
    XCLAIM: {
      weight: 2,
      args: (g) => [
        [g.key(), group(g), consumer(g), minIdle(g), ids(g)],
        g.options(
          g.pick(['IDLE', 900_000], ['TIME', 1_600_000_000_000]),
          ['RETRYCOUNT', g.int(-1, 5)],
          'FORCE',
          'JUSTID',
          g.maybe('LASTID', id(g)),
        ),
      ],
      avoid: (command) => isBrief(command[4]),
    },
    XAUTOCLAIM: {
      weight: 2,
      args: (g) => [g.key(), group(g), consumer(g), minIdle(g), bound(g, '-'), g.options(count(g), 'JUSTID')],
      avoid: (command) => isBrief(command[4]),
    },
    'XINFO STREAM': {
      args: (g) => [g.key(), g.maybe('FULL', count(g))],
      relax: within((label, path) =>
        label.startsWith('radix-tree') ? sameShape : (label === 'seen-time' || DELIVERY_TIME.test(path.join())) && ms,
      ),
    },
    'XINFO GROUPS': { weight: 2, args: (g) => [g.key()] },
    'XINFO CONSUMERS': { args: (g) => [g.key(), group(g)], relax: within((label) => label === 'idle' && ms) },
  },
  sequences: {
    'a stream with a group at work'(g) {
      const key = g.key();
      return [
        ['DEL', key],
        ...g.many(2, 8, () => ['XADD', key, '3-*', g.element(), g.value()]),
        ['XGROUP', 'CREATE', key, 'g', '0'],
        ...g.many(0, 2, () => ['XREADGROUP', 'GROUP', 'g', consumer(g), 'COUNT', g.int(1, 3), 'STREAMS', key, '>']),
      ];
    },
    'automatic IDs after one from the future'(g) {
      const key = g.key();
      const last = g.pick('99999999999999-5', `99999999999999-${MAX}`, `${MAX}-18446744073709551614`);
      const add = (newId: string): Args => ['XADD', key, newId, 'a', 'b'];
      // Redis 7.0 answers `ms-*` in a full millisecond with an error about something else.
      const open = add(last === `99999999999999-${MAX}` ? '1-*' : '99999999999999-*');
      return [['DEL', key], add(last), open, add('*'), add('*'), ['DEL', key]];
    },
    'approximate trimming'(g) {
      if (g.chance(0.8)) return [];
      const key = g.key();
      const rule = (): Args => [
        g.pick(['MAXLEN', '~', g.pick(0, g.int(0, 150))], ['MINID', '~', `1-${g.int(0, 260)}`]),
        g.maybe('LIMIT', g.pick(0, 50, 100, 150, 200)),
      ];
      return [
        ['DEL', key],
        ...g.many(90, 240, () => ['XADD', key, '1-*', 'a', 'b']),
        ['XTRIM', key, rule()],
        ['XADD', key, rule(), '1-*', 'a', 'b'],
        ['XINFO', 'STREAM', key],
        ['DEL', key],
      ];
    },
  },
} satisfies Family;
