import { Collection } from '../keyspace/collection.ts';
import type { Entry } from '../keyspace/entry.ts';
import { Gathering } from '../keyspace/gathering.ts';
import { Hash } from '../keyspace/hash.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import { EMPTY } from '../keyspace/layout.ts';
import { List } from '../keyspace/list.ts';
import { MemberSet } from '../keyspace/set.ts';
import { SortedSet } from '../keyspace/sorted-set.ts';
import { stringOf } from '../keyspace/strings.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Reply } from '../resp/reply.ts';
import { parseDoubleLoosely, toInteger, wordAmong } from './arguments.ts';
import { defineCommands } from './command.ts';
import { quotable, syntaxError } from './errors.ts';
import { ONE_KEY } from './key-positions.ts';
import type { KeyPositions } from './key-positions.ts';

const READ_OPTIONS = ['ASC', 'DESC', 'ALPHA', 'LIMIT', 'BY', 'GET'] as const;
const OPTIONS = [...READ_OPTIONS, 'STORE'] as const;
type Name = 'sort' | 'sort_ro';
const OPERANDS = { ASC: 0, DESC: 0, ALPHA: 0, LIMIT: 2, BY: 1, GET: 1, STORE: 1 } as const;

const SMALLEST_NORMAL_DOUBLE = 2 ** -1022;
const ORDER_DIFFERS =
  'ALPHA compares bytes, as Redis does in the C locale. In a script, BY nosort leaves a set unsorted.';

/** What a pattern of BY or GET gives for an element. */
type Lookup = (element: Buffer) => Buffer | undefined;

interface Request {
  isDescending: boolean;
  isAlphabetic: boolean;
  /** False after a BY whose pattern has no `*`. */
  sorts: boolean;
  by: Lookup | undefined;
  readonly gets: Lookup[];
  offset: number;
  /** Negative for no limit. */
  count: number;
  destination: Buffer | undefined;
}

const itself: Lookup = (element) => element;

/** The element takes the place of the first `*` in a key's name. After `->` comes the name of a field. */
function toLookup(keyspace: Keyspace, pattern: Buffer): Lookup {
  const text = quotable(pattern);
  const star = text.indexOf('*');
  if (star < 0) return text === '#' ? itself : () => undefined;
  // Any key may be named. Asking for them one by one would run the command again for each.
  for (let shard = 0; shard < keyspace.scope.shardCount; shard++) keyspace.scope.recordsAt(shard);
  const arrow = text.indexOf('->', star);
  const field = arrow >= 0 && arrow + 2 < text.length ? pattern.subarray(arrow + 2) : undefined;
  const prefix = pattern.subarray(0, star);
  const suffix = pattern.subarray(star + 1, field === undefined ? pattern.length : arrow);
  return (element) => {
    const entry = keyspace.read(Buffer.concat([prefix, element, suffix]));
    if (field === undefined) return stringOf(entry);
    return entry.type === 'hash' ? new Hash(new Collection(entry, 'hash', false)).get(field) : undefined;
  };
}

function parseRequest(keyspace: Keyspace, args: readonly Buffer[], name: Name): Request {
  const options = name === 'sort' ? OPTIONS : READ_OPTIONS;
  const request: Request = {
    isDescending: false,
    isAlphabetic: false,
    sorts: true,
    by: undefined,
    gets: [],
    offset: 0,
    count: -1,
    destination: undefined,
  };
  for (let i = 2; i < args.length; i++) {
    const option = wordAmong(args[i], options);
    if (option === undefined || i + OPERANDS[option] >= args.length) throw syntaxError();
    if ((option === 'BY' || option === 'GET') && keyspace.caller?.readsAnyKey(name, args) === false) {
      // A BY without a star only turns sorting off.
      if (option === 'GET' || quotable(args[i + 1]).includes('*')) {
        throw new ReplyError(`ERR ${option} option of SORT denied due to insufficient ACL permissions.`);
      }
    }
    if (option === 'ALPHA') request.isAlphabetic = true;
    else if (option === 'STORE') request.destination = args[++i];
    else if (option === 'GET') request.gets.push(toLookup(keyspace, args[++i]));
    else if (option === 'BY') {
      request.by = toLookup(keyspace, args[++i]);
      request.sorts &&= quotable(args[i]).includes('*');
    } else if (option === 'LIMIT') {
      request.offset = Math.max(0, toInteger(args[++i]));
      request.count = toInteger(args[++i]);
    } else request.isDescending = option === 'DESC';
  }
  return request;
}

/** Elements in an order, read only when asked for. */
interface Sequence {
  readonly length: number;
  at(index: number): Buffer;
}

function sequenceOf(elements: readonly Buffer[]): Sequence {
  return { length: elements.length, at: (index) => elements[index] };
}

function elementsOf(entry: Entry): Sequence {
  if (entry.type === 'set') {
    const set = new MemberSet(new Collection(entry, 'set', false));
    const gathering = new Gathering(entry.limits).expect(set.length);
    return sequenceOf(Array.from(set.members(), (member) => gathering.add(member)));
  }
  if (entry.type !== 'zset') return new List(new Collection(entry.expect('list'), 'list', false));
  const set = new SortedSet(new Collection(entry, 'zset', false));
  return { length: set.length, at: (rank) => set.memberAt(rank) };
}

