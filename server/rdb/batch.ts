/** What `firkin import` sends to one shard in one FIRKIN LOAD. docs/formats/import.md describes it. */
import { DATABASES, MAX_ARGUMENTS } from '../host/limits.ts';
import type { KeyType } from '../keyspace/layout.ts';
import { STREAM_ID_BYTES } from '../keyspace/stream-id.ts';
import { Cursor } from './cursor.ts';
import type { Output } from './output.ts';
import type { Part } from './parts.ts';
import type { KeyEnd, KeyStart } from './read-file.ts';

/** Goes on with a key that the shard's previous batch did not end. */
export type KeyResumed = Omit<KeyStart, 'kind'> & { readonly kind: 'resume' };

export type BatchItem = KeyStart | KeyResumed | Part | KeyEnd;

const TAGS = {
  key: 1,
  resume: 2,
  end: 3,
  slice: 4,
  item: 5,
  member: 6,
  field: 7,
  scored: 8,
  entry: 9,
  counters: 10,
  group: 11,
  pending: 12,
  consumer: 13,
  owned: 14,
} as const satisfies Record<BatchItem['kind'], number>;

const TYPES: readonly KeyType[] = ['string', 'hash', 'list', 'set', 'zset', 'stream'];

function writeSized(output: Output, bytes: Buffer): void {
  output.uint32(bytes.length);
  output.bytes(bytes);
}

export function writeItem(output: Output, item: BatchItem): void {
  output.byte(TAGS[item.kind]);
  switch (item.kind) {
    case 'key':
    case 'resume':
      output.byte(item.db);
      output.byte(TYPES.indexOf(item.type));
      return writeSized(output, item.key);
    case 'end':
      return output.double(item.deadlineMs);
    case 'slice':
    case 'item':
    case 'member':
      return writeSized(output, item.bytes);
    case 'field':
      writeSized(output, item.name);
      return writeSized(output, item.value);
    case 'scored':
      writeSized(output, item.member);
      output.double(item.score);
      return output.double(item.among);
    case 'entry':
      output.bytes(item.id);
      output.uint32(item.words.length);
      return item.words.forEach((word) => writeSized(output, word));
    case 'counters':
      output.bytes(item.lastId);
      output.bytes(item.maxDeletedId);
      return output.int64(item.added);
    case 'group':
      writeSized(output, item.name);
      output.bytes(item.lastId);
      return output.int64(item.entriesRead);
    case 'pending':
      writeSized(output, item.group);
      output.bytes(item.id);
      output.double(item.deliveredMs);
      return output.int64(item.deliveries);
    case 'consumer':
      writeSized(output, item.group);
      writeSized(output, item.name);
      return output.double(item.seenMs);
    case 'owned':
      writeSized(output, item.group);
      writeSized(output, item.consumer);
      return output.bytes(item.id);
  }
}

export class BatchReader extends Cursor {
  constructor(batch: Buffer) {
    super(batch, 'a batch');
  }

  next(): BatchItem {
    const tag = this.byte();
    switch (tag) {
      case TAGS.key:
      case TAGS.resume: {
        const db = this.byte();
        const type = this.byte();
        this.require(db < DATABASES && type < TYPES.length);
        return { kind: tag === TAGS.key ? 'key' : 'resume', db, key: this.#sized(), type: TYPES[type] };
      }
      case TAGS.end: {
        const deadlineMs = this.double();
        this.require(Number.isSafeInteger(deadlineMs) && deadlineMs >= 0);
        return { kind: 'end', deadlineMs };
      }
      case TAGS.slice:
        return { kind: 'slice', bytes: this.#sized() };
      case TAGS.item:
        return { kind: 'item', bytes: this.#sized() };
      case TAGS.member:
        return { kind: 'member', bytes: this.#sized() };
      case TAGS.field:
        return { kind: 'field', name: this.#sized(), value: this.#sized() };
      case TAGS.scored:
        return { kind: 'scored', member: this.#sized(), score: this.double(), among: this.double() };
      case TAGS.entry: {
        const id = this.#id();
        const length = this.unsigned(4);
        this.require(length <= 2 * MAX_ARGUMENTS);
        return { kind: 'entry', id, words: Array.from({ length }, () => this.#sized()) };
      }
      case TAGS.counters:
        return { kind: 'counters', lastId: this.#id(), maxDeletedId: this.#id(), added: this.int64() };
      case TAGS.group:
        return { kind: 'group', name: this.#sized(), lastId: this.#id(), entriesRead: this.int64() };
      case TAGS.pending:
        return {
          kind: 'pending',
          group: this.#sized(),
          id: this.#id(),
          deliveredMs: this.double(),
          deliveries: this.int64(),
        };
      case TAGS.consumer:
        return { kind: 'consumer', group: this.#sized(), name: this.#sized(), seenMs: this.double() };
      case TAGS.owned:
        return { kind: 'owned', group: this.#sized(), consumer: this.#sized(), id: this.#id() };
      default:
        throw this.damage();
    }
  }

  #sized(): Buffer {
    return this.bytes(this.unsigned(4));
  }

  #id(): Buffer {
    return this.bytes(STREAM_ID_BYTES);
  }
}
