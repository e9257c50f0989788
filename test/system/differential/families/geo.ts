import { requireSameBytes } from '../collections.ts';
import type { Args, Dice } from '../dice.ts';
import type { Family } from '../family.ts';
import { leavesOf } from '../frame.ts';
import type { Relaxation } from '../relaxations.ts';

/** Places gather at these, where the grid has its seams: the date line, the equator and the ends of the map. */
const TOWNS = [
  [13.4, 38.1],
  [179.9, -16.5],
  [0, 0],
  [-70, 84.9],
  [100, -70],
];

function point(g: Dice): Args {
  if (g.chance(0.03)) return [g.pick(180, -180, 181, g.int(-180, 180)), g.pick(85.05112878, -85.05112878, 86)];
  const [longitude, latitude] = g.pick(...TOWNS);
  const stray = (): number => (g.fraction() - 0.5) * g.pick(0.0001, 0.1, 0.2, 8);
  return [((longitude + stray() + 540) % 360) - 180, Math.min(85, latitude + stray())];
}

const place = (g: Dice): string => (g.chance(0.8) ? `p${g.int(1, 30)}` : g.element());
const places = (g: Dice): Args => [g.key(), g.many(0, 4, () => place(g))];
const unit = (g: Dice): string => g.pick('M', 'KM', 'KM', 'KM', 'FT', 'MI');
const size = (g: Dice): number => (g.chance(0.03) ? 0 : 10 ** (g.fraction() * 5));
const radius = (g: Dice): Args => [size(g), unit(g)];

function options(g: Dice, stores: boolean): Args {
  const extras = stores && g.chance(0.95) ? [] : ['WITHDIST', 'WITHHASH', 'WITHCOORD'];
  return g.options(g.pick('ASC', 'DESC'), ['COUNT', g.int(1, 6), g.maybe('ANY')], ...extras);
}

function storeOptions(g: Dice): Args {
  const store = g.maybe(g.pick('STORE', 'STOREDIST'), g.key());
  return [options(g, store !== false), store];
}

function search(g: Dice): Args {
  const center = g.chance(0.6) ? ['FROMLONLAT', point(g)] : ['FROMMEMBER', place(g)];
  const shape = g.chance(0.5) ? ['BYRADIUS', radius(g)] : ['BYBOX', size(g), radius(g)];
  return [g.key(), g.pick([center, shape], [shape, center]), g.chance(0.03) && g.pick(center, ['BYBOX', 1, 1, 'M'])];
}

/** STOREDIST keeps all the digits of a distance, and the last ones depend on the C library's sine and cosine. */
function closeDistances(destinationOf: (command: readonly string[]) => string): Relaxation {
  return {
    async run(step) {
      const { command, redis, firkin, require } = step;
      await requireSameBytes(step, command);
      if (!command.some((word) => /^storedist$/i.test(word))) return;
      const key = destinationOf(command) ?? '';
      if ((await redis('TYPE', key)).text !== 'zset') return;
      const read = ['ZRANGE', key, '0', '-1', 'WITHSCORES'];
      const [expected, actual] = (await Promise.all([redis(...read), firkin(...read)])).map(leavesOf);
      const isClose = (text: string, i: number): boolean =>
        text === actual[i] || (i % 2 === 1 && Math.abs(Number(text) / Number(actual[i]) - 1) < 1e-12);
      require(expected.length === actual.length && expected.every(isClose), 'the distances agree to 12 digits');
      await requireSameBytes(step, ['DEL', key]);
    },
  };
}

const afterStoreOption = closeDistances(
  (command) => command[command.slice(0, -1).findLastIndex((word) => /^store(dist)?$/i.test(word)) + 1],
);

export default {
  keyType: 'geo',
  commands: {
    GEOADD: {
      weight: 3,
      args: (g) => [g.key(), g.maybe(g.options('NX', 'XX', 'CH')), g.many(1, 14, () => [point(g), place(g)])],
    },
    GEODIST: (g) => [g.key(), place(g), place(g), g.maybe(unit(g))],
    GEOPOS: places,
    GEOHASH: places,
    GEORADIUS: { args: (g) => [g.key(), point(g), radius(g), storeOptions(g)], relax: afterStoreOption },
    GEORADIUSBYMEMBER: { args: (g) => [g.key(), place(g), radius(g), storeOptions(g)], relax: afterStoreOption },
    GEORADIUS_RO: (g) => [g.key(), point(g), radius(g), options(g, false)],
    GEORADIUSBYMEMBER_RO: (g) => [g.key(), place(g), radius(g), options(g, false)],
    GEOSEARCH: { weight: 3, args: (g) => [search(g), options(g, false)] },
    GEOSEARCHSTORE: {
      weight: 0.5,
      args: (g) => [g.key(), search(g), options(g, true), g.maybe('STOREDIST')],
      relax: closeDistances((command) => command[1]),
    },
  },
} satisfies Family;
