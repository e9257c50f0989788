import { NamedElements, subkeyOfName } from './named-elements.ts';
import type { Page } from './named-elements.ts';

/** Up to this many integers Redis lists a set in numeric order, and applications lean on that. */
const MOST_ORDERED_INTEGERS = 512;
/** Up to this many members of any kind, a scan takes one call. */
const MOST_SMALL_MEMBERS = 128;

const INTEGER = /^(?:0|-?[1-9]\d{0,18})$/;
const LONGEST_INTEGER_BYTES = 20;

/** Members that can be read by their places: those of a set, or an array of them. */
export interface Members {
  readonly length: number;
  at(place: number): Buffer | undefined;
}

/** The members in numeric order, or `undefined` if they are many or not all integers. */
export function inNumericOrder(members: Members): Buffer[] | undefined {
  if (members.length > MOST_ORDERED_INTEGERS) return undefined;
  const numbered = [];
  for (let place = 0; place < members.length; place++) {
    const member = members.at(place);
    if (member === undefined || member.length > LONGEST_INTEGER_BYTES) return undefined;
    const text = member.toString('latin1');
    if (!INTEGER.test(text)) return undefined;
    numbered.push({ member, value: BigInt(text) });
  }
  return numbered.sort((left, right) => (left.value < right.value ? -1 : 1)).map(({ member }) => member);
}

/** Each member is an element without a value, so nothing about a set but its type record is read from disk. */
export class MemberSet extends NamedElements {
  /** Returns whether the member is new. If it is not, nothing is written. */
  add(member: Buffer): boolean {
    const subkey = subkeyOfName(member);
    return !this.collection.has(subkey) && this.collection.put(subkey);
  }

  delete(member: Buffer): boolean {
    return this.collection.delete(subkeyOfName(member));
  }

  clear(): void {
    this.collection.clear();
  }

  /** All members, in the order in which to list them. The set must not change meanwhile. */
  *members(): Iterable<Buffer> {
    const integers = this.#integers();
    if (integers !== undefined) yield* integers;
    else for (let place = 0; place < this.length; place++) yield this.nameAt(place);
  }

  override scan(cursor: number, count: number): Page {
    const names = this.length <= MOST_SMALL_MEMBERS ? [...this.members()] : this.#integers();
    return names === undefined ? super.scan(cursor, count) : { cursor: 0, names };
  }

  #integers(): Buffer[] | undefined {
    return inNumericOrder({ length: this.length, at: (place) => this.nameAt(place) });
  }
}
