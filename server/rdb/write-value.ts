/** Writes a key's value an element at a time, in the plain encodings. Redis packs what is small as it loads it. */
import { KIB } from '../host/limits.ts';
import { Collection } from '../keyspace/collection.ts';
import type { Entry } from '../keyspace/entry.ts';
import { Hash } from '../keyspace/hash.ts';
import { type CollectionType, typeOfKind } from '../keyspace/layout.ts';
import { List } from '../keyspace/list.ts';
import { MemberSet } from '../keyspace/set.ts';
import { SortedSet } from '../keyspace/sorted-set.ts';
import { Stream } from '../keyspace/stream.ts';
import { readRange, stringLength } from '../keyspace/strings.ts';
import { ENCODING } from './format.ts';
import type { Output } from './output.ts';
import { writeStream } from './write-stream.ts';

const SLICE_BYTES = 256 * KIB;

const WRITERS: Record<CollectionType, (output: Output, collection: Collection) => void> = {
  list(output, collection) {
    const list = new List(collection);
    output.length(list.length);
    for (let index = 0; index < list.length; index++) output.string(list.at(index));
  },
  set(output, collection) {
    const set = new MemberSet(collection);
    output.length(set.length);
    for (const member of set.members()) output.string(member);
  },
  hash(output, collection) {
    const hash = new Hash(collection);
    output.length(hash.length);
    for (const place of hash.places()) {
      output.string(hash.nameAt(place));
      output.string(hash.valueAt(place));
    }
  },
  zset(output, collection) {
    const set = new SortedSet(collection);
    output.length(set.length);
    // Redis loads the highest score first fastest.
    for (let rank = set.length - 1; rank >= 0; rank--) {
      const { member, score } = set.at(rank);
      output.string(member);
      output.double(score);
    }
  },
  stream: (output, collection) => writeStream(output, new Stream(collection)),
};

/** The encoding in which `writeValue` writes a key that exists. */
export function encodingOf(entry: Entry): number {
  const type = typeOfKind(entry.kind);
  return type === 'stream' ? ENCODING.streamWithCounters : ENCODING[type];
}

export function writeValue(output: Output, entry: Entry): void {
  const type = typeOfKind(entry.kind);
  if (type !== 'string') return WRITERS[type](output, new Collection(entry, type, false));
  const length = stringLength(entry);
  output.length(length);
  for (let at = 0; at < length; at += SLICE_BYTES)
    output.bytes(readRange(entry, at, Math.min(at + SLICE_BYTES, length)));
}
