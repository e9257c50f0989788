import { join } from 'node:path';
import { assert } from '../host/assert.ts';
import type { Disk } from '../host/disk.ts';
import { FILE_HEADER_BYTES } from '../host/small-file.ts';
import type { ListedSegment } from './manifest.ts';
import { Segment, segmentName } from './segment.ts';

/**
 * A store's open segments, and the locations that they cover. The tail counts up from 0, and its segments take its
 * locations. Segments that arrive whole, at a start or from a compaction, are placed below 0, counting down.
 */
export class SegmentSet {
  readonly directory: string;
  /** Those that make up the store, oldest records first. */
  readonly ordered: Segment[] = [];
  nextId = 1;
  readonly #disk: Disk;
  /** By location. It also has those that a compaction has replaced but the key directory may still point into. */
  #located: Segment[] = [];
  #lowestLocation = 0;

  constructor(disk: Disk, directory: string) {
    this.#disk = disk;
    this.directory = directory;
  }

  at(location: number): Segment {
    const located = this.#located;
    let low = 0;
    for (let high = located.length - 1; low < high;) {
      const middle = (low + high + 1) >> 1;
      if (located[middle].start <= location) low = middle;
      else high = middle - 1;
    }
    const segment = located.at(low);
    assert(segment !== undefined && segment.positionOf(location) < segment.sizeBytes, 'an open segment has the record');
    return segment;
  }

  /** Starts the newest segment. */
  create(start: number): Segment {
    const file = this.#disk.open(join(this.directory, segmentName(this.nextId)), 'create');
    const segment = new Segment(this.directory, this.nextId++, file, start);
    this.#located.push(segment);
    this.ordered.push(segment);
    return segment;
  }

  /** Opens a sealed segment. The caller gives it its place in `ordered`. */
  open({ id, sizeBytes, hintBytes }: ListedSegment): Segment {
    const file = this.#disk.open(join(this.directory, segmentName(id)), 'read');
    this.#lowestLocation -= sizeBytes - FILE_HEADER_BYTES;
    const segment = new Segment(this.directory, id, file, this.#lowestLocation);
    segment.sizeBytes = sizeBytes;
    segment.hintBytes = hintBytes;
    this.#located.unshift(segment);
    return segment;
  }

  /** Closes segments that nothing points into any more. */
  forget(segments: readonly Segment[]): void {
    const forgotten = new Set(segments);
    this.#located = this.#located.filter((segment) => !forgotten.has(segment));
    for (const segment of segments) segment.release();
  }

  close(): void {
    this.forget(this.#located);
  }
}
