import { join } from 'node:path';
import type { File } from '../host/disk.ts';
import { FILE_HEADER_BYTES, type FileFormat } from '../host/small-file.ts';

export const SEGMENT_FORMAT: FileFormat = { magic: 'FIRKNSEG', version: 1 };

const stem = (id: number): string => String(id).padStart(10, '0');
export const segmentName = (id: number): string => `${stem(id)}.seg`;
export const hintName = (id: number): string => `${stem(id)}.hint`;

/** The ID in the name of a segment or of a hint file. Undefined for any other name. */
export function idInName(name: string): number | undefined {
  const match = /^(\d{10,})\.(?:seg|hint)$/.exec(name);
  return match === null ? undefined : Number(match[1]);
}

/** An open file of records. It is only ever appended to, and not at all once it is sealed. */
export class Segment {
  readonly id: number;
  readonly path: string;
  readonly hintPath: string;
  readonly file: File;
  /** The location of its first record. */
  readonly start: number;
  sizeBytes = FILE_HEADER_BYTES;
  /** The size of its hint file once that is complete and durable, and until then 0. */
  hintBytes = 0;
  /** The store holds it, and so does each read in progress. */
  #holders = 1;

  constructor(directory: string, id: number, file: File, start: number) {
    this.id = id;
    this.path = join(directory, segmentName(id));
    this.hintPath = join(directory, hintName(id));
    this.file = file;
    this.start = start;
  }

  get recordBytes(): number {
    return this.sizeBytes - FILE_HEADER_BYTES;
  }

  get isOpen(): boolean {
    return this.#holders > 0;
  }

  positionOf(location: number): number {
    return location - this.start + FILE_HEADER_BYTES;
  }

  locationOf(position: number): number {
    return position - FILE_HEADER_BYTES + this.start;
  }

  /** Keeps the file open while `use` runs, even if a compaction retires the segment meanwhile. */
  async hold<T>(use: () => Promise<T>): Promise<T> {
    this.#holders++;
    try {
      return await use();
    } finally {
      this.release();
    }
  }

  release(): void {
    if (--this.#holders === 0) this.file.close();
  }
}
