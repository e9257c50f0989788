import { NEVER } from '../bitcask/records.ts';
import type { SizeLimits } from '../host/memory-plan.ts';
import { ElementMap } from './element-map.ts';
import type { Entry } from './entry.ts';
import { discardElements } from './garbage.ts';
import { COLLECTION_KINDS, decodeTypeRecord, EMPTY, encodeTypeRecord } from './layout.ts';
import type { CollectionType } from './layout.ts';

const PARTS = Array.from({ length: 256 }, (_, number) => Buffer.of(number));

/**
 * A hash, list, set, sorted set or stream, for the length of one command. A missing key is an empty collection.
 * The collection is itself the map of its elements; `part` gives further maps, such as an index by score.
 *
 * A command that may have changed it must call `finish`, and may not throw `ReplyError` in between.
 * A command that names one key twice must use one `Collection` for both, or finish one before opening the other.
 */
export class Collection extends ElementMap {
  readonly #type: CollectionType;
  #length: number;
  #metadata: Buffer;
  /** Whether `finish` is to put this in the place of whatever the key holds. */
  #replaces: boolean;

  constructor(entry: Entry, type: CollectionType, replaces: boolean) {
    const stored = entry.exists && !replaces ? decodeTypeRecord(entry.value()) : undefined;
    super({ entry, id: stored?.id, changed: replaces }, PARTS[0]);
    this.#type = type;
    this.#length = stored?.length ?? 0;
    this.#metadata = stored?.metadata ?? EMPTY;
    this.#replaces = replaces;
  }

  get limits(): SizeLimits {
    return this.owner.entry.limits;
  }

  get key(): Buffer {
    return this.owner.entry.key;
  }

  /** Whether the key was there when it was opened or last finished. */
  get exists(): boolean {
    return this.owner.entry.exists;
  }

  /** O(1). Other parts do not count. */
  override get length(): number {
    return this.#length;
  }

  /** A few bytes that the type keeps with the key. Empty at first. Assign a new buffer: never write into this one. */
  get metadata(): Buffer {
    return this.#metadata;
  }

  set metadata(metadata: Buffer) {
    if (!metadata.equals(this.#metadata)) this.owner.changed = true;
    this.#metadata = metadata;
  }

  override put(subkey: Buffer, value?: Buffer): boolean {
    const isNew = super.put(subkey, value);
    if (isNew) this.#length++;
    return isNew;
  }

  override delete(subkey: Buffer): boolean {
    const wasThere = super.delete(subkey);
    if (wasThere) this.#length--;
    return wasThere;
  }

  /** Another map of this key, numbered from 1 to 255. With `prefix`, only the subkeys under it, shown without it. */
  part(number: number, prefix?: Buffer): ElementMap {
    return new ElementMap(this.owner, prefix ? Buffer.concat([PARTS[number], prefix]) : PARTS[number]);
  }

  /** Empties every part, in O(1). */
  clear(): void {
    const { owner } = this;
    if (owner.id === undefined) return;
    discardElements(owner.entry.records, owner.id);
    owner.id = undefined;
    owner.changed = true;
    this.#length = 0;
  }

  /**
   * If anything changed, rewrites the type record and notifies of `event`. A collection without elements goes, with the
   * event `del`, unless it is a stream; its other parts must be empty by then. Returns whether anything changed.
   */
  finish(event?: string): boolean {
    const { owner } = this;
    const { entry } = owner;
    if (!owner.changed) return false;
    if (this.#length > 0 || this.#type === 'stream') {
      this.#writeTypeRecord();
      if (event !== undefined) entry.notify(this.#type, event);
    } else if (entry.exists) {
      if (this.#replaces) entry.delete();
      else entry.detach();
      if (event !== undefined && !this.#replaces) entry.notify(this.#type, event);
      entry.notify('generic', 'del');
    }
    owner.changed = false;
    this.#replaces = false;
    return true;
  }

  #writeTypeRecord(): void {
    const { entry } = this.owner;
    const id = (this.owner.id ??= entry.drawId());
    const value = encodeTypeRecord({ id, length: this.#length, metadata: this.#metadata });
    if (this.#replaces) entry.replace(COLLECTION_KINDS[this.#type], value, NEVER);
    else entry.put(COLLECTION_KINDS[this.#type], value, entry.expiryMs);
  }
}
