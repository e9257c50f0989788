/** Makes the removal of something large O(1): a note says that it is garbage, and the upkeep deletes it in slices. */
import { DamagedRecordError } from '../bitcask/errors.ts';
import { ABSENT, NEVER, VALUE_KIND } from '../bitcask/records.ts';
import type { Records, Ref } from '../bitcask/records.ts';
import { countWithPrefix } from './element-ranks.ts';
import { decodeTypeRecord, ELEMENTS_SPACE, EMPTY, GARBAGE_SPACE, STRING_KIND } from './layout.ts';

/** The first byte of a note. Elements sort first, so the notes that sweeping a database makes do not pile up. */
const ELEMENTS_NOTE = 0;
const SPACE_NOTE = 1;

/** Up to this many elements are deleted at once, which is cheaper than a note. */
const INLINE_ELEMENTS = 16;

function spaceNote(space: number): Buffer {
  const note = Buffer.allocUnsafe(5);
  note[0] = SPACE_NOTE;
  note.writeUInt32BE(space, 1);
  return note;
}

export function discardSpace(records: Records, space: number): void {
  records.put(GARBAGE_SPACE, spaceNote(space), VALUE_KIND, EMPTY, NEVER);
}

export function isDiscardedSpace(records: Records, space: number): boolean {
  return records.find(GARBAGE_SPACE, spaceNote(space)) !== ABSENT;
}

/** Discards all elements under `id`. Returns the number of records written. */
export function discardElements(records: Records, id: Buffer): number {
  const count = countWithPrefix(records, id);
  if (count <= INLINE_ELEMENTS) return deleteElements(records, id, count);
  records.put(GARBAGE_SPACE, Buffer.concat([Buffer.of(ELEMENTS_NOTE), id]), VALUE_KIND, EMPTY, NEVER);
  return 1;
}

function deleteElements(records: Records, id: Buffer, count: number): number {
  const first = records.rank(ELEMENTS_SPACE, id);
  for (let i = 0; i < count; i++) records.delete(ELEMENTS_SPACE, records.keyOf(records.at(ELEMENTS_SPACE, first)));
  return count;
}

/** Discards the elements of an existing key. Returns the number of records written. */
export function discardElementsOfKey(records: Records, space: number, key: Buffer): number {
  const ref = records.find(space, key);
  if (records.kindOf(ref) === STRING_KIND) return 0;
  try {
    return discardElements(records, decodeTypeRecord(records.valueOf(ref)).id);
  } catch (thrown) {
    // Without the id its elements cannot be found, and stay. The key must still go, or it would stop all upkeep.
    if (thrown instanceof DamagedRecordError) return 0;
    throw thrown;
  }
}

/** Deletes an existing key and discards its elements. Returns the number of records written. */
export function discardKey(records: Records, space: number, key: Buffer): number {
  const written = discardElementsOfKey(records, space, key);
  records.delete(space, key);
  return written + 1;
}

/** Where each store's sweep of a database has got to. Losing it only costs a second pass. */
const sweepCursors = new WeakMap<Records, number>();

/** Deletes about `budget` records of garbage. Returns whether any is left. */
export function sweepGarbage(records: Records, budget: number): boolean {
  while (budget > 0 && records.count(GARBAGE_SPACE) > 0) {
    const note = records.keyOf(records.at(GARBAGE_SPACE, 0));
    budget -= note[0] === ELEMENTS_NOTE ? sweepElements(records, note, budget) : sweepSpace(records, note);
  }
  return records.count(GARBAGE_SPACE) > 0;
}

function sweepElements(records: Records, note: Buffer, budget: number): number {
  const id = note.subarray(1);
  const count = countWithPrefix(records, id);
  if (count <= budget) records.delete(GARBAGE_SPACE, note);
  return 1 + deleteElements(records, id, Math.min(count, budget));
}

const KEYS_PER_STEP = 32;

function sweepSpace(records: Records, note: Buffer): number {
  const space = note.readUInt32BE(1);
  const refs = new Set<Ref>();
  const cursor = records.scan(space, sweepCursors.get(records) ?? 0, KEYS_PER_STEP, (ref) => refs.add(ref));
  let written = 0;
  for (const key of Array.from(refs, (ref) => records.keyOf(ref))) written += discardKey(records, space, key);
  const isDone = records.count(space) === 0;
  if (isDone) records.delete(GARBAGE_SPACE, note);
  sweepCursors.set(records, isDone ? 0 : cursor);
  return Math.max(written, KEYS_PER_STEP);
}
