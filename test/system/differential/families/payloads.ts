import { bytes, JSON_MODULE, payload, sized, withChecksum } from '../../../rdb/handmade.ts';
import { deadline, isUnfit } from '../deadlines.ts';
import type { Args, Dice } from '../dice.ts';
import type { Family, Generator } from '../family.ts';
import { isError, isNull } from '../frame.ts';
import type { Relaxation } from '../relaxations.ts';

const text = (data: Buffer): string => data.toString('latin1');
const key = (g: Dice): string => (g.chance(0.5) ? g.key() : g.anyKey());

function score(g: Dice): Buffer {
  const data = Buffer.alloc(8);
  data.writeDoubleLE(g.pick(1, -2.5, 0, Infinity, 1e300, 7, 8, NaN));
  return data;
}

/** Some have no elements, or one twice. No hash has a field twice: Redis would keep both. */
function value(g: Dice): Buffer {
  const counted = (encoding: number, elements: Buffer[]): Buffer => bytes(encoding, elements.length, ...elements);
  const names = g.many(0, 3, () => g.element());
  const elements = names.map((name) => sized(name));
  const fields = [...new Set(names)].map((name) => bytes(sized(name), sized(g.value())));
  const scored = elements.map((member) => bytes(member, score(g)));
  return g.pick(
    bytes(0, sized(g.value())),
    bytes(0, 0xc1, g.int(0, 255), g.int(0, 255)),
    counted(1, elements),
    counted(2, elements),
    counted(4, fields),
    counted(5, scored),
    g.pick(bytes(7, JSON_MODULE), bytes(99, 0), bytes(0, 0x3f, 'cut'), bytes(11, sized('no intset'))),
  );
}

function library(g: Dice): Buffer {
  const name = g.pick('one', 'two', 'three');
  const body = g.chance(0.9)
    ? `redis.register_function('${g.pick('f', 'g', name)}', function() return ${g.int(0, 9)} end)`
    : g.pick('', 'return (');
  return bytes(0xf5, sized(`#!lua name=${name}\n${body}`));
}

/** Now and then with a version that is too new, a wrong checksum, or no room for either. */
function sealed(g: Dice, body: Buffer): Args {
  const unsound = [withChecksum(bytes(body, 12, 0)), bytes(body, 10, 0, '12345678'), bytes('short')];
  return g.fixed(text(g.chance(0.9) ? payload(body) : g.pick(...unsound)));
}

const restorer: Generator = {
  weight: 3,
  args(g) {
    const [ttl, ...option] = g.pick<Args[]>(
      [0],
      [0],
      [deadline(g, 'PX')],
      [deadline(g, 'PXAT'), 'ABSTTL'],
      [1_000_000_000, 'ABSTTL'],
    );
    const hints = g.chance(0.3) && g.options(['IDLETIME', g.int(-1, 9)], ['FREQ', g.pick(-1, 0, 255, 256)]);
    return [key(g), ttl, sealed(g, value(g)), option, g.chance(0.7) && 'REPLACE', hints];
  },
  // Redis lets the sum of the time and a long TTL overflow.
  avoid: ([, , ttl]) => isUnfit(ttl, 'PXAT'),
};

/** The bytes of a payload are open. So each server restores the other's, and the keyspaces are compared later. */
function exchanged(restore: (command: readonly string[], dumped: string) => string[]): Relaxation {
  return {
    async run({ command, redis, firkin, require }) {
      const [expected, actual] = await Promise.all([redis(...command), firkin(...command)]);
      if (isError(expected) || isNull(expected)) return require(expected.raw === actual.raw, 'the replies are equal');
      const replies = await Promise.all([
        redis(...restore(command, actual.text)),
        firkin(...restore(command, expected.text)),
      ]);
      require(replies.every(({ raw }) => raw === '+OK\r\n'), "each restores the other's payload");
    },
  };
}

export default {
  keyType: 'payload',
  commands: {
    DUMP: { args: (g) => [key(g)], relax: exchanged(([, name], dumped) => ['RESTORE', name, '0', dumped, 'REPLACE']) },
    RESTORE: restorer,
    'RESTORE-ASKING': { ...restorer, weight: 0.5 },
    'FUNCTION DUMP': { args: () => [], relax: exchanged((_, dumped) => ['FUNCTION', 'RESTORE', dumped, 'FLUSH']) },
    'FUNCTION RESTORE': {
      args(g) {
        if (g.chance(0.3)) return [sealed(g, bytes(...g.many(0, 3, () => library(g)))), 'FLUSH'];
        const body = g.chance(0.9) ? library(g) : g.pick(bytes(0), bytes(0xf5, 0x3f));
        return [sealed(g, body), g.maybe(g.pick('APPEND', 'REPLACE'))];
      },
      // Of two clashes Redis reports either, so only a payload that flushes has several libraries.
      avoid: ([, , dumped = '', policy = '']) => dumped.split('#!lua').length > 2 && policy.toUpperCase() !== 'FLUSH',
    },
  },
  sequences: {
    'restored functions run': (g) => [
      ['FCALL', g.pick('f', 'g', 'one'), 0],
      ['FUNCTION', 'STATS'],
    ],
  },
} satisfies Family;
