import type { Dice } from '../dice.ts';
import type { Family } from '../family.ts';

const elements = (g: Dice, most: number): string[] =>
  g.many(0, most, () => (g.chance(0.3) ? g.element() : g.bytes(1, 20)));

const SPARSE_HEADER = `HYLL\x01${'\x00'.repeat(10)}\x80`;

export default {
  keyType: 'hll',
  commands: {
    PFADD: { args: (g) => [g.key(), elements(g, g.pick(3, 3, 40, 400))], weight: 2 },
    PFCOUNT: (g) => g.keys(1, g.pick(1, 3)),
    PFMERGE: (g) => g.keys(1, 3),
  },
  sequences: {
    'the bytes of a sketch': (g) => {
      const key = g.key();
      return [
        g.maybe('PFCOUNT', key) || ['PFADD', key, elements(g, 5)],
        ['GET', key],
        g.maybe('DEL', key) || ['STRLEN', key],
      ];
    },
    'a sketch that turns dense': (g) => {
      const key = g.key();
      const many = g.many(1500, 2200, () => String(g.int(0, 2 ** 30)));
      return [
        ['PFADD', key, many],
        ['PFCOUNT', key],
        ['GET', key],
      ];
    },
    'a forged sketch': (g) => {
      const key = g.key();
      const forgery = g.pick(
        'HYLL',
        `${SPARSE_HEADER}\x7f\xfe`,
        `${SPARSE_HEADER}\x7f\xff\x80`,
        SPARSE_HEADER,
        `HYLL${'\x00'.repeat(20)}`,
      );
      return [
        ['SET', key, forgery],
        ['PFCOUNT', key],
        ['PFMERGE', g.key(), key],
        ['DEL', key],
      ];
    },
  },
} satisfies Family;
