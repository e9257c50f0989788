import { allocate, copyBytes, partOf } from '../host/bytes.ts';
import type { Collection } from './collection.ts';
import type { ElementMap } from './element-map.ts';
import { EMPTY } from './layout.ts';
import { NamedElements, subkeyOfName } from './named-elements.ts';
import type { Page } from './named-elements.ts';

/** Until a sorted set first passes one of these, Redis scans it in one call, in order, and stores -0 as 0. */
const MOST_SMALL_MEMBERS = 128;
const LONGEST_SMALL_BYTES = 64;

const SCORE_BYTES = 8;
const ORDER_PART = 1;
/** The metadata of a set that has been large. */
const LARGE = Buffer.of(1);
/** The value, in the order, of a member whose score is -0. It sorts as 0. */
const NEGATIVE_ZERO = Buffer.of(1);

export interface Scored {
  readonly member: Buffer;
  readonly score: number;
}

const scoreBits = new DataView(new ArrayBuffer(SCORE_BYTES));

/** Sorts as the score and then the member do: the sign bit is set in a positive score, and all bits flip in another. */
function orderSubkey(score: number, member: Buffer): Buffer {
  scoreBits.setFloat64(0, score === 0 ? 0 : score);
  const flip = score < 0 ? -1 : 0;
  const subkey = allocate(SCORE_BYTES + member.length);
  subkey.writeInt32BE(scoreBits.getInt32(0) ^ (flip | (1 << 31)), 0);
  subkey.writeInt32BE(scoreBits.getInt32(4) ^ flip, 4);
  copyBytes(member, 0, member.length, subkey, SCORE_BYTES);
  return subkey;
}

function scoreOfSubkey(subkey: Buffer): number {
  const flip = subkey[0] < 0x80 ? -1 : 0;
  scoreBits.setInt32(0, subkey.readInt32BE(0) ^ (flip | (1 << 31)));
  scoreBits.setInt32(4, subkey.readInt32BE(4) ^ flip);
  return scoreBits.getFloat64(0);
}

/** Each member is an element whose value is its score, and a subkey in a second map, which holds the order. */
export class SortedSet extends NamedElements {
  readonly #order: ElementMap;

  constructor(collection: Collection) {
    super(collection);
    this.#order = collection.part(ORDER_PART);
  }

  get isSmall(): boolean {
    return this.collection.metadata.length === 0;
  }

  score(member: Buffer): number | undefined {
    return this.collection.get(subkeyOfName(member))?.readDoubleBE();
  }

  /** `previous` is what `score` says of the member now. */
  set(member: Buffer, score: number, previous: number | undefined): void {
    if (previous === undefined) this.makeRoom(this.length + 1, member);
    else this.#order.delete(orderSubkey(previous, member));
    const kept = score === 0 && this.isSmall ? 0 : score;
    const value = allocate(SCORE_BYTES);
    value.writeDoubleBE(kept);
    this.collection.put(subkeyOfName(member), value);
    this.#order.put(orderSubkey(kept, member), Object.is(kept, -0) ? NEGATIVE_ZERO : EMPTY);
  }

  /** Makes the set large if a small one cannot hold this many members, or this member. */
  makeRoom(length: number, member: Buffer = EMPTY): void {
    if (!this.isSmall) return;
    if (length > MOST_SMALL_MEMBERS || member.length > LONGEST_SMALL_BYTES) this.collection.metadata = LARGE;
  }

  /** Fills an empty set with distinct members. */
  fill(entries: readonly Scored[]): void {
    for (const { member } of entries) this.makeRoom(entries.length, member);
    for (const { member, score } of entries) this.set(member, score, undefined);
  }

  /** Removes a member that has this score. */
  delete(member: Buffer, score: number): void {
    this.collection.delete(subkeyOfName(member));
    this.#order.delete(orderSubkey(score, member));
  }

  /** Removes the members from rank `start` up to, but not including, rank `end`. */
  deleteRanks(start: number, end: number): void {
    const keptCount = this.length - (end - start);
    // Clearing is O(1), so a few members are better written again than all the others deleted.
    if (2 * keptCount < end - start && keptCount <= this.collection.limits.gatheredElements) {
      const kept = Array.from({ length: keptCount }, (_, i) => this.at(i < start ? i : i + end - start));
      this.collection.clear();
      this.fill(kept);
      return;
    }
    for (let rank = end - 1; rank >= start; rank--) {
      const subkey = this.#order.subkeyAt(rank);
      this.#order.delete(subkey);
      this.collection.delete(subkeyOfName(partOf(subkey, SCORE_BYTES)));
    }
  }

  memberAt(rank: number): Buffer {
    return partOf(this.#order.subkeyAt(rank), SCORE_BYTES);
  }

  at(rank: number): Scored {
    const subkey = this.#order.subkeyAt(rank);
    const score = scoreOfSubkey(subkey);
    const isNegativeZero = score === 0 && this.#order.valueAt(rank).length > 0;
    return { member: partOf(subkey, SCORE_BYTES), score: isNegativeZero ? -0 : score };
  }

  /** How many members sort before this one would with this score. */
  rank(member: Buffer, score: number): number {
    return this.#order.rank(orderSubkey(score, member));
  }

  /** How many members have a score below `score`, or up to it if `inclusive`. */
  countBelowScore(score: number, inclusive: boolean): number {
    const bound = orderSubkey(score, EMPTY);
    if (inclusive) bound.writeBigUInt64BE(bound.readBigUInt64BE() + 1n);
    return this.#order.rank(bound);
  }

  /**
   * How many members sort before `name`, or up to it if `inclusive`. As in Redis, that has a meaning only if the order
   * of the scores agrees with that of the members, as it does when all scores are equal.
   */
  countBelowName(name: Buffer, inclusive: boolean): number {
    if (this.length === 0) return 0;
    const bound = inclusive ? Buffer.concat([name, Buffer.of(0)]) : name;
    const { score } = this.at(0);
    if (score === this.at(this.length - 1).score) return this.rank(bound, score);
    let low = 0;
    for (let high = this.length; low < high;) {
      const middle = Math.floor((low + high) / 2);
      if (this.memberAt(middle).compare(bound) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  override scan(cursor: number, count: number): Page {
    if (!this.isSmall) return super.scan(cursor, count);
    return { cursor: 0, names: Array.from({ length: this.length }, (_, rank) => this.memberAt(rank)) };
  }
}
