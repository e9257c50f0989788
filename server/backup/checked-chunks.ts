import { createHash } from 'node:crypto';

/**
 * Passes `chunks` on, and throws `complain(cause)` unless they have this size and hash. The last chunk comes only
 * after the check, so a reader that has received `sizeBytes` has received the right ones.
 */
export async function* checkedChunks(
  chunks: AsyncIterable<Buffer>,
  { sizeBytes, sha256 }: { readonly sizeBytes: number; readonly sha256: string },
  complain: (cause: string) => Error,
): AsyncGenerator<Buffer> {
  const hash = createHash('sha256');
  let seenBytes = 0;
  let last: Buffer | undefined;
  for await (const chunk of chunks) {
    hash.update(chunk);
    seenBytes += chunk.length;
    if (seenBytes > sizeBytes) throw complain(`it is longer than its ${sizeBytes} bytes`);
    if (seenBytes < sizeBytes) yield chunk;
    else last ??= chunk;
  }
  if (last === undefined) throw complain(`it is cut off after ${seenBytes} of its ${sizeBytes} bytes`);
  if (hash.digest('hex') !== sha256) throw complain('its SHA-256 is wrong');
  yield last;
}
