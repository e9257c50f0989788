/** The payloads of DUMP and FUNCTION DUMP: a piece of an RDB file, its version and a checksum. */
import { KIB } from '../host/limits.ts';
import type { SizeLimits } from '../host/memory-plan.ts';
import { replyTooLong } from '../resp/reply-writer.ts';
import { Crc64 } from './crc64.ts';
import { CHECKSUM_BYTES, NEWEST_READ_VERSION, WRITTEN_VERSION } from './format.ts';
import { Input } from './input.ts';
import { Output } from './output.ts';

const VERSION_BYTES = 2;
/** Small enough to come from Node's pool. */
const CHUNK_BYTES = 2 * KIB;

export function makePayload({ replyBytes }: SizeLimits, write: (output: Output) => void): Buffer {
  const chunks: Buffer[] = [];
  const crc = new Crc64();
  let sizeBytes = 0;
  const output = new Output(CHUNK_BYTES, (chunk) => {
    if ((sizeBytes += chunk.length) > replyBytes) throw replyTooLong(replyBytes);
    chunks.push(chunk);
    crc.add(chunk);
  });
  write(output);
  output.bytes(Buffer.of(WRITTEN_VERSION, 0));
  output.flush();
  return Buffer.concat([...chunks, crc.digest()]);
}

/** What the payload holds, or `undefined` if its version is too new or its checksum is wrong. */
export function openPayload({ effectBytes }: SizeLimits, payload: Buffer): Input | undefined {
  const checksumAt = payload.length - CHECKSUM_BYTES;
  const versionAt = checksumAt - VERSION_BYTES;
  if (versionAt < 0 || payload.readUInt16LE(versionAt) > NEWEST_READ_VERSION) return undefined;
  const checksum = new Crc64().add(payload.subarray(0, checksumAt)).digest();
  if (!checksum.equals(payload.subarray(checksumAt))) return undefined;
  return Input.of(payload.subarray(0, versionAt), effectBytes);
}
