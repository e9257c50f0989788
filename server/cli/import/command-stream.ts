import { isWord, parseInteger, wordAmong } from '../../commands/arguments.ts';
import { DATABASES, KIB, MAX_ARGUMENT_BYTES } from '../../host/limits.ts';
import { check, RdbError } from '../../rdb/errors.ts';
import { ReplyWriter, writeRequest } from '../../resp/reply-writer.ts';
import { RequestParser } from '../../resp/request-parser.ts';

/** A run ends at the first chance after one of these. */
const RUN_COMMANDS = 512;
const RUN_BYTES = 256 * KIB;

const TOO_LARGE = `a command or a transaction passes the limit of ${MAX_ARGUMENT_BYTES} bytes`;

/** These concern the link, and are not passed on. */
const CONTROLS = ['MULTI', 'EXEC', 'PING', 'REPLCONF'] as const;
/** Redis sends these by itself, when keys expire or are evicted, or they change no data. */
const NOT_WRITES = ['SELECT', 'DEL', 'UNLINK', 'PUBLISH', 'SPUBLISH'];

/** A command that shows that a client still writes to the source, and the source's offset at its end. */
export interface Write {
  readonly name: Buffer;
  readonly offset: number;
}

/** Commands to apply as one step. It never holds a part of a transaction. */
export interface Run {
  /** The database in which it starts. */
  readonly db: number;
  /** Empty if the source sent only signs of life. */
  readonly requests: Buffer;
  /** The source's offset at its end, and the database that is selected there. */
  readonly endOffset: number;
  readonly endDb: number;
  /** The last write that has arrived since the run before. */
  readonly write: Write | undefined;
}

/** Cuts what Redis sends to a replica into runs. One connection needs one of these. */
export class CommandStream {
  readonly #parser = new RequestParser();
  readonly #writer = new ReplyWriter();
  #fedOffset: number;
  #db: number;
  #inTransaction = false;
  #commands = 0;
  #write: Write | undefined;
  /** Where the next run starts, and the latest place at which it can end. */
  #start: { readonly offset: number; readonly db: number };
  #endOffset: number;
  #endDb: number;
  #endWritten = 0;

  constructor(offset: number, db: number) {
    this.#start = { offset, db };
    this.#fedOffset = this.#endOffset = offset;
    this.#db = this.#endDb = db;
  }

  /** Gives every whole command and transaction that has now arrived. */
  *runsAfter(chunk: Buffer): Generator<Run, void, undefined> {
    this.#parser.feed(chunk);
    this.#fedOffset += chunk.length;
    for (let args; (args = this.#parser.next()) !== undefined;) {
      const offset = this.#fedOffset - this.#parser.bufferedBytes;
      this.#add(args, offset);
      if (this.#inTransaction) continue;
      this.#endOffset = offset;
      this.#endDb = this.#db;
      this.#endWritten = this.#writer.offset;
      if (this.#commands >= RUN_COMMANDS || this.#writer.heldBytes >= RUN_BYTES) yield this.#take();
    }
    if (this.#endOffset > this.#start.offset) yield this.#take();
  }

  #add(args: Buffer[], offset: number): void {
    const control = wordAmong(args[0], CONTROLS);
    if (control === 'MULTI' || control === 'EXEC') this.#inTransaction = control === 'MULTI';
    if (control !== undefined) return;
    if (isWord(args[0], 'SELECT')) this.#select(args.at(1));
    else if (wordAmong(args[0], NOT_WRITES) === undefined) this.#write = { name: args[0], offset };
    writeRequest(this.#writer, isWord(args[0], 'XADD') || isWord(args[0], 'XTRIM') ? withoutLimit(args) : args);
    this.#commands++;
    check(this.#writer.heldBytes <= MAX_ARGUMENT_BYTES, TOO_LARGE);
  }

  #select(number: Buffer | undefined): void {
    const db = (number && parseInteger(number)) ?? -1;
    if (db < 0 || db >= DATABASES) {
      throw new RdbError(`it writes to database ${db}, and Firkin has only the databases 0 to ${DATABASES - 1}`);
    }
    this.#db = db;
  }

  #take(): Run {
    const run = {
      db: this.#start.db,
      requests: this.#writer.take(this.#endWritten),
      endOffset: this.#endOffset,
      endDb: this.#endDb,
      write: this.#write,
    };
    this.#start = { offset: run.endOffset, db: run.endDb };
    this.#commands = 0;
    this.#write = undefined;
    return run;
  }
}

/** Redis makes a rough trim exact for its replicas, and may leave in the `LIMIT` that only a rough one can have. */
function withoutLimit(args: Buffer[]): Buffer[] {
  for (let at = 2; at < args.length; at++) {
    const option = wordAmong(args[at], ['LIMIT', 'MAXLEN', 'MINID', 'NOMKSTREAM']);
    if (option === undefined) break;
    if (option === 'LIMIT') return args.toSpliced(at, 2);
    if (option !== 'NOMKSTREAM') at += isWord(args[at + 1], '=') ? 2 : 1;
  }
  return args;
}
