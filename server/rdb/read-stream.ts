import { MAX_ARGUMENTS } from '../host/limits.ts';
import { MIN_ID, STREAM_ID_BYTES, streamId, type StreamId } from '../keyspace/stream-id.ts';
import { bytesOf, type Element, unpackListpack } from './compact.ts';
import { check } from './errors.ts';
import { ENCODING, ENTRY_DELETED, ENTRY_HAS_NODE_NAMES } from './format.ts';
import type { Input, Reading } from './input.ts';
import { NOT_RECORDED, type Part } from './parts.ts';

const DAMAGED_NODE = 'a node of a stream is damaged';

/** `encoding` is one of the three of streams, of which each adds fields to the one before. */
export function* readStream(input: Input, encoding: number): Reading<void, Part> {
  let length = 0;
  for (let nodes = yield* input.length(); nodes > 0; nodes--) {
    length += yield* entriesOfNode(yield* input.string(), yield* input.string());
  }
  check((yield* input.length()) === length, "a stream's length is not that of its entries");
  const lastId = yield* readId(input);
  if (encoding === ENCODING.stream) {
    yield { kind: 'counters', lastId, maxDeletedId: MIN_ID, added: BigInt(length) };
  } else {
    // The first ID follows from the entries.
    yield* readId(input);
    yield { kind: 'counters', lastId, maxDeletedId: yield* readId(input), added: yield* input.bigLength() };
  }
  for (let groups = yield* input.length(); groups > 0; groups--) yield* readGroup(input, encoding);
}

/** Returns how many entries it gave. */
function* entriesOfNode(baseId: Buffer, listpack: Buffer): Generator<Part, number, undefined> {
  check(baseId.length === STREAM_ID_BYTES, DAMAGED_NODE);
  const elements = unpackListpack(listpack);
  const next = (): Element => {
    const { value } = elements.next();
    check(value !== undefined, DAMAGED_NODE);
    return value;
  };
  const integer = (): number | bigint => {
    const element = next();
    check(typeof element !== 'object', DAMAGED_NODE);
    return element;
  };
  const strings = (count: number): Buffer[] => {
    check(count >= 0 && count <= MAX_ARGUMENTS, DAMAGED_NODE);
    return Array.from({ length: count }, () => bytesOf(next()));
  };
  const idHalf = (at: number): bigint => BigInt.asUintN(64, baseId.readBigUInt64BE(at) + BigInt(integer()));

  const [liveCount, deletedCount] = [Number(integer()), Number(integer())];
  const names = strings(Number(integer()));
  check(integer() === 0, DAMAGED_NODE);
  let found = 0;
  for (let left = liveCount + deletedCount; left > 0; left--) {
    const flags = Number(integer());
    const id = streamId(idHalf(0), idHalf(8));
    const words =
      flags & ENTRY_HAS_NODE_NAMES ? names.flatMap((name) => [name, bytesOf(next())]) : strings(2 * Number(integer()));
    // The entry's own count of elements is only for reading backwards.
    integer();
    if (flags & ENTRY_DELETED) continue;
    found++;
    yield { kind: 'entry', id, words };
  }
  check(found === liveCount && elements.next().done === true, DAMAGED_NODE);
  return found;
}

function* readGroup(input: Input, encoding: number): Reading<void, Part> {
  const group = yield* input.string();
  const lastId = yield* readId(input);
  const entriesRead = encoding === ENCODING.stream ? NOT_RECORDED : BigInt.asIntN(64, yield* input.bigLength());
  yield { kind: 'group', name: group, lastId, entriesRead };

  const pendingCount = yield* input.length();
  for (let left = pendingCount; left > 0; left--) {
    const id = yield* input.bytes(STREAM_ID_BYTES);
    const deliveredMs = yield* readTimeMs(input);
    yield { kind: 'pending', group, id, deliveredMs, deliveries: BigInt.asIntN(64, yield* input.bigLength()) };
  }

  let ownedCount = 0;
  for (let consumers = yield* input.length(); consumers > 0; consumers--) {
    const consumer = yield* input.string();
    yield { kind: 'consumer', group, name: consumer, seenMs: yield* readTimeMs(input) };
    if (encoding === ENCODING.streamWithActiveTimes) yield* readTimeMs(input);
    for (let left = yield* input.length(); left > 0; left--, ownedCount++) {
      yield { kind: 'owned', group, consumer, id: yield* input.bytes(STREAM_ID_BYTES) };
    }
  }
  check(ownedCount === pendingCount, "a group's pending entries are not those of its consumers");
}

function* readId(input: Input): Reading<StreamId> {
  return streamId(yield* input.bigLength(), yield* input.bigLength());
}

export function* readTimeMs(input: Input): Reading<number> {
  return Number((yield* input.bytes(8)).readBigInt64LE());
}
