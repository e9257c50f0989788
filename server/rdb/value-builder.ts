/** Stores a value from its parts, and checks what only the whole can show, such as that no member comes twice. */
import { NEVER } from '../bitcask/records.ts';
import { MAX_STRING_BYTES } from '../host/limits.ts';
import { Collection } from '../keyspace/collection.ts';
import type { Entry } from '../keyspace/entry.ts';
import { Hash } from '../keyspace/hash.ts';
import type { CollectionType, KeyType } from '../keyspace/layout.ts';
import { List } from '../keyspace/list.ts';
import { MemberSet } from '../keyspace/set.ts';
import { SortedSet } from '../keyspace/sorted-set.ts';
import { Group, type Owner } from '../keyspace/stream-group.ts';
import { SERIAL_BYTES, Stream } from '../keyspace/stream.ts';
import { setString, stringLength, writeRange } from '../keyspace/strings.ts';
import { check, RdbError } from './errors.ts';
import { NOT_RECORDED, type Part } from './parts.ts';

/** `add` and `finish` throw `RdbError`. Until `finish`, a new value is not seen and the key keeps its old one. */
export interface ValueBuilder {
  add(part: Part): void;
  /** A collection without elements leaves no key, unless it is a stream. */
  finish(deadlineMs: number): void;
  /** Drops what was added to a new value. */
  discard(): void;
  readonly isEmpty: boolean;
}

const WRONG_PART = 'a part is not of the type of its key';

/** Has a pending entry until its consumer comes. No consumer has this serial. */
const NOBODY: Owner = { name: Buffer.alloc(0), serial: Buffer.alloc(SERIAL_BYTES) };
const LATEST_TIME_MS = 2 ** 48 - 1;

/** If the value is not new, the key has its earlier parts. */
export function buildValue(entry: Entry, type: KeyType, isNew: boolean): ValueBuilder {
  return type === 'string' ? new StringBuilder(entry, isNew) : new CollectionBuilder(entry, type, isNew);
}

class StringBuilder implements ValueBuilder {
  readonly isEmpty = false;
  readonly #entry: Entry;
  readonly #isNew: boolean;
  readonly #slices: Buffer[] = [];

  constructor(entry: Entry, isNew: boolean) {
    this.#entry = entry;
    this.#isNew = isNew;
  }

  add(part: Part): void {
    check(part.kind === 'slice', WRONG_PART);
    this.#slices.push(part.bytes);
  }

  finish(deadlineMs: number): void {
    const entry = this.#entry;
    const bytes = this.#slices.length === 1 ? this.#slices[0] : Buffer.concat(this.#slices);
    if (this.#isNew) {
      entry.delete();
      setString(entry, bytes, deadlineMs);
    } else {
      check(stringLength(entry) + bytes.length <= MAX_STRING_BYTES, 'a string is too long');
      writeRange(entry, stringLength(entry), bytes);
      if (deadlineMs !== NEVER) entry.setExpiry(deadlineMs);
    }
  }

  discard(): void {
    this.#slices.length = 0;
  }
}

class CollectionBuilder implements ValueBuilder {
  readonly add: (part: Part) => void;
  readonly #entry: Entry;
  readonly #type: CollectionType;
  readonly #isNew: boolean;
  readonly #collection: Collection;

  constructor(entry: Entry, type: CollectionType, isNew: boolean) {
    this.#entry = entry;
    this.#type = type;
    this.#isNew = isNew;
    this.#collection = new Collection(entry, type, isNew);
    this.add = ADDERS[type](this.#collection);
  }

  get isEmpty(): boolean {
    return this.#collection.length === 0 && this.#type !== 'stream';
  }

  finish(deadlineMs: number): void {
    if (this.#isNew) this.#entry.delete();
    this.#collection.finish();
    if (deadlineMs !== NEVER && this.#entry.exists) this.#entry.setExpiry(deadlineMs);
  }

  discard(): void {
    this.#collection.clear();
  }
}

const ADDERS: Record<CollectionType, (collection: Collection) => (part: Part) => void> = {
  list(collection) {
    const list = new List(collection);
    return (part) => {
      check(part.kind === 'item', WRONG_PART);
      list.push('right', part.bytes);
    };
  },
  set(collection) {
    const set = new MemberSet(collection);
    return (part) => {
      check(part.kind === 'member', WRONG_PART);
      check(set.add(part.bytes), 'a member comes twice');
    };
  },
  hash(collection) {
    const hash = new Hash(collection);
    return (part) => {
      check(part.kind === 'field', WRONG_PART);
      check(hash.set(part.name, part.value), 'a field comes twice');
    };
  },
  zset(collection) {
    const set = new SortedSet(collection);
    return (part) => {
      check(part.kind === 'scored', WRONG_PART);
      check(!Number.isNaN(part.score), 'a score is not a number');
      check(!set.has(part.member), 'a member comes twice');
      set.makeRoom(part.among);
      set.set(part.member, part.score, undefined);
    };
  },
  stream(collection) {
    const stream = new Stream(collection);
    return (part) => addToStream(stream, part);
  },
};

function addToStream(stream: Stream, part: Part): void {
  switch (part.kind) {
    case 'entry':
      check(part.id.compare(stream.lastId) > 0, "a stream's entries are out of order");
      check(part.words.length > 0 && part.words.length % 2 === 0, 'an entry of a stream has no fields');
      return stream.append(part.id, part.words, 0);
    case 'counters':
      check(part.lastId.compare(stream.lastId) >= 0, "a stream's last ID is below that of an entry");
      return stream.setCounters(part.lastId, BigInt.asUintN(64, part.added), part.maxDeletedId);
    case 'group': {
      check(Group.find(stream, part.name) === undefined, 'a group comes twice');
      const entriesRead = part.entriesRead === NOT_RECORDED ? stream.addedUpTo(part.lastId) : part.entriesRead;
      return Group.create(stream, part.name, part.lastId, entriesRead);
    }
    case 'pending': {
      const group = groupOf(stream, part.group);
      check(!group.pending.has(part.id), 'a pending entry comes twice');
      const { id, deliveries } = part;
      return group.assign({ id, owner: NOBODY, deliveredMs: storableTime(part.deliveredMs), deliveries }, NOBODY);
    }
    case 'consumer': {
      const group = groupOf(stream, part.group);
      check(!group.consumers.has(part.name), 'a consumer comes twice');
      return group.putConsumer({ name: part.name, serial: stream.drawSerial(), seenMs: storableTime(part.seenMs) });
    }
    case 'owned': {
      const group = groupOf(stream, part.group);
      const [pending, owner] = [group.findPending(part.id), group.consumer(part.consumer)];
      check(
        owner !== undefined && pending?.owner.serial.equals(NOBODY.serial) === true,
        "a consumer has a pending entry that its group lacks, or that is another's",
      );
      return group.assign({ ...pending, owner }, undefined);
    }
    default:
      throw new RdbError(WRONG_PART);
  }
}

function groupOf(stream: Stream, name: Buffer): Group {
  const group = Group.find(stream, name);
  check(group !== undefined, 'a part names a group that the stream lacks');
  return group;
}

function storableTime(timeMs: number): number {
  return timeMs > 0 ? Math.min(Math.floor(timeMs), LATEST_TIME_MS) : 0;
}
