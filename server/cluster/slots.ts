import { DamagedRecordError } from '../bitcask/errors.ts';
import { ABSENT, NEVER, type Records, VALUE_KIND } from '../bitcask/records.ts';
import { CLUSTER_SPACE } from './scope.ts';

export const SLOTS = 16_384;

const OPEN_BRACE = 0x7b;
const CLOSE_BRACE = 0x7d;
const TABLE_KEY = Buffer.from('slots');

/** CRC-16/XMODEM, as Redis Cluster uses. */
const CRC16 = Uint16Array.from({ length: 256 }, (_, byte) => {
  let crc = byte << 8;
  for (let bit = 0; bit < 8; bit++) crc = (crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0);
  return crc;
});

/** If the key's first `{` is followed by something and then a `}`, only that something counts. */
export function slotOf(key: Buffer): number {
  let crc = 0;
  let mayHaveTag = true;
  for (let at = 0; at < key.length; at++) {
    const byte = key[at];
    if (byte === OPEN_BRACE && mayHaveTag) {
      const close = key.indexOf(CLOSE_BRACE, at);
      if (close > at + 1) return slotOfTag(key, at + 1, close);
      mayHaveTag = false;
    }
    crc = step(crc, byte);
  }
  return crc % SLOTS;
}

function slotOfTag(key: Buffer, start: number, end: number): number {
  let crc = 0;
  for (let at = start; at < end; at++) crc = step(crc, key[at]);
  return crc % SLOTS;
}

function step(crc: number, byte: number): number {
  return ((crc << 8) ^ CRC16[(crc >> 8) ^ byte]) & 0xffff;
}

/** The shard of each slot. */
export type SlotTable = Uint16Array;

export function hasSlotTable(records: Records): boolean {
  return records.find(CLUSTER_SPACE, TABLE_KEY) !== ABSENT;
}

/** The table in shard 0's records. Undefined until its first leader has written it, and while damage awaits repair. */
export function readSlotTable(records: Records): SlotTable | undefined {
  if (!hasSlotTable(records)) return undefined;
  let ranges: Buffer;
  try {
    ranges = records.valueOf(records.find(CLUSTER_SPACE, TABLE_KEY));
  } catch (thrown) {
    if (thrown instanceof DamagedRecordError) return undefined;
    throw thrown;
  }
  const table = new Uint16Array(SLOTS);
  for (let at = 0; at < ranges.length; at += 4) table.fill(ranges.readUInt16LE(at + 2), ranges.readUInt16LE(at));
  return table;
}

/** Gives each shard one range of equal size. A range is stored as its first slot and its shard. */
export function writeSlotTable(records: Records, shardCount: number): void {
  const ranges = Buffer.alloc(shardCount * 4);
  for (let shard = 0; shard < shardCount; shard++) {
    ranges.writeUInt16LE(Math.floor((shard * SLOTS) / shardCount), shard * 4);
    ranges.writeUInt16LE(shard, shard * 4 + 2);
  }
  records.put(CLUSTER_SPACE, TABLE_KEY, VALUE_KIND, ranges, NEVER);
}
