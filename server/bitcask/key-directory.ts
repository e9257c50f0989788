import { Digest } from './digest.ts';
import { Entries, Version } from './entries.ts';
import { ExpiryIndex } from './expiry-index.ts';
import { HashTable } from './hash-table.ts';
import { OrderedIndex } from './ordered-index.ts';
import { PackedKey } from './packed-key.ts';
import { TOMBSTONE_KIND } from './record.ts';
import { ABSENT, FIRST_ORDERED_SPACE, NEVER, type Ref } from './records.ts';
import { Slabs } from './slabs.ts';
import { NOT_CACHED } from './value-cache.ts';

/** It exists only while it has entries. */
interface Space {
  readonly table: HashTable;
  readonly order: OrderedIndex | undefined;
  expiring: number;
  revision: number;
}

/** One for the process, so that a revision does not repeat even when a store is closed and opened again. */
const revisions = { last: 0 };

/** Every live key of a store with the place of its newest record, outside the V8 heap. */
export class KeyDirectory {
  readonly entries = new Entries();
  readonly digest = new Digest();
  /** The version that the last `change` replaced. */
  readonly replaced = new Version();
  readonly scanSeed: number;
  records = 0;
  liveBytes = 0;
  /** One for each sort of space, since a command takes turns between a key and its elements. */
  readonly #unorderedKey: PackedKey;
  readonly #orderedKey: PackedKey;
  readonly #spaces = new Map<number, Space>();
  readonly #treeNodes = new Slabs();
  readonly #expiries = new ExpiryIndex(this.entries);
  #emptyRevision = ++revisions.last;

  constructor(hashSeed: Buffer) {
    this.#unorderedKey = new PackedKey(hashSeed);
    this.#orderedKey = new PackedKey(hashSeed);
    this.scanSeed = this.#unorderedKey.hash() >>> 0;
  }

  get memoryBytes(): number {
    return this.entries.slabs.sizeBytes + this.#treeNodes.sizeBytes + this.tableBytes;
  }

  get slotBytes(): number {
    return this.entries.slabs.slotBytes + this.#treeNodes.slotBytes;
  }

  get pageBytes(): number {
    return this.entries.slabs.pageBytes + this.#treeNodes.pageBytes;
  }

  get tableBytes(): number {
    let sum = 0;
    for (const { table } of this.#spaces.values()) sum += table.sizeBytes;
    return sum;
  }

  find(space: number, bytes: Buffer, keyAt: number, keySize: number): Ref {
    const table = this.#spaces.get(space)?.table;
    if (table === undefined) return ABSENT;
    const key = this.#pack(space, bytes, keyAt, keySize);
    return table.find(key, key.hash());
  }

  /** The first of the entries, linked by `Entries.next`, among which are all those with this hash. */
  chain(space: number, hash: number): Ref {
    return this.#spaces.get(space)?.table.chain(hash) ?? ABSENT;
  }

  hashOf(bytes: Buffer, keyAt: number, keySize: number): number {
    return this.#pack(0, bytes, keyAt, keySize).hash();
  }

  /** The entry with this hash whose record is at `location`. A location names one record, so no key is needed. */
  findLocated(space: number, hash: number, location: number): Ref {
    let ref = this.chain(space, hash);
    while (ref !== ABSENT && this.entries.location(ref) !== location) ref = this.entries.next(ref);
    return ref;
  }

  /** Makes `version` the newest of the key at `bytes[keyAt]`, and returns its entry, or `ABSENT` for a tombstone. */
  change(version: Version, bytes: Buffer, keyAt: number): Ref {
    const { entries, replaced } = this;
    const key = this.#pack(version.space, bytes, keyAt, version.keySize);
    const hash = key.hash();
    const space = this.#spaces.get(version.space) ?? this.#addSpace(version.space);
    space.revision = ++revisions.last;
    let ref = space.table.find(key, hash);
    if (ref === ABSENT) {
      replaced.kind = TOMBSTONE_KIND;
      replaced.cacheAddress = NOT_CACHED;
    } else {
      this.#account(space, entries.read(ref, replaced), -1);
    }
    if (version.kind === TOMBSTONE_KIND) {
      if (ref !== ABSENT) this.#remove(space, key, ref);
      if (space.table.count === 0) this.#dropSpace(version.space, space);
      return ABSENT;
    }
    if (ref === ABSENT || (version.expiryMs !== NEVER && !entries.hasRoomForExpiry(ref))) {
      if (ref !== ABSENT) this.#remove(space, key, ref);
      ref = entries.create(version, key, hash);
      space.table.insert(ref);
      space.order?.insert(key, ref);
    }
    entries.write(ref, version);
    this.#account(space, version, 1);
    if (version.expiryMs !== NEVER) this.#expiries.note(ref, version.expiryMs);
    return ref;
  }

  unorderedSpaces(): number[] {
    return [...this.#spaces.keys()].filter((space) => space < FIRST_ORDERED_SPACE);
  }

  count(space: number): number {
    return this.#spaces.get(space)?.table.count ?? 0;
  }

  expiringCount(space: number): number {
    return this.#spaces.get(space)?.expiring ?? 0;
  }

  revision(space: number): number {
    return this.#spaces.get(space)?.revision ?? this.#emptyRevision;
  }

  scan(space: number, cursor: number, effort: number, visit: (ref: Ref) => void): number {
    return this.#spaces.get(space)?.table.scan(cursor, effort, visit) ?? 0;
  }

  sample(space: number, fraction: number): Ref {
    return this.#spaces.get(space)?.table.sample(fraction) ?? ABSENT;
  }

  expired(nowMs: number, limit: number): Ref[] {
    return this.#expiries.expired(nowMs, limit);
  }

  rank(space: number, key: Buffer): number {
    return this.#spaces.get(space)?.order?.rank(this.#pack(space, key, 0, key.length)) ?? 0;
  }

  at(space: number, rank: number): Ref {
    return this.#spaces.get(space)?.order?.at(rank) ?? ABSENT;
  }

  #pack(space: number, bytes: Buffer, keyAt: number, keySize: number): PackedKey {
    const key = space < FIRST_ORDERED_SPACE ? this.#unorderedKey : this.#orderedKey;
    key.load(bytes, keyAt, keySize);
    return key;
  }

  #account(space: Space, version: Version, sign: 1 | -1): void {
    this.records += sign;
    this.liveBytes += sign * version.sizeBytes;
    this.digest.add(version, sign);
    if (version.expiryMs !== NEVER) space.expiring += sign;
  }

  #remove(space: Space, key: PackedKey, ref: Ref): void {
    space.order?.remove(key);
    space.table.remove(ref);
    this.entries.destroy(ref);
  }

  #addSpace(id: number): Space {
    const order = id >= FIRST_ORDERED_SPACE ? new OrderedIndex(this.entries, this.#treeNodes) : undefined;
    const space = { table: new HashTable(this.entries), order, expiring: 0, revision: 0 };
    this.#spaces.set(id, space);
    return space;
  }

  #dropSpace(id: number, space: Space): void {
    space.order?.destroy();
    this.#spaces.delete(id);
    this.#emptyRevision = space.revision;
  }
}
