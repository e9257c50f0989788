import { allocate, copyOf } from '../host/bytes.ts';

/** Milliseconds and a sequence number, each 64 bits and big-endian, so that IDs sort as their bytes do. */
export type StreamId = Buffer;

export const STREAM_ID_BYTES = 16;
const SEQUENCE_AT = 8;
const WORD = 2 ** 32;

export const UINT64_MAX = 2n ** 64n - 1n;
export const MIN_ID: StreamId = Buffer.alloc(STREAM_ID_BYTES);
export const MAX_ID: StreamId = Buffer.alloc(STREAM_ID_BYTES, 0xff);

export function streamId(ms: bigint, sequence: bigint): StreamId {
  const id = allocate(STREAM_ID_BYTES);
  id.writeBigUInt64BE(ms);
  id.writeBigUInt64BE(sequence, SEQUENCE_AT);
  return id;
}

/** The first ID of a millisecond of the clock. */
export function firstIdAt(nowMs: number): StreamId {
  const id = copyOf(MIN_ID);
  id.writeUInt32BE(Math.floor(nowMs / WORD));
  id.writeUInt32BE(nowMs >>> 0, 4);
  return id;
}

/** A number while that is exact, since a bigint is dear to make and to print. */
function halfOf(id: StreamId, at: number): number | bigint {
  const rounded = id.readUInt32BE(at) * WORD + id.readUInt32BE(at + 4);
  return Number.isSafeInteger(rounded) ? rounded : id.readBigUInt64BE(at);
}

export function formatId(id: StreamId): string {
  return `${halfOf(id, 0)}-${halfOf(id, SEQUENCE_AT)}`;
}

export function isSameMillisecond(a: StreamId, b: StreamId): boolean {
  return a.compare(b, 0, SEQUENCE_AT, 0, SEQUENCE_AT) === 0;
}

/** The next ID, or `undefined` after the last one. */
export function successor(id: StreamId): StreamId | undefined {
  return step(id, 1, 0xff);
}

export function predecessor(id: StreamId): StreamId | undefined {
  return step(id, -1, 0);
}

function step(id: StreamId, by: number, carriesAt: number): StreamId | undefined {
  const stepped = copyOf(id);
  for (let i = STREAM_ID_BYTES - 1; i >= 0; i--) {
    stepped[i] += by;
    if (id[i] !== carriesAt) return stepped;
  }
  return undefined;
}
