export type Protocol = 2 | 3;

/**
 * Where a command puts its answer. Methods name RESP3's types; in RESP2 each becomes what Redis sends in its place.
 * An aggregate is its header followed by its elements. Strings are sent as Latin-1, one byte a character, so
 * `buffer.toString('latin1')` passes through unchanged.
 */
export interface Reply {
  readonly protocol: Protocol;
  ok(): void;
  simple(text: string): void;
  /** `text` starts with its code, as in `ERR syntax error`. Line breaks are dropped at its end, and elsewhere become spaces. */
  error(text: string): void;
  integer(value: number | bigint): void;
  bulk(value: Buffer | string): void;
  /** `$-1` in RESP2. */
  null(): void;
  /** `*-1` in RESP2. */
  nullArray(): void;
  /** A bulk string in RESP2. */
  double(value: number): void;
  /** A double that is formatted already. */
  decimal(text: string): void;
  /** 1 or 0 in RESP2. */
  boolean(value: boolean): void;
  /** A bulk string in RESP2. */
  bigNumber(digits: string): void;
  /** A bulk string in RESP2. `format` has three letters, such as `txt`. */
  verbatim(format: string, text: Buffer | string): void;
  array(length: number): void;
  /** A flat array of twice the length in RESP2. */
  map(pairs: number): void;
  set(length: number): void;
  push(length: number): void;
}

/** Thrown to answer the current command with this error. The message starts with its code. */
export class ReplyError extends Error {}

/** As `ReplyError`, but the whole command, transaction or script is undone first. */
export class Abort extends ReplyError {}
