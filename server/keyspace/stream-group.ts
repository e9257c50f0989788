/** Consumer groups, as further parts of their stream's collection. docs/formats/streams.md describes the records. */
import type { ElementMap } from './element-map.ts';
import { STREAM_ID_BYTES } from './stream-id.ts';
import type { StreamId } from './stream-id.ts';
import { GROUPS_PART, SERIAL_BYTES } from './stream.ts';
import type { Stream } from './stream.ts';

const CONSUMERS_PART = 2;
const PENDING_PART = 3;
const OWNED_PART = 4;

const TIME_BYTES = 6;
const COUNTER_BYTES = 8;
const UNKNOWN_ENTRIES_READ = -1n;

const LAST_ID_AT = SERIAL_BYTES;
const ENTRIES_READ_AT = LAST_ID_AT + STREAM_ID_BYTES;

const DELIVERIES_AT = TIME_BYTES;
const OWNER_AT = DELIVERIES_AT + COUNTER_BYTES;

export interface Owner {
  readonly name: Buffer;
  readonly serial: Buffer;
}

export interface Consumer extends Owner {
  readonly seenMs: number;
}

/** An entry that has been delivered and not acknowledged. */
export interface Pending {
  readonly id: StreamId;
  readonly owner: Owner;
  readonly deliveredMs: number;
  readonly deliveries: bigint;
}

/** One group, for the length of one command. Its changes count as changes of the stream, which must be finished. */
export class Group {
  readonly stream: Stream;
  readonly name: Buffer;
  /** By name. */
  readonly consumers: ElementMap;
  /** By ID. */
  readonly pending: ElementMap;
  #record: Buffer;

  static find(stream: Stream, name: Buffer): Group | undefined {
    const record = stream.collection.part(GROUPS_PART).get(name);
    return record && new Group(stream, name, record);
  }

  /** In the order of their names. */
  static all(stream: Stream): Group[] {
    const groups = stream.collection.part(GROUPS_PART);
    return Array.from({ length: groups.length }, (_, i) => new Group(stream, groups.subkeyAt(i), groups.valueAt(i)));
  }

  static count(stream: Stream): number {
    return stream.collection.part(GROUPS_PART).length;
  }

  static create(stream: Stream, name: Buffer, lastId: StreamId, entriesRead: bigint | undefined): void {
    new Group(stream, name, stream.drawSerial()).moveTo(lastId, entriesRead);
  }

  private constructor(stream: Stream, name: Buffer, record: Buffer) {
    const serial = record.subarray(0, SERIAL_BYTES);
    this.stream = stream;
    this.name = name;
    this.consumers = stream.collection.part(CONSUMERS_PART, serial);
    this.pending = stream.collection.part(PENDING_PART, serial);
    this.#record = record;
  }

  /** The newest ID delivered. */
  get lastId(): StreamId {
    return this.#record.subarray(LAST_ID_AT, ENTRIES_READ_AT);
  }

  /** How many entries have ever been added up to `lastId`, if that is known. */
  get entriesRead(): bigint | undefined {
    const entriesRead = this.#record.readBigInt64BE(ENTRIES_READ_AT);
    return entriesRead === UNKNOWN_ENTRIES_READ ? undefined : entriesRead;
  }

  /** How many entries have yet to be delivered, if that is known. */
  get lag(): bigint | undefined {
    const { stream, lastId } = this;
    if (stream.entriesAdded === 0n) return 0n;
    const entriesRead = (stream.mayHaveGapFrom(lastId) ? undefined : this.entriesRead) ?? stream.addedUpTo(lastId);
    return entriesRead === undefined ? undefined : BigInt.asIntN(64, stream.entriesAdded - entriesRead);
  }

  moveTo(lastId: StreamId, entriesRead: bigint | undefined): void {
    const record = Buffer.allocUnsafe(ENTRIES_READ_AT + COUNTER_BYTES);
    this.#record.copy(record, 0, 0, SERIAL_BYTES);
    record.set(lastId, LAST_ID_AT);
    record.writeBigInt64BE(BigInt.asIntN(64, entriesRead ?? UNKNOWN_ENTRIES_READ), ENTRIES_READ_AT);
    this.stream.collection.part(GROUPS_PART).put(this.name, record);
    this.#record = record;
  }

