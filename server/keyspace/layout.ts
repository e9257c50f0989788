/** The spaces and kinds of record in which a shard keeps its keys. docs/formats/keyspace.md describes them. */
import { FIRST_ORDERED_SPACE, VALUE_KIND } from '../bitcask/records.ts';
import { allocate, copyBytes, partOf } from '../host/bytes.ts';

/** Cluster-wide settings, in shard 0. */
export const SETTINGS_SPACE = 0;
/** Database n starts out in this space plus n. All unordered spaces from here up are for databases. */
export const FIRST_DATABASE_SPACE = 16;

/** The elements of all collections and the chunks of all large strings. */
export const ELEMENTS_SPACE = FIRST_ORDERED_SPACE;
/** Which space holds each database that has been flushed or swapped. */
export const DATABASES_SPACE = FIRST_ORDERED_SPACE + 1;
/** The collections and databases that are gone, but whose records have yet to be deleted. */
export const GARBAGE_SPACE = FIRST_ORDERED_SPACE + 2;
/** Scripts and function libraries, in shard 0. */
export const SCRIPTS_SPACE = FIRST_ORDERED_SPACE + 3;
/** The users of ACL, in shard 0. */
export const USERS_SPACE = FIRST_ORDERED_SPACE + 4;

export const STRING_KIND = VALUE_KIND;
export const CHUNKED_STRING_KIND = 3;
export const COLLECTION_KINDS = { hash: 4, list: 5, set: 6, zset: 7, stream: 8 } as const;

export type CollectionType = keyof typeof COLLECTION_KINDS;
export type KeyType = 'string' | CollectionType;

const TYPES: readonly KeyType[] = ['string', 'string', 'hash', 'list', 'set', 'zset', 'stream'];

export function typeOfKind(kind: number): KeyType {
  return TYPES[kind - STRING_KIND];
}

export const EMPTY: Buffer = Buffer.alloc(0);

/** The bytes of the random number under which a key's elements are kept. */
export const ID_BYTES = 8;
const LENGTH_BYTES = 6;
const METADATA_AT = ID_BYTES + LENGTH_BYTES;

/** The value of every top-level record but a plain string's. */
export interface TypeRecord {
  readonly id: Buffer;
  /** The elements of a collection, or the bytes of a chunked string. */
  readonly length: number;
  readonly metadata: Buffer;
}

export function encodeTypeRecord({ id, length, metadata }: TypeRecord): Buffer {
  const value = allocate(METADATA_AT + metadata.length);
  copyBytes(id, 0, ID_BYTES, value, 0);
  value.writeUIntBE(length, ID_BYTES, LENGTH_BYTES);
  copyBytes(metadata, 0, metadata.length, value, METADATA_AT);
  return value;
}

export function decodeTypeRecord(value: Buffer): TypeRecord {
  return {
    id: partOf(value, 0, ID_BYTES),
    length: value.readUIntBE(ID_BYTES, LENGTH_BYTES),
    metadata: value.length === METADATA_AT ? EMPTY : partOf(value, METADATA_AT),
  };
}
