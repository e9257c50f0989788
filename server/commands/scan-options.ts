import { ReplyError } from '../resp/reply.ts';
import { isWord, toInteger } from './arguments.ts';
import { quotable, syntaxError } from './errors.ts';

export interface ScanOptions {
  /** For `passesFilter`. */
  readonly pattern: Buffer | undefined;
  readonly count: number;
  /** In lower case. */
  readonly type: string | undefined;
}

const DEFAULT_COUNT = 10;
const CURSOR = /^(?:[+-]?0*\d{1,20})?$/;
const LONGEST_CURSOR_BYTES = 128;

/** Accepts every cursor that Redis does. Firkin's own are below 2^53, and others are cut to that. */
export function parseCursor(arg: Buffer): number | undefined {
  const text = quotable(arg);
  if (text.length > LONGEST_CURSOR_BYTES || !CURSOR.test(text)) return undefined;
  const cursor = BigInt(text);
  return cursor >= 2n ** 64n || cursor <= -(2n ** 64n) ? undefined : Number(BigInt.asUintN(53, cursor));
}

export function toCursor(arg: Buffer): number {
  const cursor = parseCursor(arg);
  if (cursor === undefined) throw new ReplyError('ERR invalid cursor');
  return cursor;
}

/** MATCH and COUNT from position `first` on. TYPE is for SCAN alone. */
export function parseScanOptions(args: readonly Buffer[], first: number, takesType = false): ScanOptions {
  let pattern: Buffer | undefined;
  let count = DEFAULT_COUNT;
  let type: string | undefined;
  for (let i = first; i < args.length; i += 2) {
    if (i + 1 === args.length) throw syntaxError();
    if (isWord(args[i], 'COUNT')) count = toInteger(args[i + 1]);
    else if (isWord(args[i], 'MATCH')) pattern = args[i + 1];
    else if (takesType && isWord(args[i], 'TYPE')) type = quotable(args[i + 1]).toLowerCase();
    else throw syntaxError();
    if (count < 1) throw syntaxError();
  }
  return { pattern, count, type };
}
