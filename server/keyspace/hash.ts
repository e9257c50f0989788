import { allocate, copyBytes, partOf } from '../host/bytes.ts';
import { EMPTY } from './layout.ts';
import { NamedElements, subkeyOfName } from './named-elements.ts';
import type { Page } from './named-elements.ts';

/** Redis keeps a hash in the order of insertion until it first passes one of these, and applications lean on that. */
const MOST_SMALL_FIELDS = 512;
const LONGEST_SMALL_BYTES = 64;

const SEQUENCE_BYTES = 4;
const LAST_SEQUENCE = 2 ** 32 - 1;

/**
 * Each field is an element, whose value is a sequence number and then the field's value. While the hash is small its
 * metadata is the next such number. Once it has been large it has no metadata, and the numbers mean nothing.
 */
export class Hash extends NamedElements {
  get(field: Buffer): Buffer | undefined {
    const stored = this.collection.get(subkeyOfName(field));
    return stored && partOf(stored, SEQUENCE_BYTES);
  }

  /** 0 for a missing field. It reads no value. */
  valueSize(field: Buffer): number {
    return (this.collection.sizeOf(subkeyOfName(field)) ?? SEQUENCE_BYTES) - SEQUENCE_BYTES;
  }

  /** Returns whether the field is new. */
  set(field: Buffer, value: Buffer): boolean {
    const subkey = subkeyOfName(field);
    const stored = allocate(SEQUENCE_BYTES + value.length);
    stored.writeUInt32BE(this.#isSmall ? this.#sequenceFor(subkey, Math.max(field.length, value.length)) : 0);
    copyBytes(value, 0, value.length, stored, SEQUENCE_BYTES);
    return this.collection.put(subkey, stored);
  }

  delete(field: Buffer): boolean {
    return this.collection.delete(subkeyOfName(field));
  }

  /** The value of the field that `nameAt` gives. */
  valueAt(place: number): Buffer {
    return partOf(this.collection.valueAt(place), SEQUENCE_BYTES);
  }

  /** The places of all fields, in the order in which to list them. */
  *places(): Iterable<number> {
    if (this.#isSmall) {
      const sequences = Array.from({ length: this.length }, (_, place) =>
        this.collection.valueAt(place).readUInt32BE(),
      );
      yield* [...sequences.keys()].sort((left, right) => sequences[left] - sequences[right]);
    } else {
      for (let place = 0; place < this.length; place++) yield place;
    }
  }

  override scan(cursor: number, count: number): Page {
    if (!this.#isSmall) return super.scan(cursor, count);
    return { cursor: 0, names: Array.from(this.places(), (place) => this.nameAt(place)) };
  }

  get #isSmall(): boolean {
    return this.length === 0 || this.collection.metadata.length > 0;
  }

  /** The number of a field that is about to be set in a small hash. That may be what makes the hash large. */
  #sequenceFor(subkey: Buffer, longestBytes: number): number {
    const { collection } = this;
    if (longestBytes <= LONGEST_SMALL_BYTES) {
      const previous = collection.get(subkey);
      if (previous !== undefined) return previous.readUInt32BE();
      const sequence = this.length === 0 ? 0 : collection.metadata.readUInt32BE();
      if (this.length < MOST_SMALL_FIELDS && sequence < LAST_SEQUENCE) {
        const metadata = allocate(SEQUENCE_BYTES);
        metadata.writeUInt32BE(sequence + 1);
        collection.metadata = metadata;
        return sequence;
      }
    }
    collection.metadata = EMPTY;
    return 0;
  }
}
