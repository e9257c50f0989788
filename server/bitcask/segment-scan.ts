import type { FileWindow } from './file-window.ts';
import { isSound, RECORD_HEADER_BYTES, type RecordHeader } from './record.ts';

/** Takes the records of a segment in order, from the segment itself or from its hints. */
export interface RecordVisitor {
  /** Filled before each `visit`. */
  readonly header: RecordHeader;
  visit(position: number, bytes: Buffer, keyAt: number): void;
  /** Awaited between batches of visits. The visits of one batch are made in one turn of the event loop. */
  pause(): Promise<void>;
}

/** Visits records from `start` on, checking each. Returns the position of the first bad one, or else the end. */
export async function scanSegment(window: FileWindow, start: number, visitor: RecordVisitor): Promise<number> {
  const { header } = visitor;
  let position = start;
  while (position < window.endPosition) {
    if (!window.has(position, RECORD_HEADER_BYTES)) {
      await visitor.pause();
      if (!(await window.load(position, RECORD_HEADER_BYTES))) break;
    }
    const { sizeBytes } = header.read(window.bytes, window.offsetOf(position));
    if (!window.has(position, sizeBytes)) {
      await visitor.pause();
      if (!(await window.load(position, sizeBytes))) break;
    }
    const at = window.offsetOf(position);
    if (!isSound(window.bytes, at, sizeBytes)) break;
    visitor.visit(position, window.bytes, at + RECORD_HEADER_BYTES);
    position += sizeBytes;
  }
  return position;
}
