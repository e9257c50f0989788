/** GEOSEARCH, and the GEORADIUS commands that came before it. They differ only in how they spell a search. */
import { Gathering } from '../keyspace/gathering.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import type { Scored, SortedSet } from '../keyspace/sorted-set.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Reply } from '../resp/reply.ts';
import { toDouble, toInteger, wordAmong } from './arguments.ts';
import { defineCommands } from './command.ts';
import type { Definition, RunData } from './command.ts';
import { quotable, syntaxError } from './errors.ts';
import { metersIfWithin, rangesCovering } from './geo-shapes.ts';
import type { Shape } from './geo-shapes.ts';
import { placeOf, replyDistance, replyPoint, toMetersPerUnit, toPoint } from './geo.ts';
import { pointOfScore } from './geohash.ts';
import type { Point } from './geohash.ts';
import { ONE_KEY, TWO_KEYS } from './key-positions.ts';
import type { KeyPositions } from './key-positions.ts';
import { readSortedSet, storeScored } from './sorted-sets.ts';

const EXTRAS = ['WITHDIST', 'WITHHASH', 'WITHCOORD'] as const;
const COMMON_OPTIONS = [...EXTRAS, 'ANY', 'ASC', 'DESC', 'COUNT'] as const;
const SEARCH_OPTIONS = [...COMMON_OPTIONS, 'FROMMEMBER', 'FROMLONLAT', 'BYRADIUS', 'BYBOX'] as const;
const STORE_OPTIONS = ['STORE', 'STOREDIST'] as const;
type Option = (typeof SEARCH_OPTIONS | typeof STORE_OPTIONS)[number];

const STORED_DISTANCES_DIFFER = "The last digits of a distance that STOREDIST stores may differ, as C's sines do.";

interface Match extends Scored {
  readonly point: Point;
  /** In the search's unit. */
  readonly distance: number;
}

/** A search as its arguments are read. Redis opens the key first, and that decides which of two errors it gives. */
class Search {
  readonly #args: readonly Buffer[];
  readonly #set: SortedSet;
  /** The next argument to be read. */
  #at: number;
  readonly #given = new Set<Option>();
  #center: Point | undefined;
  #shape: Shape | undefined;
  #order: 'ASC' | 'DESC' | undefined;
  #count = Infinity;
  #destination: Buffer | undefined;
  #storesDistances = false;

  /** The key that is searched is at `keyAt`. If that is 2, the destination comes before it. */
  constructor(keyspace: Keyspace, args: readonly Buffer[], keyAt: 1 | 2) {
    this.#args = args;
    this.#set = readSortedSet(keyspace, args[keyAt]);
    this.#at = keyAt + 1;
    this.#destination = keyAt === 2 ? args[1] : undefined;
  }

  readCenter(): void {
    this.#center = toPoint(this.#take(2), 0);
  }

  readMember(): void {
    const [member] = this.#take(1);
    this.#center = placeOf(this.#set, member);
    if (this.#center === undefined && this.#set.length > 0) {
      throw new ReplyError('ERR could not decode requested zset member');
    }
  }

