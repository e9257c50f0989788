/** The encodings in which Redis packs a small collection, or one node of a large one, into a single string. */
import { Cursor } from './cursor.ts';

/** A number stands for its decimal digits. */
export type Element = Buffer | number | bigint;

/** Elements are checked as they are taken, and the count after the last. */
type Elements = Generator<Element, undefined, undefined>;
export type Unpack = (packed: Buffer) => Elements;

const END = 0xff;
/** In the place of a count that does not fit. */
const UNCOUNTED = 0xffff;
/** In a ziplist or a zipmap, a size of four bytes follows this. */
const LONG_SIZE = 0xfe;

const LISTPACK_HEADER_BYTES = 6;
const LISTPACK_LONG_STRING = 0xf0;
const LISTPACK_INT64 = 0xf4;
/** The sizes of integers, by the byte before them. */
const LISTPACK_INTEGERS: Partial<Record<number, number>> = { 0xf1: 2, 0xf2: 3, 0xf3: 4, [LISTPACK_INT64]: 8 };
const ZIPLIST_INTEGERS: Partial<Record<number, number>> = { 0xfe: 1, 0xc0: 2, 0xf0: 3, 0xd0: 4, 0xe0: 8 };

export function bytesOf(element: Element): Buffer {
  return typeof element === 'object' ? element : Buffer.from(String(element), 'latin1');
}

export function* unpackListpack(packed: Buffer): Elements {
  const cursor = new Cursor(packed, 'a listpack');
  cursor.require(cursor.unsigned(4) === packed.length);
  const count = cursor.unsigned(2);
  let found = 0;
  for (let tag; (tag = cursor.byte()) !== END; found++) {
    const start = cursor.at - 1;
    const element = listpackElement(cursor, tag);
    skipTrailer(cursor, cursor.at - start);
    yield element;
  }
  cursor.require(cursor.atEnd && (count === UNCOUNTED || count === found));
}

function listpackElement(cursor: Cursor, tag: number): Element {
  if (tag < 0x80) return tag;
  if (tag < 0xc0) return cursor.bytes(tag & 0x3f);
  // Thirteen bits, with their sign extended.
  if (tag < 0xe0) return ((tag << 27) | (cursor.byte() << 19)) >> 19;
  if (tag < LISTPACK_LONG_STRING) return cursor.bytes(((tag & 0x0f) << 8) | cursor.byte());
  if (tag === LISTPACK_LONG_STRING) return cursor.bytes(cursor.unsigned(4));
  const sizeBytes = LISTPACK_INTEGERS[tag];
  if (sizeBytes === undefined) throw cursor.damage();
  return cursor.signed(sizeBytes);
}

/** An element's size follows it, seven bits a byte. Past the first byte, Redis takes another one value too soon. */
function trailerBytes(sizeBytes: number): number {
  if (sizeBytes < 2 ** 7) return 1;
  if (sizeBytes < 2 ** 14 - 1) return 2;
  if (sizeBytes < 2 ** 21 - 1) return 3;
  return sizeBytes < 2 ** 28 - 1 ? 4 : 5;
}

/** Valkey 9.1 leaves out the byte too many, which is the only zero that a trailer can start with. */
function skipTrailer(cursor: Cursor, sizeBytes: number): void {
  const longestBytes = trailerBytes(sizeBytes);
  const first = cursor.byte();
  const isShortened = first !== 0 && longestBytes > 2 && trailerBytes(sizeBytes - 1) < longestBytes;
  cursor.skip(longestBytes - (isShortened ? 2 : 1));
}

export function packListpack(elements: readonly Element[]): Buffer {
  const header = Buffer.allocUnsafe(LISTPACK_HEADER_BYTES);
  const pieces: Buffer[] = [header];
  for (const element of elements) {
    const encoded = typeof element === 'object' ? [stringTag(element.length), element] : [encodeInteger(element)];
    pieces.push(...encoded, trailer(encoded.reduce((sum, { length }) => sum + length, 0)));
  }
  const packed = Buffer.concat([...pieces, Buffer.of(END)]);
  packed.writeUInt32LE(packed.length, 0);
  packed.writeUInt16LE(Math.min(elements.length, UNCOUNTED), 4);
  return packed;
}

