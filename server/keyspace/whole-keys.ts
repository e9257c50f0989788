/** What can be done to a key of any type without knowing its subkeys. */
import { elementsOf } from './element-map.ts';
import type { Entry } from './entry.ts';
import { decodeTypeRecord, encodeTypeRecord, ID_BYTES, STRING_KIND } from './layout.ts';

/** Gives `target` a copy of the value and expiry of `source`, which exists and is another key. */
export function copyKey(source: Entry, target: Entry): void {
  target.delete();
  target.put(source.kind, source.kind === STRING_KIND ? source.value() : copyElements(source, target), source.expiryMs);
}

/** Returns the type record of the copy. */
function copyElements(source: Entry, target: Entry): Buffer {
  const stored = decodeTypeRecord(source.value());
  const id = target.drawId();
  const originals = elementsOf(source, stored.id);
  const copies = elementsOf(target, id);
  for (let rank = 0, count = originals.length; rank < count; rank++) {
    copies.put(originals.subkeyAt(rank), originals.valueAt(rank));
  }
  return encodeTypeRecord({ ...stored, id });
}

/** Like `copyKey`, and deletes `source`. Within a shard it is O(1), since elements are kept by id and not by name. */
export function moveKey(source: Entry, target: Entry): void {
  if (source.records === target.records) {
    target.delete();
    target.put(source.kind, source.value(), source.expiryMs);
    source.detach();
  } else {
    copyKey(source, target);
    source.delete();
  }
}

/** The bytes of the keys and values of all the records of an existing key, estimated from `samples` of its elements. */
export function storedBytes(entry: Entry, samples: number): number {
  const ownBytes = entry.key.length + entry.valueSize();
  if (entry.kind === STRING_KIND) return ownBytes;
  const elements = elementsOf(entry, decodeTypeRecord(entry.value()).id);
  const count = elements.length;
  const taken = Math.min(samples, count);
  let sampledBytes = 0;
  for (let i = 0; i < taken; i++) {
    const subkey = elements.subkeyAt(Math.floor((i * count) / taken));
    sampledBytes += ID_BYTES + subkey.length + (elements.sizeOf(subkey) ?? 0);
  }
  return ownBytes + (taken === 0 ? 0 : Math.round((sampledBytes * count) / taken));
}
