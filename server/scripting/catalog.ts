import { ABSENT, NEVER, type Records, type Ref, VALUE_KIND } from '../bitcask/records.ts';
import { MAX_EVAL_SCRIPT_BYTES, MAX_EVAL_SCRIPTS } from '../host/limits.ts';
import { SCRIPTS_SPACE } from '../keyspace/layout.ts';
import type { FunctionInfo } from './registration.ts';

/*
 * Scripts and function libraries as records of shard 0. The first byte of a key says what the record is.
 * docs/formats/scripts.md describes them.
 */
const SCRIPT = 's';
const PINNED = 'p';
const QUEUE = 'q';
const LIBRARY = 'l';
const CODE = 'c';
const FUNCTION = 'f';

export const SHA_LENGTH = 40;
/** Each of the two numbers in a queue entry's key. */
const NUMBER_BYTES = 6;
const EMPTY = Buffer.alloc(0);

export interface LibraryInfo {
  readonly name: string;
  readonly functions: readonly FunctionInfo[];
}

export function hasScript(records: Records, sha: string): boolean {
  return find(records, SCRIPT, sha) !== ABSENT;
}

export function scriptSource(records: Records, sha: string): Buffer {
  return records.valueOf(find(records, SCRIPT, sha));
}

/** Stores a script until the next flush. */
export function pinScript(records: Records, sha: string, source: Buffer): void {
  if (!hasScript(records, sha)) put(records, SCRIPT, sha, source);
  if (find(records, PINNED, sha) === ABSENT) put(records, PINNED, sha, EMPTY);
}

/**
 * Stores a script that came with EVAL, and forgets the oldest such scripts beyond the limits.
 *
 * The queue's keys hold the running total of bytes before each script and after it. So they sort by age, and the
 * first and the last say how much is stored.
 */
export function rememberScript(records: Records, sha: string, source: Buffer): void {
  if (hasScript(records, sha)) return;
  const [first, end] = ranksOf(records, QUEUE);
  const entryAt = (rank: number): Buffer => records.keyOf(records.at(SCRIPTS_SPACE, rank));
  const before = first === end ? 0 : entryAt(end - 1).readUIntBE(1 + NUMBER_BYTES, NUMBER_BYTES);
  const after = before + source.length + 1;

  const evicted: Buffer[] = [];
  for (let rank = first; rank < end; rank++) {
    const entry = entryAt(rank);
    if (end - rank < MAX_EVAL_SCRIPTS && after - entry.readUIntBE(1, NUMBER_BYTES) <= MAX_EVAL_SCRIPT_BYTES) break;
    evicted.push(entry);
  }
  for (const entry of evicted) {
    const oldSha = entry.toString('latin1', 1 + 2 * NUMBER_BYTES);
    if (find(records, PINNED, oldSha) === ABSENT) remove(records, SCRIPT, oldSha);
    records.delete(SCRIPTS_SPACE, entry);
  }

  const totals = Buffer.alloc(2 * NUMBER_BYTES);
  totals.writeUIntBE(before, 0, NUMBER_BYTES);
  totals.writeUIntBE(after, NUMBER_BYTES, NUMBER_BYTES);
  put(records, QUEUE, totals.toString('latin1') + sha, EMPTY);
  put(records, SCRIPT, sha, source);
}

export function flushScripts(records: Records): void {
  for (const tag of [SCRIPT, PINNED, QUEUE]) removeAll(records, tag);
}

/** The library that has a function, by the function's name in lower case. */
export function ownerOf(records: Records, key: string): { readonly sha: string; readonly name: string } | undefined {
  const ref = find(records, FUNCTION, key);
  if (ref === ABSENT) return undefined;
  const value = records.valueOf(ref);
  return { sha: value.toString('latin1', 0, SHA_LENGTH), name: value.toString('latin1', SHA_LENGTH) };
}

export function hasLibrary(records: Records, name: string): boolean {
  return find(records, LIBRARY, name) !== ABSENT;
}

export function librarySource(records: Records, name: string): Buffer {
  return records.valueOf(find(records, CODE, name));
}

/** In the order of their names. */
export function listLibraries(records: Records): LibraryInfo[] {
  return namesOf(records, LIBRARY).map((name) => ({ name, functions: functionsOf(records, name) }));
}

export function countLibraries(records: Records): { readonly libraries: number; readonly functions: number } {
  const count = (tag: string): number => {
    const [first, end] = ranksOf(records, tag);
    return end - first;
  };
  return { libraries: count(LIBRARY), functions: count(FUNCTION) };
}

/** Replaces any library of the same name. No other library may have one of its functions. */
export function putLibrary(records: Records, { name, functions }: LibraryInfo, sha: string, source: Buffer): void {
  deleteLibrary(records, name);
  put(records, LIBRARY, name, Buffer.from(JSON.stringify(functions), 'latin1'));
  put(records, CODE, name, source);
  const owner = Buffer.from(sha + name, 'latin1');
  for (const info of functions) put(records, FUNCTION, info.name.toLowerCase(), owner);
}

/** Returns whether there was one. */
export function deleteLibrary(records: Records, name: string): boolean {
  if (!hasLibrary(records, name)) return false;
  for (const info of functionsOf(records, name)) remove(records, FUNCTION, info.name.toLowerCase());
  remove(records, LIBRARY, name);
  remove(records, CODE, name);
  return true;
}

export function flushLibraries(records: Records): void {
  for (const tag of [LIBRARY, CODE, FUNCTION]) removeAll(records, tag);
}

function functionsOf(records: Records, library: string): FunctionInfo[] {
  return JSON.parse(records.valueOf(find(records, LIBRARY, library)).toString('latin1')) as FunctionInfo[];
}

function keyOf(tag: string, name: string): Buffer {
  return Buffer.from(tag + name, 'latin1');
}

function find(records: Records, tag: string, name: string): Ref {
  return records.find(SCRIPTS_SPACE, keyOf(tag, name));
}

function put(records: Records, tag: string, name: string, value: Buffer): void {
  records.put(SCRIPTS_SPACE, keyOf(tag, name), VALUE_KIND, value, NEVER);
}

function remove(records: Records, tag: string, name: string): void {
  records.delete(SCRIPTS_SPACE, keyOf(tag, name));
}

function removeAll(records: Records, tag: string): void {
  for (const name of namesOf(records, tag)) remove(records, tag, name);
}

/** The rank of the first record with a tag, and the rank after the last. */
function ranksOf(records: Records, tag: string): [number, number] {
  const byte = tag.charCodeAt(0);
  return [records.rank(SCRIPTS_SPACE, Buffer.of(byte)), records.rank(SCRIPTS_SPACE, Buffer.of(byte + 1))];
}

function namesOf(records: Records, tag: string): string[] {
  const [first, end] = ranksOf(records, tag);
  return Array.from({ length: end - first }, (_, i) =>
    records.keyOf(records.at(SCRIPTS_SPACE, first + i)).toString('latin1', 1),
  );
}
