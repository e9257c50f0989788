import type { Disk } from '../host/disk.ts';
import { DamagedRecordError } from './errors.ts';
import { FileWindow } from './file-window.ts';
import { readHints } from './hints.ts';
import type { LoopShare } from './pacing.ts';
import { RecordHeader, TOMBSTONE_KIND } from './record.ts';
import { ABSENT } from './records.ts';
import type { Segment } from './segment.ts';
import { type RecordVisitor, scanSegment } from './segment-scan.ts';
import type { Staging } from './staging.ts';

const RECORDS_PER_STEP = 512;

class IntList {
  length = 0;
  items = new Int32Array(64);

  push(item: number): void {
    if (this.length === this.items.length) {
      const full = this.items;
      this.items = new Int32Array(2 * full.length);
      this.items.set(full);
    }
    this.items[this.length++] = item;
  }

  toArray(): Int32Array {
    return this.items.slice(0, this.length);
  }
}

/**
 * The records of a sealed segment that must be kept: those that the key directory points at, and those that it would
 * point at again after a rollback. Any other has been superseded by a committed record, and so is dead for good.
 */
export class Survey {
  readonly segment: Segment;
  readonly positions = new IntList();
  readonly sizes = new IntList();
  keptBytes = 0;
  /** With these an entry is found again without its key, so that `relocate` reads no file and cannot fail halfway. */
  readonly #spaces = new IntList();
  readonly #hashes = new IntList();
  readonly #staging: Staging;
  readonly #share: LoopShare;

  constructor(segment: Segment, staging: Staging, share: LoopShare) {
    this.segment = segment;
    this.#staging = staging;
    this.#share = share;
  }

  get isClean(): boolean {
    return this.keptBytes === this.segment.recordBytes;
  }

  async take(disk: Disk): Promise<void> {
    const { segment } = this;
    const { keys } = this.#staging;
    const header = new RecordHeader();
    let revivable: Map<number, number> | undefined;
    const visitor: RecordVisitor = {
      header,
      visit: (position, bytes, keyAt) => {
        if (header.kind === TOMBSTONE_KIND) return;
        revivable ??= this.#revivable();
        const location = segment.locationOf(position);
        const hash = keys.hashOf(bytes, keyAt, header.keySize);
        if (keys.findLocated(header.space, hash, location) === ABSENT && !revivable.has(location)) return;
        this.positions.push(position);
        this.sizes.push(header.sizeBytes);
        this.#spaces.push(header.space);
        this.#hashes.push(hash);
        this.keptBytes += header.sizeBytes;
      },
      pause: () => {
        revivable = undefined;
        return this.#share.pause();
      },
    };
    const { segmentBytes } = await readHints(disk, segment.hintPath, segment, visitor);
    const end = await scanSegment(new FileWindow(segment.file, segment.sizeBytes), segmentBytes, visitor);
    if (end < segment.sizeBytes) throw new DamagedRecordError(segment.path, end, 'its checksum is wrong');
  }

  /** Points whatever still points at the kept records to their copies, which lie in order from location `start`. */
  async relocate(start: number): Promise<void> {
    const { keys, undo } = this.#staging;
    let copy = start;
    for (let record = 0; record < this.positions.length;) {
      const revivable = this.#revivable();
      for (const end = Math.min(record + RECORDS_PER_STEP, this.positions.length); record < end; record++) {
        const location = this.segment.locationOf(this.positions.items[record]);
        const ref = keys.findLocated(this.#spaces.items[record], this.#hashes.items[record], location);
        if (ref !== ABSENT) keys.entries.setLocation(ref, copy);
        const handle = ref === ABSENT ? revivable.get(location) : undefined;
        if (handle !== undefined) undo.relocate(handle, copy);
        copy += this.sizes.items[record];
      }
      await this.#share.pause();
    }
  }

  #revivable(): Map<number, number> {
    const { start, recordBytes } = this.segment;
    return this.#staging.undo.revivable(start, start + recordBytes);
  }
}
