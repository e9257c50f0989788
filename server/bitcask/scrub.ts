import { messageOf } from '../host/assert.ts';
import { errorCode } from '../host/disk.ts';
import { checkFileHeader, FILE_HEADER_BYTES, UnreadableFileError } from '../host/small-file.ts';
import { DamagedRecordError } from './errors.ts';
import { FileWindow, type Readable } from './file-window.ts';
import type { RateLimit } from './pacing.ts';
import type { ReadGate } from './read-gate.ts';
import { RecordHeader } from './record.ts';
import { type Segment, SEGMENT_FORMAT } from './segment.ts';
import { scanSegment } from './segment-scan.ts';

/** Reads a whole segment, dead records too, and returns the first damage in it. */
export async function scrubSegment(
  segment: Pick<Segment, 'path' | 'sizeBytes'> & { readonly file: Readable },
  gate: ReadGate,
  rate: RateLimit,
): Promise<DamagedRecordError | undefined> {
  const read = (into: Uint8Array, position: number): Promise<number> =>
    gate.fetch(() => segment.file.read(into, position));
  const window = new FileWindow({ read }, segment.sizeBytes);
  const header = new RecordHeader();
  let checked = 0;
  let paid = 0;
  const pause = (): Promise<void> => {
    const owed = checked - paid;
    paid = checked;
    return rate.spend(owed);
  };
  try {
    await window.load(0, FILE_HEADER_BYTES);
    checkFileHeader(segment.path, window.bytes, SEGMENT_FORMAT);
    const visit = (position: number): void => {
      checked = position + header.sizeBytes;
    };
    const end = await scanSegment(window, FILE_HEADER_BYTES, { header, visit, pause });
    if (end < window.endPosition) return new DamagedRecordError(segment.path, end, 'its checksum is wrong');
    await pause();
    return undefined;
  } catch (error) {
    if (!(error instanceof UnreadableFileError) && errorCode(error) !== 'EIO') throw error;
    return new DamagedRecordError(segment.path, checked, messageOf(error));
  }
}
