// What a backup consists of. See docs/formats/backup.md.
import { z } from 'zod';
import type { BackupSummary } from '../admin/backup.ts';
import { idSchema } from '../cluster/identity.ts';
import { messageOf } from '../host/assert.ts';
import { MAX_SHARDS } from '../host/limits.ts';
import { decodeSmallFile, encodeSmallFile, FILE_HEADER_BYTES, type FileFormat } from '../host/small-file.ts';
import { BackupError } from './errors.ts';
import { isBackupId, isSegmentName } from './names.ts';

/** An object that holds JSON in the frame of a small file. */
export interface Document<T> {
  readonly format: FileFormat;
  readonly schema: z.ZodType<T>;
}

/** It leaves a restored cluster room to count on. */
const position = z
  .int()
  .min(1)
  .max(2 ** 47);
const segmentSchema = z.object({
  name: z.string().refine(isSegmentName),
  sizeBytes: z
    .int()
    .min(FILE_HEADER_BYTES)
    .max(2 ** 31),
});
const manifestSchema = z.object({
  id: z.string().refine(isBackupId),
  time: z.iso.datetime(),
  clusterId: idSchema,
  memberId: idSchema,
  shards: z
    .array(z.object({ index: position, term: position, segments: z.array(segmentSchema) }))
    .min(1)
    .max(MAX_SHARDS),
});

export type BackupSegment = z.infer<typeof segmentSchema>;
export type BackupManifest = z.infer<typeof manifestSchema>;

export const MANIFEST: Document<BackupManifest> = { format: { magic: 'FKNBCKUP', version: 1 }, schema: manifestSchema };

export function encodeDocument<T>({ format }: Document<T>, value: T): Buffer {
  return encodeSmallFile(format, Buffer.from(JSON.stringify(value)));
}

/** Whatever the bytes, it throws only `BackupError`, which names `path`. */
export function decodeDocument<T>({ format, schema }: Document<T>, path: string, bytes: Buffer): T {
  let body: Buffer;
  try {
    body = decodeSmallFile(path, bytes, format);
  } catch (thrown) {
    throw new BackupError('DAMAGED', messageOf(thrown));
  }
  try {
    return schema.parse(JSON.parse(body.toString()));
  } catch (thrown) {
    const field = thrown instanceof z.ZodError ? thrown.issues[0].path.join('.') : '';
    throw new BackupError('DAMAGED', `cannot read ${path}: its ${field === '' ? 'content' : field} is not valid`);
  }
}

export function segmentsOf({ shards }: BackupManifest): BackupSegment[] {
  return shards.flatMap(({ segments }) => segments);
}

export function summaryOf(manifest: BackupManifest): BackupSummary {
  const { id, time, clusterId, memberId, shards } = manifest;
  const segments = segmentsOf(manifest);
  const sizeBytes = segments.reduce((sum, segment) => sum + segment.sizeBytes, 0);
  return { id, time, clusterId, memberId, shards: shards.length, segments: segments.length, sizeBytes };
}
