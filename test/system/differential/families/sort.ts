import { requireSameBytes, withhold } from '../collections.ts';
import type { Args, Dice } from '../dice.ts';
import type { Family } from '../family.ts';
import type { Relaxation, Step } from '../relaxations.ts';

const PATTERNS = ['weight:*', 'weight:*', 'label:*:text', 'row:*->weight', 'row:*->label', 'row:*->', 'nosort', '#'];

const element = (g: Dice): number => g.int(-2, 9);
const source = (g: Dice): string => (g.chance(0.85) ? g.key() : g.key(g.pick('list', 'set', 'zset')));

function options(g: Dice, ...more: Args[]): Args {
  const [by, get, another] = g.many(3, 3, () => g.pick(...PATTERNS));
  const limit = ['LIMIT', g.int(-1, 4), g.int(-1, 5)];
  return g.options(['BY', by], ['GET', get], ['GET', another], limit, g.pick('ASC', 'DESC'), 'ALPHA', ...more);
}

/** Redis leaves an unsorted set, and ties under ALPHA, in the order of a hash table or of an unstable sort. */
async function isOrderUndefined({ command, redis }: Step, key: string, isSortedSet: boolean): Promise<boolean> {
  const has = (word: string): boolean => command.some((other) => other.toUpperCase() === word);
  const isHashTable = (await redis('OBJECT', 'ENCODING', key)).text === 'hashtable';
  const isUnsorted = command.some((word, i) => /^by$/i.test(command[i - 1]) && !word.includes('*'));
  if (isUnsorted) return isHashTable && !command.slice(0, -1).some((word) => /^store$/i.test(word));
  if (!has('ALPHA')) return false;
  if (has('BY')) return isHashTable || isSortedSet || has('LIMIT');
  return (isHashTable || isSortedSet) && (await redis('SORT_RO', key, 'BY', 'nosort')).raw.includes('\0');
}

const relax: Relaxation = {
  async run(step) {
    const { command, redis } = step;
    const key = command[1] ?? '';
    const isSortedSet = async (): Promise<boolean> => (await redis('TYPE', key)).text === 'zset';
    const isUndefined = await isOrderUndefined(step, key, await isSortedSet());
    // SORT takes C's errno for its own, even if another command's number set it. Reading a float clears it.
    await redis('GEOADD', key, '0.5', '99', 'nowhere');
    await (isUndefined ? withhold(step) : requireSameBytes(step, command));
    // In Redis alone, SORT turns a small sorted set into a large one. Storing it again undoes that.
    if (await isSortedSet()) await requireSameBytes(step, ['ZUNIONSTORE', key, '1', key]);
  },
};

export default {
  keyType: 'sortable',
  commands: {
    SORT: { args: (g) => [source(g), options(g, ['STORE', g.key('list')])], relax },
    SORT_RO: { args: (g) => [source(g), options(g)], relax },
  },
  sequences: {
    'elements to sort, and the keys that patterns name'(g) {
      const key = g.key();
      const elements = g.many(1, 12, () => (g.chance(0.9) ? element(g) : g.pick(g.float(), g.element())));
      const fill = g.pick(
        ['RPUSH', key, elements],
        ['RPUSH', key, elements],
        ['SADD', key, elements],
        ['ZADD', key, elements.map((member) => [g.int(0, 5), member])],
      );
      return [
        ['DEL', key],
        fill,
        ['MSET', g.many(4, 4, () => [`weight:${element(g)}`, g.chance(0.9) ? g.int(0, 5) / 2 : g.float()])],
        ['MSET', g.many(4, 4, () => [`label:${element(g)}:text`, g.element()])],
        ['HSET', `row:${element(g)}`, 'weight', g.int(-5, 5), 'label', g.element()],
        ...g.many(3, 3, () => ['SORT', key, options(g)]),
      ];
    },
  },
} satisfies Family;