function toWeight(text: Buffer | undefined): number {
  if (text === undefined) return 0;
  const weight = parseDoubleLoosely(text) ?? NaN;
  const isExtreme = !Number.isFinite(weight) || Math.abs(weight) < SMALLEST_NORMAL_DOUBLE;
  const isOutOfRange = isExtreme && /^[^ep]*[1-9]/i.test(quotable(text));
  if (Number.isNaN(weight) || isOutOfRange)
    throw new ReplyError("ERR One or more scores can't be converted into double");
  return weight;
}

/** Missing text sorts first. */
function compareTexts(left: Buffer | undefined, right: Buffer | undefined): number {
  if (left !== undefined && right !== undefined) return left.compare(right);
  return Number(left !== undefined) - Number(right !== undefined);
}

function sorted(elements: Sequence, request: Request, gathered: Gathering): Sequence {
  const { by = itself, isAlphabetic, isDescending, destination } = request;
  gathered.expect(elements.length);
  const rows = Array.from({ length: elements.length }, (_, index) => {
    const element = gathered.add(elements.at(index));
    const text = by === itself ? element : by(element);
    if (text !== element) gathered.addBytes(text?.length ?? 0);
    if (!isAlphabetic) return { element, weight: toWeight(text), text: element };
    // Unless it stores the result, Redis compares C strings, which end at a zero byte.
    const end = destination === undefined ? (text?.indexOf(0) ?? -1) : -1;
    return { element, weight: 0, text: end < 0 ? text : text?.subarray(0, end) };
  });
  const sign = isDescending ? -1 : 1;
  rows.sort((a, b) => sign * (a.weight === b.weight ? compareTexts(a.text, b.text) : a.weight - b.weight));
  return sequenceOf(rows.map(({ element }) => element));
}

function inOrder(entry: Entry, request: Request): Sequence {
  const elements = elementsOf(entry);
  const gathered = new Gathering(entry.limits);
  if (request.sorts) return sorted(elements, request, gathered);
  if (entry.type === 'set') {
    // A set has no order of its own to keep or to reverse, so what is stored is sorted after all.
    const isStored = request.destination !== undefined;
    return isStored ? sorted(elements, { ...request, by: itself, isAlphabetic: true }, gathered) : elements;
  }
  const { length } = elements;
  return request.isDescending ? { length, at: (index) => elements.at(length - 1 - index) } : elements;
}

function sort(keyspace: Keyspace, args: readonly Buffer[], reply: Reply, name: Name): void {
  const request = parseRequest(keyspace, args, name);
  const elements = inOrder(keyspace.read(args[1]), request);
  const gets = request.gets.length === 0 ? [itself] : request.gets;
  const start = Math.min(request.offset, elements.length);
  const end = request.count < 0 ? elements.length : Math.min(start + request.count, elements.length);
  const gathered = new Gathering(keyspace.scope.limits).expect((end - start) * gets.length);
  const values = [];
  for (let index = start; index < end; index++) {
    const element = elements.at(index);
    for (const get of gets) values.push(gathered.add(get(element)));
  }

  if (request.destination === undefined) {
    reply.array(values.length);
    for (const value of values) {
      if (value === undefined) reply.null();
      else reply.bulk(value);
    }
    return;
  }
  const list = new List(keyspace.replaceCollection(request.destination, 'list'));
  for (const value of values) list.push('right', value ?? EMPTY);
  list.finish('sortstore');
  reply.integer(values.length);
}

/** The key that is sorted, and the one after the last STORE. */
const KEY_AND_STORE_OPTION: KeyPositions = {
  ...ONE_KEY,
  find(args) {
    let positions = [1];
    for (let i = 2; i + 1 < args.length; i++) {
      const option = wordAmong(args[i], OPTIONS);
      if (option === 'STORE') positions = [1, i + 1];
      if (option !== undefined) i += OPERANDS[option];
    }
    return positions;
  },
};

export const SORT_COMMANDS = defineCommands('generic', [
  {
    name: 'sort',
    arity: -2,
    flags: ['write', 'denyoom'],
    keys: KEY_AND_STORE_OPTION,
    categories: ['set', 'sortedset', 'list', 'dangerous'],
    summary: 'Sorts a list, set or sorted set, and returns or stores the result.',
    differs: ORDER_DIFFERS,
    run: (keyspace, args, reply) => sort(keyspace, args, reply, 'sort'),
  },
  {
    name: 'sort_ro',
    arity: -2,
    flags: ['readonly'],
    keys: { ...ONE_KEY, find: () => [1] },
    categories: ['set', 'sortedset', 'list', 'dangerous'],
    summary: 'Sorts a list, set or sorted set, and returns the result.',
    differs: ORDER_DIFFERS,
    run: (keyspace, args, reply) => sort(keyspace, args, reply, 'sort_ro'),
  },
]);
