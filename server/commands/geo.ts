/** The commands on single places. The searches are in geo-search.ts. */
import type { Keyspace } from '../keyspace/keyspace.ts';
import type { SortedSet } from '../keyspace/sorted-set.ts';
import { formatDouble } from '../resp/double.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Reply } from '../resp/reply.ts';
import { toDouble, wordAmong } from './arguments.ts';
import { defineCommands } from './command.ts';
import { syntaxError } from './errors.ts';
import { metersBetween } from './geo-shapes.ts';
import { geohashText, MAX_LATITUDE, MAX_LONGITUDE, pointOfScore, scoreOfPoint } from './geohash.ts';
import type { Point } from './geohash.ts';
import { ONE_KEY } from './key-positions.ts';
import { addScored, noAddOptions, readSortedSet, writeSortedSet } from './sorted-sets.ts';

const METERS_PER_UNIT = { M: 1, KM: 1000, FT: 0.3048, MI: 1609.34 } as const;

/** C's `%f`. */
function withSixDecimals(value: number): string {
  if (!Number.isFinite(value)) return formatDouble(value);
  if (Math.abs(value) >= 1e21) return `${BigInt(value)}.000000`;
  return (Object.is(value, -0) ? '-' : '') + value.toFixed(6);
}

/** The longitude at `at` and the latitude after it. */
export function toPoint(args: readonly Buffer[], at: number): Point {
  const longitude = toDouble(args[at]);
  const latitude = toDouble(args[at + 1]);
  if (Math.abs(longitude) > MAX_LONGITUDE || Math.abs(latitude) > MAX_LATITUDE) {
    const pair = `${withSixDecimals(longitude)},${withSixDecimals(latitude)}`;
    throw new ReplyError(`ERR invalid longitude,latitude pair ${pair}`);
  }
  return { longitude, latitude };
}

export function toMetersPerUnit(arg: Buffer): number {
  const unit = wordAmong(arg, ['M', 'KM', 'FT', 'MI']);
  if (unit === undefined) throw new ReplyError('ERR unsupported unit provided. please use M, KM, FT, MI');
  return METERS_PER_UNIT[unit];
}

export function placeOf(set: SortedSet, member: Buffer): Point | undefined {
  const score = set.score(member);
  return score === undefined ? undefined : pointOfScore(score);
}

export function replyPoint({ longitude, latitude }: Point, reply: Reply): void {
  reply.array(2);
  for (const degrees of [longitude, latitude]) reply.decimal(degrees.toFixed(17).replace(/\.?0+$/, ''));
}

export function replyDistance(distance: number, reply: Reply): void {
  reply.bulk(distance.toFixed(4));
}

function geoadd(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const options = noAddOptions();
  let first = 2;
  for (let word; (word = wordAmong(args[first], ['NX', 'XX', 'CH'])) !== undefined; first++) options[word] = true;
  if (first === args.length || (args.length - first) % 3 !== 0 || (options.NX && options.XX)) throw syntaxError();
  const scores = [];
  for (let i = first; i < args.length; i += 3) scores.push(scoreOfPoint(toPoint(args, i)));
  const set = writeSortedSet(keyspace, args[1]);
  let counted = 0;
  for (const [i, score] of scores.entries()) if (addScored(set, args[first + 3 * i + 2], score, options)) counted++;
  set.finish('zadd');
  reply.integer(counted);
}

function geodist(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  if (args.length > 5) throw syntaxError();
  const metersPerUnit = args.length === 5 ? toMetersPerUnit(args[4]) : 1;
  const set = readSortedSet(keyspace, args[1]);
  const from = placeOf(set, args[2]);
  const to = placeOf(set, args[3]);
  if (from === undefined || to === undefined) reply.null();
  else replyDistance(metersBetween(from, to) / metersPerUnit, reply);
}

function placesOf(keyspace: Keyspace, args: readonly Buffer[]): (Point | undefined)[] {
  const set = readSortedSet(keyspace, args[1]);
  return args.slice(2).map((member) => placeOf(set, member));
}

export const GEO_COMMANDS = defineCommands('geo', [
  {
    name: 'geoadd',
    arity: -5,
    flags: ['write', 'denyoom'],
    keys: ONE_KEY,
    summary: 'Adds places to a sorted set, or moves them.',
    run: geoadd,
  },
  {
    name: 'geodist',
    arity: -4,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary: 'Returns the distance between two places.',
    run: geodist,
  },
  {
    name: 'geopos',
    arity: -2,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary: 'Returns the longitudes and latitudes of places.',
    run(keyspace, args, reply) {
      const places = placesOf(keyspace, args);
      reply.array(places.length);
      for (const place of places) {
        if (place === undefined) reply.nullArray();
        else replyPoint(place, reply);
      }
    },
  },
  {
    name: 'geohash',
    arity: -2,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary: 'Returns the geohashes of places.',
    run(keyspace, args, reply) {
      const places = placesOf(keyspace, args);
      reply.array(places.length);
      for (const place of places) {
        if (place === undefined) reply.null();
        else reply.bulk(geohashText(place));
      }
    },
  },
]);
