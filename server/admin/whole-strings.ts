const LINE_FEED = 0x0a;
const BULK = 0x24;
const TYPE_BYTES = Buffer.from('+-:$*');

/**
 * Holds back the start of a line or bulk string of RESP2 until the rest has come. redis-parser would join the pieces
 * itself, but in a shared pool that grows past 100 MiB and whose timer keeps the process alive.
 */
export class WholeStrings {
  #pieces: Buffer[] = [];
  #missingBytes = 0;

  /** Returns what is ready for the parser, if anything is. What is not RESP passes at once. */
  push(chunk: Buffer): Buffer | undefined {
    this.#pieces.push(chunk);
    this.#missingBytes -= chunk.length;
    if (this.#missingBytes > 0) return undefined;
    const bytes = Buffer.concat(this.#pieces);
    let at = 0;
    let end = endOfItem(bytes, at);
    for (; end <= bytes.length; end = endOfItem(bytes, at)) at = end;
    this.#pieces = [bytes.subarray(at)];
    this.#missingBytes = end - bytes.length;
    return at === 0 ? undefined : bytes.subarray(0, at);
  }
}

/** Past the end of `bytes` unless the item is whole. */
function endOfItem(bytes: Buffer, at: number): number {
  if (at < bytes.length && !TYPE_BYTES.includes(bytes[at])) return bytes.length;
  const lineEnd = bytes.indexOf(LINE_FEED, at) + 1;
  if (lineEnd === 0) return bytes.length + 1;
  const sizeBytes = bytes[at] === BULK ? Number.parseInt(bytes.toString('latin1', at + 1, lineEnd), 10) : -1;
  return sizeBytes >= 0 ? lineEnd + sizeBytes + 2 : lineEnd;
}
