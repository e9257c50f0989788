/** Reads one value, in any encoding, as parts. */
import type { KeyType } from '../keyspace/layout.ts';
import {
  bytesOf,
  type Element,
  type Unpack,
  unpackIntset,
  unpackListpack,
  unpackZiplist,
  unpackZipmap,
} from './compact.ts';
import { check, RdbError } from './errors.ts';
import { ENCODING } from './format.ts';
import type { Input, Reading } from './input.ts';
import type { Part } from './parts.ts';
import { readStream } from './read-stream.ts';

type ReadParts = (input: Input) => Reading<void, Part>;

export interface ValueReader {
  readonly type: KeyType;
  readonly read: ReadParts;
}

/** In the place of the length of a score's text. */
const SPECIAL_SCORES: Partial<Record<number, number>> = { 253: NaN, 254: Infinity, 255: -Infinity };
const DECIMAL = /^[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?$/i;
const INFINITY = /^[-+]?inf(?:inity)?$/i;
const LONGEST_SCORE_BYTES = 255;

/** What a node of a list holds. */
const ONE_ITEM = 1;
const LISTPACK = 2;

const MODULE_NAME_LETTERS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_';

/** A count, and then that many of something. */
function counted(readOne: (input: Input, count: number) => Reading<void, Part>): ReadParts {
  return function* (input) {
    const count = yield* input.length();
    for (let done = 0; done < count; done++) yield* readOne(input, count);
  };
}

function plain(kind: 'item' | 'member'): ReadParts {
  return function* (input) {
    yield { kind, bytes: yield* input.string() };
  };
}

function packed(kind: 'item' | 'member', unpack: Unpack): ReadParts {
  return function* (input) {
    for (const element of unpack(yield* input.string())) yield { kind, bytes: bytesOf(element) };
  };
}

function packedPairs(unpack: Unpack, partOf: (name: Buffer, value: Element) => Part): ReadParts {
  return function* (input) {
    const elements = unpack(yield* input.string());
    for (const name of elements) {
      const { value } = elements.next();
      check(value !== undefined, 'the last field or member lacks its value');
      yield partOf(bytesOf(name), value);
    }
  };
}

function field(name: Buffer, value: Element): Part {
  return { kind: 'field', name, value: bytesOf(value) };
}

function scored(member: Buffer, score: Element, among = 0): Part {
  return { kind: 'scored', member, score: typeof score === 'object' ? parseScore(score) : Number(score), among };
}

function parseScore(bytes: Buffer): number {
  const text = bytes.length > LONGEST_SCORE_BYTES ? '' : bytes.toString('latin1');
  if (INFINITY.test(text)) return text.startsWith('-') ? -Infinity : Infinity;
  return DECIMAL.test(text) ? Number(text) : NaN;
}

function* readField(input: Input): Reading<void, Part> {
  yield field(yield* input.string(), yield* input.string());
}

function* readScored(input: Input, count: number): Reading<void, Part> {
  yield scored(yield* input.string(), (yield* input.bytes(8)).readDoubleLE(), count);
}

function* readScoredAsText(input: Input, count: number): Reading<void, Part> {
  const member = yield* input.string();
  const sizeBytes = yield* input.byte();
  yield scored(member, SPECIAL_SCORES[sizeBytes] ?? (yield* input.bytes(sizeBytes)), count);
}

function* readListNode(input: Input): Reading<void, Part> {
  const holds = yield* input.length();
  check(holds === ONE_ITEM || holds === LISTPACK, 'a node of a list is of no known kind');
  yield* (holds === ONE_ITEM ? plain('item') : packed('item', unpackListpack))(input);
}

const READERS: Partial<Record<number, ValueReader>> = {
  [ENCODING.string]: { type: 'string', read: (input) => input.slices() },
  [ENCODING.list]: { type: 'list', read: counted(plain('item')) },
  [ENCODING.listZiplist]: { type: 'list', read: packed('item', unpackZiplist) },
  [ENCODING.listOfZiplists]: { type: 'list', read: counted(packed('item', unpackZiplist)) },
  [ENCODING.listOfListpacks]: { type: 'list', read: counted(readListNode) },
  [ENCODING.set]: { type: 'set', read: counted(plain('member')) },
  [ENCODING.setIntset]: { type: 'set', read: packed('member', unpackIntset) },
  [ENCODING.setListpack]: { type: 'set', read: packed('member', unpackListpack) },
  [ENCODING.hash]: { type: 'hash', read: counted(readField) },
  [ENCODING.hashZipmap]: { type: 'hash', read: packedPairs(unpackZipmap, field) },
  [ENCODING.hashZiplist]: { type: 'hash', read: packedPairs(unpackZiplist, field) },
  [ENCODING.hashListpack]: { type: 'hash', read: packedPairs(unpackListpack, field) },
  [ENCODING.zset]: { type: 'zset', read: counted(readScored) },
  [ENCODING.zsetWithTextScores]: { type: 'zset', read: counted(readScoredAsText) },
  [ENCODING.zsetZiplist]: { type: 'zset', read: packedPairs(unpackZiplist, scored) },
  [ENCODING.zsetListpack]: { type: 'zset', read: packedPairs(unpackListpack, scored) },
  [ENCODING.stream]: { type: 'stream', read: (input) => readStream(input, ENCODING.stream) },
  [ENCODING.streamWithCounters]: { type: 'stream', read: (input) => readStream(input, ENCODING.streamWithCounters) },
  [ENCODING.streamWithActiveTimes]: {
    type: 'stream',
    read: (input) => readStream(input, ENCODING.streamWithActiveTimes),
  },
};

export function readerOf(encoding: number): ValueReader {
  const reader = READERS[encoding];
  if (reader === undefined) throw new RdbError(`no known type has the number ${encoding}`);
  return reader;
}

/** A module's data starts with 64 bits: the name of its type in nine letters of six bits, and a version. */
export function* readModuleName(input: Input): Reading<string> {
  const id = yield* input.bigLength();
  return Array.from({ length: 9 }, (_, i) => MODULE_NAME_LETTERS[Number((id >> BigInt(58 - 6 * i)) & 63n)]).join('');
}
