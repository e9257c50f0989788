import type { StreamId } from '../keyspace/stream-id.ts';

/** A group's count of entries read, in a version of the format that has none. The stream's counters may imply it. */
export const NOT_RECORDED = -2n;

/**
 * The unit in which a value of any size is read, sent and stored, whatever its encoding was.
 *
 * A stream comes as its entries, its counters and then each group. After a group come its pending entries, and then
 * each consumer with those of them that it owns.
 */
export type Part =
  | { readonly kind: 'slice'; readonly bytes: Buffer }
  | { readonly kind: 'item'; readonly bytes: Buffer }
  | { readonly kind: 'member'; readonly bytes: Buffer }
  | { readonly kind: 'field'; readonly name: Buffer; readonly value: Buffer }
  /** `among` is the length of the whole sorted set, or 0 if it was in a compact encoding. */
  | { readonly kind: 'scored'; readonly member: Buffer; readonly score: number; readonly among: number }
  | { readonly kind: 'entry'; readonly id: StreamId; readonly words: readonly Buffer[] }
  | { readonly kind: 'counters'; readonly lastId: StreamId; readonly maxDeletedId: StreamId; readonly added: bigint }
  /** `entriesRead` is -1 if it is unknown. */
  | { readonly kind: 'group'; readonly name: Buffer; readonly lastId: StreamId; readonly entriesRead: bigint }
  | {
      readonly kind: 'pending';
      readonly group: Buffer;
      readonly id: StreamId;
      readonly deliveredMs: number;
      readonly deliveries: bigint;
    }
  | { readonly kind: 'consumer'; readonly group: Buffer; readonly name: Buffer; readonly seenMs: number }
  | { readonly kind: 'owned'; readonly group: Buffer; readonly consumer: Buffer; readonly id: StreamId };