  readRadius(): void {
    const [size, unit] = this.#take(2);
    // GEORADIUSBYMEMBER on a missing key, whose radius Redis does not look at.
    if (this.#center === undefined && !this.#given.has('BYRADIUS')) return;
    const radius = toDouble(size, 'ERR need numeric radius');
    if (radius < 0) throw new ReplyError('ERR radius cannot be negative');
    this.#shape = { isBox: false, halfWidth: radius, halfHeight: radius, metersPerUnit: toMetersPerUnit(unit) };
  }

  /** Reads the rest of the arguments, each of which must be one of `options`. */
  readOptions(options: readonly Option[]): void {
    const isGeosearch = options.includes('BYBOX');
    const given = this.#given;
    while (this.#at < this.#args.length) {
      const option = wordAmong(this.#args[this.#at++], options);
      if (option === undefined) throw syntaxError();
      given.add(option);
      if (given.has('FROMMEMBER') && given.has('FROMLONLAT')) throw syntaxError();
      if (given.has('BYRADIUS') && given.has('BYBOX')) throw syntaxError();
      this.#readOption(option, isGeosearch);
    }
    if (this.#destination !== undefined && EXTRAS.some((extra) => given.has(extra))) {
      const culprit = isGeosearch ? 'GEOSEARCHSTORE' : 'STORE option in GEORADIUS';
      throw new ReplyError(`ERR ${culprit} is not compatible with WITHDIST, WITHHASH and WITHCOORD options`);
    }
    if (isGeosearch) {
      const forName = `can be specified for ${quotable(this.#args[0])}`;
      if (!given.has('FROMMEMBER') && !given.has('FROMLONLAT')) {
        throw new ReplyError(`ERR exactly one of FROMMEMBER or FROMLONLAT ${forName}`);
      }
      if (this.#shape === undefined) throw new ReplyError(`ERR exactly one of BYRADIUS and BYBOX ${forName}`);
    }
    if (given.has('ANY') && !given.has('COUNT')) throw new ReplyError('ERR the ANY argument requires COUNT argument');
  }

  answer(keyspace: Keyspace, storeEvent: string, reply: Reply): void {
    const matches = this.#matches(new Gathering(keyspace.scope.limits));
    const order = this.#order ?? (this.#given.has('COUNT') && !this.#given.has('ANY') ? 'ASC' : undefined);
    if (order !== undefined) matches.sort((a, b) => (order === 'ASC' ? 1 : -1) * (a.distance - b.distance));
    matches.length = Math.min(matches.length, this.#count);
    if (this.#destination === undefined) {
      reply.array(matches.length);
      for (const match of matches) this.#replyMatch(match, reply);
    } else {
      const stored = this.#storesDistances ? matches.map((match) => ({ ...match, score: match.distance })) : matches;
      storeScored(keyspace, this.#destination, stored, storeEvent, reply);
    }
  }

  #take(count: number): Buffer[] {
    this.#at += count;
    if (this.#at > this.#args.length) throw syntaxError();
    return this.#args.slice(this.#at - count, this.#at);
  }

  #readOption(option: Option, isGeosearch: boolean): void {
    if (option === 'ASC' || option === 'DESC') this.#order = option;
    else if (option === 'FROMLONLAT') this.readCenter();
    else if (option === 'FROMMEMBER') this.readMember();
    else if (option === 'BYRADIUS') this.readRadius();
    else if (option === 'BYBOX') this.#readBox();
    else if (option === 'COUNT') {
      this.#count = toInteger(this.#take(1)[0]);
      if (this.#count <= 0) throw new ReplyError('ERR COUNT must be > 0');
    } else if (option === 'STORE' || option === 'STOREDIST') {
      if (!isGeosearch) [this.#destination] = this.#take(1);
      this.#storesDistances = option === 'STOREDIST';
    }
  }

  #readBox(): void {
    const [across, along, unit] = this.#take(3);
    const width = toDouble(across, 'ERR need numeric width');
    const height = toDouble(along, 'ERR need numeric height');
    if (width < 0 || height < 0) throw new ReplyError('ERR height or width cannot be negative');
    this.#shape = { isBox: true, halfWidth: width / 2, halfHeight: height / 2, metersPerUnit: toMetersPerUnit(unit) };
  }

  #matches(gathering: Gathering): Match[] {
    const [set, center, shape] = [this.#set, this.#center, this.#shape];
    const matches: Match[] = [];
    if (center === undefined || shape === undefined) return matches;
    const enough = this.#given.has('ANY') ? this.#count : Infinity;
    for (const { min, max } of rangesCovering(shape, center)) {
      const end = set.countBelowScore(max, false);
      for (let rank = set.countBelowScore(min, false); rank < end && matches.length < enough; rank++) {
        const { member, score } = set.at(rank);
        const point = pointOfScore(score);
        const meters = metersIfWithin(shape, center, point);
        if (meters === undefined) continue;
        matches.push({ member: gathering.add(member), score, point, distance: meters / shape.metersPerUnit });
      }
    }
    return matches;
  }

  #replyMatch({ member, score, point, distance }: Match, reply: Reply): void {
    const extras = EXTRAS.filter((extra) => this.#given.has(extra));
    if (extras.length > 0) reply.array(1 + extras.length);
    reply.bulk(member);
    if (extras.includes('WITHDIST')) replyDistance(distance, reply);
    if (extras.includes('WITHHASH')) reply.integer(Math.trunc(score));
    if (extras.includes('WITHCOORD')) replyPoint(point, reply);
  }
}

/** The key that is searched, and the one after the last STORE or STOREDIST. No option comes before position 5. */
const KEY_AND_STORE_OPTION: KeyPositions = {
  ...ONE_KEY,
  find(args) {
    let positions = [1];
    for (let i = 5; i + 1 < args.length; i++) if (wordAmong(args[i], STORE_OPTIONS)) positions = [1, ++i];
    return positions;
  },
};

/** The command that may store, and its read-only form. */
function radiusCommands(name: string, around: 'point' | 'member'): Definition<RunData>[] {
  const arity = around === 'point' ? -6 : -5;
  const runWith =
    (options: readonly Option[]): RunData =>
    (keyspace, args, reply) => {
      const search = new Search(keyspace, args, 1);
      if (around === 'point') search.readCenter();
      else search.readMember();
      search.readRadius();
      search.readOptions(options);
      search.answer(keyspace, 'georadiusstore', reply);
    };
  return [
    {
      name,
      arity,
      flags: ['write', 'denyoom'],
      keys: KEY_AND_STORE_OPTION,
      summary: `Returns or stores the places within a distance of a ${around}.`,
      differs: STORED_DISTANCES_DIFFER,
      run: runWith([...COMMON_OPTIONS, ...STORE_OPTIONS]),
    },
    {
      name: `${name}_ro`,
      arity,
      flags: ['readonly'],
      keys: ONE_KEY,
      summary: `Returns the places within a distance of a ${around}.`,
      run: runWith(COMMON_OPTIONS),
    },
  ];
}

function geosearch(keyAt: 1 | 2, options: readonly Option[]): RunData {
  return (keyspace, args, reply) => {
    const search = new Search(keyspace, args, keyAt);
    search.readOptions(options);
    search.answer(keyspace, 'geosearchstore', reply);
  };
}

export const GEO_SEARCH_COMMANDS = defineCommands('geo', [
  ...radiusCommands('georadius', 'point'),
  ...radiusCommands('georadiusbymember', 'member'),
  {
    name: 'geosearch',
    arity: -7,
    flags: ['readonly'],
    keys: ONE_KEY,
    summary: 'Returns the places within a circle or a box.',
    run: geosearch(1, SEARCH_OPTIONS),
  },
  {
    name: 'geosearchstore',
    arity: -8,
    flags: ['write', 'denyoom'],
    keys: TWO_KEYS,
    summary: 'Stores the places within a circle or a box.',
    differs: STORED_DISTANCES_DIFFER,
    run: geosearch(2, [...SEARCH_OPTIONS, 'STOREDIST']),
  },
]);