  /** Moves past the entries from rank `start`, which follows `lastId`, up to rank `end`. */
  advance(start: number, end: number): void {
    let { entriesRead } = this;
    for (let rank = start; rank < end; rank++) {
      const id = this.stream.idAt(rank);
      entriesRead =
        entriesRead === undefined || this.stream.mayHaveGapFrom(id) ? this.stream.addedUpTo(id) : entriesRead + 1n;
    }
    this.moveTo(this.stream.idAt(end - 1), entriesRead);
  }

  destroy(): void {
    for (const consumer of this.allConsumers()) this.deleteConsumer(consumer);
    this.stream.collection.part(GROUPS_PART).delete(this.name);
  }

  consumer(name: Buffer): Consumer | undefined {
    const record = this.consumers.get(name);
    return record && decodeConsumer(name, record);
  }

  allConsumers(): Consumer[] {
    const { consumers } = this;
    return Array.from({ length: consumers.length }, (_, i) =>
      decodeConsumer(consumers.subkeyAt(i), consumers.valueAt(i)),
    );
  }

  /** Notes that a consumer is active, and creates it if it is new. */
  see(name: Buffer, nowMs: number): Owner {
    const known = this.consumer(name);
    if (known?.seenMs === nowMs) return known;
    const serial = known?.serial ?? this.stream.drawSerial();
    this.putConsumer({ name, serial, seenMs: nowMs });
    if (known === undefined) this.stream.finish('xgroup-createconsumer');
    return { name, serial };
  }

  putConsumer({ name, serial, seenMs }: Consumer): void {
    const record = Buffer.allocUnsafe(SERIAL_BYTES + TIME_BYTES);
    record.set(serial);
    record.writeUIntBE(seenMs, SERIAL_BYTES, TIME_BYTES);
    this.consumers.put(name, record);
  }

  /** Returns how many pending entries went with it. */
  deleteConsumer(consumer: Owner): number {
    const owned = this.ownedBy(consumer);
    const { length } = owned;
    for (let i = 0; i < length; i++) this.release(owned.subkeyAt(0), consumer);
    this.consumers.delete(consumer.name);
    return length;
  }

  /** The IDs of one consumer's pending entries. */
  ownedBy(owner: Owner): ElementMap {
    return this.stream.collection.part(OWNED_PART, owner.serial);
  }

  findPending(id: StreamId): Pending | undefined {
    const record = this.pending.get(id);
    return record && decodePending(id, record);
  }

  /** The pending entry at `rank` of `ids`, which is `pending` or comes from `ownedBy`. */
  pendingAt(ids: ElementMap, rank: number): Pending {
    const id = ids.subkeyAt(rank);
    return decodePending(id, this.pending.valueAt(ids === this.pending ? rank : this.pending.rank(id)));
  }

  /** Writes a pending entry. `formerOwner` is whoever has it now. */
  assign({ id, owner, deliveredMs, deliveries }: Pending, formerOwner: Owner | undefined): void {
    const record = Buffer.allocUnsafe(OWNER_AT + SERIAL_BYTES + owner.name.length);
    record.writeUIntBE(deliveredMs, 0, TIME_BYTES);
    record.writeBigInt64BE(BigInt.asIntN(64, deliveries), DELIVERIES_AT);
    record.set(owner.serial, OWNER_AT);
    record.set(owner.name, OWNER_AT + SERIAL_BYTES);
    this.pending.put(id, record);
    if (formerOwner?.serial.equals(owner.serial) === true) return;
    if (formerOwner !== undefined) this.ownedBy(formerOwner).delete(id);
    this.ownedBy(owner).put(id);
  }

  release(id: StreamId, owner: Owner): void {
    this.pending.delete(id);
    this.ownedBy(owner).delete(id);
  }
}

function decodeConsumer(name: Buffer, record: Buffer): Consumer {
  return { name, serial: record.subarray(0, SERIAL_BYTES), seenMs: record.readUIntBE(SERIAL_BYTES, TIME_BYTES) };
}

function decodePending(id: StreamId, record: Buffer): Pending {
  const nameAt = OWNER_AT + SERIAL_BYTES;
  return {
    id,
    owner: { name: record.subarray(nameAt), serial: record.subarray(OWNER_AT, nameAt) },
    deliveredMs: record.readUIntBE(0, TIME_BYTES),
    deliveries: record.readBigInt64BE(DELIVERIES_AT),
  };
}
