import type { Records } from '../bitcask/records.ts';
import { allocate, copyBytes } from '../host/bytes.ts';
import { ELEMENTS_SPACE } from './layout.ts';

/** The rank just past the last element whose key starts with `prefix`. */
function rankAfterPrefix(records: Records, prefix: Buffer): number {
  let length = prefix.length;
  while (length > 0 && prefix[length - 1] === 0xff) length--;
  if (length === 0) return records.count(ELEMENTS_SPACE);
  const successor = allocate(length);
  copyBytes(prefix, 0, length, successor, 0);
  successor[length - 1]++;
  return records.rank(ELEMENTS_SPACE, successor);
}

export function countWithPrefix(records: Records, prefix: Buffer): number {
  return rankAfterPrefix(records, prefix) - records.rank(ELEMENTS_SPACE, prefix);
}