function stringTag(sizeBytes: number): Buffer {
  if (sizeBytes < 2 ** 6) return Buffer.of(0x80 | sizeBytes);
  if (sizeBytes < 2 ** 12) return Buffer.of(0xe0 | (sizeBytes >> 8), sizeBytes);
  return Buffer.of(LISTPACK_LONG_STRING, sizeBytes, sizeBytes >> 8, sizeBytes >> 16, sizeBytes >> 24);
}

function encodeInteger(value: number | bigint): Buffer {
  const small = Number(value);
  if (small >= 0 && small < 2 ** 7) return Buffer.of(small);
  if (small >= -(2 ** 12) && small < 2 ** 12) return Buffer.of(0xc0 | ((small >> 8) & 0x1f), small);
  const encoded = Buffer.alloc(9, LISTPACK_INT64);
  encoded.writeBigInt64LE(BigInt(value), 1);
  return encoded;
}

function trailer(sizeBytes: number): Buffer {
  const bytes = Buffer.allocUnsafe(trailerBytes(sizeBytes));
  for (let at = bytes.length - 1, rest = sizeBytes; at >= 0; at--, rest >>= 7) {
    bytes[at] = (rest & 0x7f) | (at === 0 ? 0 : 0x80);
  }
  return bytes;
}

export function* unpackZiplist(packed: Buffer): Elements {
  const cursor = new Cursor(packed, 'a ziplist');
  cursor.require(cursor.unsigned(4) === packed.length);
  // The offset of the last element and the size of each one's predecessor are only for reading backwards.
  cursor.skip(4);
  const count = cursor.unsigned(2);
  let found = 0;
  for (let predecessor; (predecessor = cursor.byte()) !== END; found++) {
    if (predecessor === LONG_SIZE) cursor.skip(4);
    yield ziplistElement(cursor, cursor.byte());
  }
  cursor.require(cursor.atEnd && (count === UNCOUNTED || count === found));
}

function ziplistElement(cursor: Cursor, tag: number): Element {
  if (tag < 0x40) return cursor.bytes(tag);
  if (tag < 0x80) return cursor.bytes(((tag & 0x3f) << 8) | cursor.byte());
  if (tag < 0xc0) return cursor.bytes(cursor.bytes(4).readUInt32BE());
  const sizeBytes = ZIPLIST_INTEGERS[tag];
  if (sizeBytes !== undefined) return cursor.signed(sizeBytes);
  cursor.require(tag > 0xf0 && tag !== END);
  return tag - 0xf1;
}

export function* unpackZipmap(packed: Buffer): Elements {
  const cursor = new Cursor(packed, 'a zipmap');
  const sizeAfter = (tag: number): number => (tag === LONG_SIZE ? cursor.unsigned(4) : tag);
  const count = cursor.byte();
  let found = 0;
  for (let tag; (tag = cursor.byte()) !== END; found++) {
    yield cursor.bytes(sizeAfter(tag));
    const valueBytes = sizeAfter(cursor.byte());
    const unusedBytes = cursor.byte();
    yield cursor.bytes(valueBytes);
    cursor.skip(unusedBytes);
  }
  cursor.require(cursor.atEnd && (count >= LONG_SIZE || count === found));
}

export function* unpackIntset(packed: Buffer): Elements {
  const cursor = new Cursor(packed, 'an intset');
  const sizeBytes = cursor.unsigned(4);
  cursor.require(sizeBytes === 2 || sizeBytes === 4 || sizeBytes === 8);
  for (let left = cursor.unsigned(4); left > 0; left--) yield cursor.signed(sizeBytes);
  cursor.require(cursor.atEnd);
}
