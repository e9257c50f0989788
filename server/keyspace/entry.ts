import { ABSENT, NEVER } from '../bitcask/records.ts';
import type { Records, Ref } from '../bitcask/records.ts';
import { allocate } from '../host/bytes.ts';
import { MAX_KEY_BYTES } from '../host/limits.ts';
import type { SizeLimits } from '../host/memory-plan.ts';
import { Abort, ReplyError } from '../resp/reply.ts';
import { countWithPrefix } from './element-ranks.ts';
import { discardElementsOfKey } from './garbage.ts';
import type { Keyspace } from './keyspace.ts';
import { ID_BYTES, STRING_KIND, typeOfKind } from './layout.ts';
import type { KeyType } from './layout.ts';
import type { EventClass } from './notifications.ts';

const NO_KIND = 0;

/**
 * One name in one database, and its top-level record if it has one. It lasts for one command, and does not see
 * what is done through another entry for the same name.
 */
export class Entry {
  readonly #keyspace: Keyspace;
  readonly records: Records;
  readonly #space: number;
  readonly db: number;
  readonly key: Buffer;
  #kind = NO_KIND;
  #expiryMs = NEVER;
  #value: Buffer | undefined;

  constructor(keyspace: Keyspace, records: Records, space: number, db: number, key: Buffer, ref: Ref) {
    this.#keyspace = keyspace;
    this.records = records;
    this.#space = space;
    this.db = db;
    this.key = key;
    if (ref === ABSENT) return;
    this.#kind = records.kindOf(ref);
    this.#expiryMs = records.expiryOf(ref);
  }

  get limits(): SizeLimits {
    return this.#keyspace.scope.limits;
  }

  get exists(): boolean {
    return this.#kind !== NO_KIND;
  }

  get kind(): number {
    return this.#kind;
  }

  get type(): KeyType | 'none' {
    return this.exists ? typeOfKind(this.#kind) : 'none';
  }

  get expiryMs(): number {
    return this.#expiryMs;
  }

  /** Throws WRONGTYPE if the key exists with another type. */
  expect(type: KeyType): this {
    if (this.exists && typeOfKind(this.#kind) !== type) {
      throw new ReplyError('WRONGTYPE Operation against a key holding the wrong kind of value');
    }
    return this;
  }

  /** The value of the top-level record, which must exist. A `ref` that is still valid saves finding it again. */
  value(ref?: Ref): Buffer {
    return (this.#value ??= this.records.valueOf(ref ?? this.records.find(this.#space, this.key)));
  }

  /** The size of `value()`, without reading it. */
  valueSize(): number {
    return this.#value?.length ?? this.records.valueSizeOf(this.records.find(this.#space, this.key));
  }

  /** Writes the top-level record. Elements that the key owns stay as they are. */
  put(kind: number, value: Buffer, expiryMs: number): void {
    if (this.key.length > MAX_KEY_BYTES) throw new Abort(`ERR a key may have ${MAX_KEY_BYTES} bytes`);
    this.records.put(this.#space, this.key, kind, value, expiryMs);
    if (!this.exists) this.notify('new', 'new');
    this.#kind = kind;
    this.#value = value;
    this.#expiryMs = expiryMs;
  }

  /** Writes the top-level record of a new value, and discards the old one. */
  replace(kind: number, value: Buffer, expiryMs: number): void {
    this.#discardElements();
    this.put(kind, value, expiryMs);
  }

  setExpiry(expiryMs: number): void {
    this.put(this.#kind, this.value(), expiryMs);
  }

  /** Returns whether the key existed. It sends no notification. */
  delete(): boolean {
    if (!this.exists) return false;
    this.#discardElements();
    this.detach();
    return true;
  }

  /** Deletes the top-level record alone, because its elements are gone or have another owner. */
  detach(): void {
    this.records.delete(this.#space, this.key);
    this.#kind = NO_KIND;
    this.#value = undefined;
    this.#expiryMs = NEVER;
  }

  notify(eventClass: EventClass, event: string): void {
    this.#keyspace.notify(eventClass, event, this.key, this.db);
  }

  /** An id that no element of the shard has. A counter would not do: commands also run on followers' replicas. */
  drawId(): Buffer {
    const { scope } = this.#keyspace;
    const id = allocate(ID_BYTES);
    do {
      id.writeUInt32BE(Math.floor(scope.random() * 2 ** 32), 0);
      id.writeUInt32BE(Math.floor(scope.random() * 2 ** 32), 4);
    } while (countWithPrefix(this.records, id) > 0);
    return id;
  }

  #discardElements(): void {
    if (this.exists && this.#kind !== STRING_KIND) discardElementsOfKey(this.records, this.#space, this.key);
  }
}
