import { dirname } from 'node:path';
import { crc32 } from 'node:zlib';
import { messageOf } from './assert.ts';
import type { Disk } from './disk.ts';

/** What a file is: an eight-character magic number, and the newest version of its format. */
export interface FileFormat {
  readonly magic: string;
  readonly version: number;
}

const MAGIC_BYTES = 8;
export const FILE_HEADER_BYTES = MAGIC_BYTES + 4;
const CHECKSUM_BYTES = 4;

/** A file is not what its name says, or has been damaged. */
export class UnreadableFileError extends Error {
  constructor(path: string, cause: string) {
    super(`cannot read ${path}: ${cause}`);
  }
}

/** The first bytes of every file that Firkin writes. */
export function fileHeader(format: FileFormat): Buffer {
  const header = Buffer.alloc(FILE_HEADER_BYTES);
  header.write(format.magic, 'latin1');
  header.writeUInt32LE(format.version, MAGIC_BYTES);
  return header;
}

export function checkFileHeader(path: string, bytes: Buffer, format: FileFormat): void {
  if (bytes.length < FILE_HEADER_BYTES || bytes.toString('latin1', 0, MAGIC_BYTES) !== format.magic) {
    throw new UnreadableFileError(path, `it does not start with ${format.magic}`);
  }
  const version = bytes.readUInt32LE(MAGIC_BYTES);
  if (version !== format.version) {
    throw new UnreadableFileError(path, `its format is version ${version}, and this release reads ${format.version}`);
  }
}

/** Header, `body` and CRC32. */
export function encodeSmallFile(format: FileFormat, body: Buffer): Buffer {
  const bytes = Buffer.concat([fileHeader(format), body, Buffer.alloc(CHECKSUM_BYTES)]);
  bytes.writeUInt32LE(crc32(bytes.subarray(0, -CHECKSUM_BYTES)), bytes.length - CHECKSUM_BYTES);
  return bytes;
}

/** The body. Throws `UnreadableFileError`. */
export function decodeSmallFile(path: string, bytes: Buffer, format: FileFormat): Buffer {
  checkFileHeader(path, bytes, format);
  const end = bytes.length - CHECKSUM_BYTES;
  if (end < FILE_HEADER_BYTES || crc32(bytes.subarray(0, end)) !== bytes.readUInt32LE(end)) {
    throw new UnreadableFileError(path, 'its checksum is wrong');
  }
  return bytes.subarray(FILE_HEADER_BYTES, end);
}

/** Durably replaces `path`. A crash leaves the old file or the new one. */
export async function writeSmallFile(disk: Disk, path: string, format: FileFormat, body: Buffer): Promise<void> {
  const bytes = encodeSmallFile(format, body);
  const file = disk.open(`${path}.tmp`, 'create');
  try {
    await file.write(bytes, 0);
    await file.sync();
  } finally {
    file.close();
  }
  disk.rename(`${path}.tmp`, path);
  await disk.syncDirectory(dirname(path));
}

/** The body that `writeSmallFile` stored, or undefined if there is no such file. */
export function readSmallFile(disk: Disk, path: string, format: FileFormat): Buffer | undefined {
  if (!disk.exists(path)) return undefined;
  const file = disk.open(path, 'read');
  try {
    const bytes = Buffer.alloc(file.sizeBytes());
    file.readNow(bytes, 0);
    return decodeSmallFile(path, bytes, format);
  } finally {
    file.close();
  }
}

/** As `readSmallFile`, decoded. Whatever `decode` throws becomes an `UnreadableFileError` too. */
export function parseSmallFile<T>(
  disk: Disk,
  path: string,
  format: FileFormat,
  decode: (body: Buffer) => T,
): T | undefined {
  const body = readSmallFile(disk, path, format);
  try {
    return body && decode(body);
  } catch (thrown) {
    throw new UnreadableFileError(path, `its contents make no sense: ${messageOf(thrown)}`);
  }
}
