import { NEVER } from '../bitcask/records.ts';
import { DATABASES } from '../host/limits.ts';
import type { KeyType } from '../keyspace/layout.ts';
import { check, quoted, RdbError } from './errors.ts';
import { CHECKSUM_BYTES, ENCODING, MAGIC, NEWEST_READ_VERSION, OPCODE } from './format.ts';
import type { Input, Reading } from './input.ts';
import type { Part } from './parts.ts';
import { readTimeMs } from './read-stream.ts';
import { readerOf, readModuleName } from './read-value.ts';

const HEADER_BYTES = 9;
const FIRST_VERSION_WITH_CHECKSUM = 5;

/** A key comes as its start, the parts of its value, and its end. */
export type KeyStart = { readonly kind: 'key'; readonly db: number; readonly key: Buffer; readonly type: KeyType };
export type KeyEnd = { readonly kind: 'end'; readonly deadlineMs: number };

export type FileItem =
  | KeyStart
  | Part
  | KeyEnd
  | { readonly kind: 'header'; readonly version: number }
  | { readonly kind: 'library'; readonly source: Buffer }
  /** Something about the server that wrote the file, such as `redis-ver`. */
  | { readonly kind: 'property'; readonly name: string; readonly value: Buffer };

/** Reads an RDB file up to and including its checksum. An `RdbError` from here names the place and the key. */
export function* readFile(input: Input): Reading<void, FileItem> {
  const version = versionOf(yield* input.bytes(HEADER_BYTES));
  yield { kind: 'header', version };
  let db = 0;
  let deadlineMs = NEVER;
  let key: Buffer | undefined;
  try {
    for (let opcode; (opcode = input.readyByte() ?? (yield* input.byte())) !== OPCODE.end;) {
      if (opcode < OPCODE.library) {
        key = yield* input.string();
        if (opcode === ENCODING.module || opcode === ENCODING.firstModule) {
          throw new RdbError(`Firkin cannot hold the module type ${yield* readModuleName(input)}`);
        }
        if (db >= DATABASES) throw new RdbError(`Firkin has only the databases 0 to ${DATABASES - 1}`);
        const { type, read } = readerOf(opcode);
        yield { kind: 'key', db, key, type };
        yield* read(input);
        yield { kind: 'end', deadlineMs };
        key = undefined;
        deadlineMs = NEVER;
      } else if (opcode === OPCODE.deadlineMs) {
        deadlineMs = storableDeadline(yield* readTimeMs(input));
      } else if (opcode === OPCODE.deadlineSeconds) {
        deadlineMs = storableDeadline(1000 * (yield* input.bytes(4)).readInt32LE());
      } else if (opcode === OPCODE.database) {
        db = yield* input.length();
      } else {
        yield* readOther(input, opcode);
      }
    }
    if (version >= FIRST_VERSION_WITH_CHECKSUM) yield* verifyChecksum(input);
  } catch (thrown) {
    if (!(thrown instanceof RdbError)) throw thrown;
    const within = key === undefined ? '' : `, in the key ${quoted(key)} of database ${db}`;
    throw new RdbError(`${thrown.message} (at byte ${input.offset}${within})`);
  }
}

function versionOf(header: Buffer): number {
  const [, magic, digits] = /^(REDIS(?=\d{4})|VALKEY)(\d+)$/.exec(header.toString('latin1')) ?? [];
  const version = Number(digits);
  check(version > 0, `it is not in RDB format: it starts with ${quoted(header)}`);
  check(
    magic === MAGIC && version <= NEWEST_READ_VERSION,
    `it is in version ${version} of the RDB format, and Firkin reads up to ${NEWEST_READ_VERSION} (Redis 7.2, Valkey 8)`,
  );
  return version;
}

/** A deadline in or before 1970 has passed, and must not be taken for none. */
export function storableDeadline(deadlineMs: number): number {
  return Math.min(Math.max(deadlineMs, NEVER + 1), Number.MAX_SAFE_INTEGER);
}

function* readOther(input: Input, opcode: number): Reading<void, FileItem> {
  switch (opcode) {
    case OPCODE.library:
      yield { kind: 'library', source: yield* input.string() };
      break;
    case OPCODE.property:
      yield { kind: 'property', name: (yield* input.string()).toString('latin1'), value: yield* input.string() };
      break;
    // These three are hints for Redis's hash tables and its eviction.
    case OPCODE.tableSizes:
      yield* input.length();
      yield* input.length();
      break;
    case OPCODE.idleTime:
      yield* input.length();
      break;
    case OPCODE.frequency:
      yield* input.byte();
      break;
    case OPCODE.moduleData:
      throw new RdbError(`Firkin cannot hold the data of the module type ${yield* readModuleName(input)}`);
    case OPCODE.previewLibrary:
      throw new RdbError('it has functions in the format of a release candidate of Redis 7.0');
  }
}

function* verifyChecksum(input: Input): Reading<void> {
  const computed = input.checksum();
  const stored = yield* input.bytes(CHECKSUM_BYTES);
  // With `rdbchecksum no`, Redis writes zeros.
  check(stored.equals(computed) || stored.every((byte) => byte === 0), 'its checksum does not match its contents');
}
