import type { Args, Dice } from '../dice.ts';
import type { Family } from '../family.ts';

/** Mostly small; otherwise beside the edge of a chunk, or of a piece that is read at once. */
const bit = (g: Dice): number => (g.chance(0.93) ? g.int(0, 90) : 8 * g.pick(8192, 65_536, 70_000) + g.int(-40, 40));
const end = (g: Dice): number => g.pick(g.index(), g.int(-40, 40), bit(g));
const unit = (g: Dice): Args => g.maybe(g.pick('BIT', 'BIT', 'BYTE'));

function field(g: Dice): Args {
  const type = g.chance(0.97)
    ? g.pick('i', 'u') + g.pick(1, 4, 8, 13, 32, 63, g.int(1, 63))
    : g.pick('u64', 'i0', 'I8', 'U8', 'i65', 'i');
  return [g.chance(0.1) ? 'i64' : type, g.chance(0.7) ? bit(g) : `#${g.int(g.chance(0.1) ? -1 : 0, 4)}`];
}

const operand = (g: Dice): Args =>
  g.pick<Args>(g.integer(), g.int(-300, 300), BigInt(g.pick(1, -1)) << BigInt(g.int(0, 62)));

function operation(g: Dice): Args {
  return g.pick(
    ['GET', field(g)],
    ['SET', field(g), operand(g)],
    ['INCRBY', field(g), operand(g)],
    ['OVERFLOW', g.pick('WRAP', 'SAT', 'SAT', 'FAIL')],
  );
}

/** Redis's own arithmetic overflows here, and it saturates the wrong way. */
const saturatesNearLeast = (command: readonly string[]): boolean =>
  command.some((word) => /^sat$/i.test(word)) &&
  command.some((word, i) => /^set$/i.test(word) && /^-[4-9]\d{18}$/.test(command[i + 3] ?? ''));

export default {
  keyType: 'bitmap',
  commands: {
    GETBIT: (g) => [g.key(), bit(g)],
    SETBIT: (g) => [g.key(), bit(g), g.int(0, 1)],
    BITCOUNT: (g) => [g.key(), g.chance(0.8) && [end(g), end(g), unit(g)]],
    BITPOS: {
      args: (g) => [g.key(), g.int(0, 1), g.chance(0.8) && [end(g), g.chance(0.7) && [end(g), unit(g)]]],
      weight: 2,
    },
    BITOP: (g) => (g.chance(0.3) ? ['NOT', g.keys(2, 2)] : [g.pick('AND', 'OR', 'XOR'), g.keys(2, 4)]),
    BITFIELD: { args: (g) => [g.key(), g.many(0, 5, () => operation(g))], weight: 3, avoid: saturatesNearLeast },
    BITFIELD_RO: (g) => [g.key(), g.many(0, 3, () => (g.chance(0.85) ? ['GET', field(g)] : operation(g)))],
  },
  sequences: {
    'a fresh bitmap': (g) => [
      g.pick(['DEL', g.key()], ['SET', g.key(), g.pick('', '\xff\xff\xff', '\x00\x00', g.bytes(1, 12))]),
    ],
  },
} satisfies Family;
