import { NEVER, type Records } from '../bitcask/records.ts';
import { KIB } from '../host/limits.ts';
import type { Entry } from '../keyspace/entry.ts';
import { librarySource, listLibraries } from '../scripting/catalog.ts';
import { Crc64 } from './crc64.ts';
import { quoted, RdbError } from './errors.ts';
import { MAGIC, OPCODE, WRITTEN_VERSION } from './format.ts';
import { Output } from './output.ts';
import { encodingOf, writeValue } from './write-value.ts';

const CHUNK_BYTES = 256 * KIB;

/** Writes an RDB file. Keys may come in any order of databases. */
export class FileWriter {
  readonly #emit: (chunk: Buffer) => void;
  readonly #output: Output;
  readonly #crc = new Crc64();
  #db: number | undefined;

  constructor(emit: (chunk: Buffer) => void, properties: Readonly<Record<string, string>>) {
    this.#emit = emit;
    const output = (this.#output = new Output(CHUNK_BYTES, (chunk) => {
      this.#crc.add(chunk);
      emit(chunk);
    }));
    output.bytes(Buffer.from(MAGIC + String(WRITTEN_VERSION).padStart(4, '0')));
    for (const property of Object.entries(properties)) {
      output.byte(OPCODE.property);
      for (const text of property) output.string(Buffer.from(text));
    }
  }

  /** Returns how many there are. */
  libraries(shared: Records): number {
    return writeLibraries(this.#output, shared);
  }

  key(entry: Entry): void {
    const output = this.#output;
    if (entry.db !== this.#db) {
      output.byte(OPCODE.database);
      output.length((this.#db = entry.db));
    }
    if (entry.expiryMs !== NEVER) {
      output.byte(OPCODE.deadlineMs);
      output.int64(BigInt(entry.expiryMs));
    }
    output.byte(encodingOf(entry));
    output.string(entry.key);
    try {
      writeValue(output, entry);
    } catch (thrown) {
      if (!(thrown instanceof RdbError)) throw thrown;
      throw new RdbError(`${thrown.message} (in the key ${quoted(entry.key)} of database ${entry.db})`);
    }
  }

  end(): void {
    this.#output.byte(OPCODE.end);
    this.#output.flush();
    this.#emit(this.#crc.digest());
  }
}

/** Writes the function libraries of shard 0, and returns how many there are. */
export function writeLibraries(output: Output, shared: Records): number {
  const libraries = listLibraries(shared);
  for (const { name } of libraries) {
    output.byte(OPCODE.library);
    output.string(librarySource(shared, name));
  }
  return libraries.length;
}
