import type { NamedElements } from '../keyspace/named-elements.ts';
import type { Reply } from '../resp/reply.ts';
import { passesFilter } from './glob.ts';
import { parseScanOptions } from './scan-options.ts';

/** Answers HSCAN, SSCAN or ZSCAN. With `replyValue`, each name is followed by what that writes. */
export function replyScan(
  elements: NamedElements,
  cursor: number,
  args: readonly Buffer[],
  reply: Reply,
  replyValue?: (name: Buffer) => void,
): void {
  // Redis does not look at the options if the key is missing.
  const { pattern, count } = parseScanOptions(args, elements.length === 0 ? args.length : 3);
  const page = elements.scan(cursor, count);
  const names = page.names.filter((name) => passesFilter(pattern, name));
  reply.array(2);
  reply.bulk(String(page.cursor));
  reply.array(replyValue === undefined ? names.length : 2 * names.length);
  for (const name of names) {
    reply.bulk(name);
    replyValue?.(name);
  }
}
