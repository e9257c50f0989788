import { KIB } from '../host/limits.ts';
import { Group } from '../keyspace/stream-group.ts';
import type { StreamId } from '../keyspace/stream-id.ts';
import type { Stream } from '../keyspace/stream.ts';
import { type Element, packListpack } from './compact.ts';
import { check } from './errors.ts';
import { ENTRY_HAS_NODE_NAMES } from './format.ts';
import type { Output } from './output.ts';

/** Redis's default bounds of a node. */
const NODE_ENTRIES = 100;
const NODE_BYTES = 4 * KIB;

export function writeStream(output: Output, stream: Stream): void {
  let nodes = 0;
  for (let start = 0; start < stream.length; start = endOfNode(stream, start)) nodes++;
  output.length(nodes);
  for (let start = 0, end; start < stream.length; start = end) {
    end = endOfNode(stream, start);
    output.string(stream.idAt(start));
    output.string(packNode(stream, start, end));
  }
  output.length(stream.length);
  for (const id of [stream.lastId, stream.firstId, stream.maxDeletedId]) writeId(output, id);
  output.length(stream.entriesAdded);
  output.length(Group.count(stream));
  for (const group of Group.all(stream)) writeGroup(output, group);
}

/** It reads no entry. */
function endOfNode(stream: Stream, start: number): number {
  const limit = Math.min(start + NODE_ENTRIES, stream.length);
  let end = start;
  for (let sizeBytes = 0; end < limit && sizeBytes < NODE_BYTES; end++) {
    sizeBytes += stream.collection.sizeOf(stream.idAt(end)) ?? 0;
  }
  return end;
}

/** IDs are stored as differences from the node's first, and names only where they are not the first entry's. */
function packNode(stream: Stream, start: number, end: number): Buffer {
  const { id: baseId, fields: baseWords = [] } = stream.entryAt(start);
  const names = baseWords.filter((_, i) => i % 2 === 0);
  const elements: Element[] = [end - start, 0, names.length, ...names, 0];
  for (let rank = start; rank < end; rank++) {
    const { id, fields: words = [] } = stream.entryAt(rank);
    const hasNames = words.length === baseWords.length && names.every((name, i) => name.equals(words[2 * i]));
    const entryStart = elements.length;
    elements.push(hasNames ? ENTRY_HAS_NODE_NAMES : 0);
    for (const at of [0, 8]) elements.push(BigInt.asIntN(64, id.readBigUInt64BE(at) - baseId.readBigUInt64BE(at)));
    if (!hasNames) elements.push(words.length / 2);
    for (const [i, word] of words.entries()) if (!hasNames || i % 2 === 1) elements.push(word);
    elements.push(elements.length - entryStart);
  }
  return packListpack(elements);
}

function writeGroup(output: Output, group: Group): void {
  output.string(group.name);
  writeId(output, group.lastId);
  output.length(group.entriesRead ?? -1);
  const pendingCount = group.pending.length;
  output.length(pendingCount);
  for (let rank = 0; rank < pendingCount; rank++) {
    const { id, deliveredMs, deliveries } = group.pendingAt(group.pending, rank);
    output.bytes(id);
    output.int64(BigInt(deliveredMs));
    output.length(deliveries);
  }
  let ownedCount = 0;
  output.length(group.consumers.length);
  for (const consumer of group.allConsumers()) {
    const owned = group.ownedBy(consumer);
    const { length } = owned;
    output.string(consumer.name);
    output.int64(BigInt(consumer.seenMs));
    output.length(length);
    for (let rank = 0; rank < length; rank++) output.bytes(owned.subkeyAt(rank));
    ownedCount += length;
  }
  check(ownedCount === pendingCount, 'an import has yet to finish a group of this stream');
}

function writeId(output: Output, id: StreamId): void {
  output.length(id.readBigUInt64BE(0));
  output.length(id.readBigUInt64BE(8));
}
