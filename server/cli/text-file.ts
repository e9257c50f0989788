import { closeSync, openSync, readSync } from 'node:fs';
import { messageOf } from '../host/assert.ts';
import { MIB } from '../host/limits.ts';
import { UsageError } from './usage-error.ts';

const MAX_TEXT_FILE_BYTES = MIB;

/** Reads what an editor or a shell saved: UTF-8, or UTF-16 with a byte-order mark. Every line end becomes `\n`. */
export function readTextFile(path: string, purpose: string): string {
  try {
    return decode(readBounded(path)).replace(/\r\n?/g, '\n');
  } catch (error) {
    throw new UsageError(`cannot read the ${purpose} ${path}: ${messageOf(error)}`);
  }
}

/** One a line, and at least one. A space at either end may or may not be meant, so it is refused. */
export function readPasswords(path: string): string[] {
  const lines = readTextFile(path, 'password file')
    .split('\n')
    .filter((line) => line.trim() !== '');
  if (lines.length === 0) throw new UsageError(`the password file ${path} is empty`);
  if (lines.some((line) => line !== line.trim())) {
    throw new UsageError(`a password in ${path} starts or ends with a space`);
  }
  return lines;
}

/** The password that a client gives: the first of the file. */
export function readPasswordFile(path: string): string {
  return readPasswords(path)[0];
}

/** Asks for no size first, because the file may be a pipe. */
function readBounded(path: string): Buffer {
  const descriptor = openSync(path, 'r');
  try {
    const bytes = Buffer.alloc(MAX_TEXT_FILE_BYTES + 1);
    for (let length = 0; length < bytes.length;) {
      const count = readSync(descriptor, bytes, length, bytes.length - length, null);
      if (count === 0) return bytes.subarray(0, length);
      length += count;
    }
    throw new Error('it is larger than 1 MiB');
  } finally {
    closeSync(descriptor);
  }
}

function decode(bytes: Buffer): string {
  const mark = bytes.toString('hex', 0, 2);
  const encoding = mark === 'fffe' ? 'utf-16le' : mark === 'feff' ? 'utf-16be' : 'utf-8';
  const text = new TextDecoder(encoding).decode(bytes);
  if (text.includes('\ufffd') || text.includes('\0')) {
    throw new Error('it is neither UTF-8 nor UTF-16 with a byte-order mark; save it as UTF-8');
  }
  return text;
}
