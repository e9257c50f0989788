import { createHash } from 'node:crypto';
import { type RateLimit, SerialQueue } from '../../bitcask/pacing.ts';
import type { ReadGate } from '../../bitcask/read-gate.ts';
import { scrubSegment } from '../../bitcask/scrub.ts';
import type { Store } from '../../bitcask/store.ts';
import type { Disk } from '../../host/disk.ts';
import type { CapturedSegment } from './capture.ts';

/**
 * The SHA-256 of captured segments, by which a backup knows those that it has already. A name would not do: members
 * use the same names for different bytes, and so does one member after a snapshot has replaced its store.
 */
export class SegmentHashes {
  readonly #disk: Disk;
  readonly #gate: ReadGate;
  readonly #queue = new SerialQueue();
  /** While a store is open, the path of a sealed segment does name its bytes. So each is read once. */
  readonly #known = new WeakMap<Store, Map<string, string>>();

  constructor(disk: Disk, gate: ReadGate) {
    this.#disk = disk;
    this.#gate = gate;
  }

  known({ origin }: CapturedSegment): string | undefined {
    return origin && this.#known.get(origin.store)?.get(origin.path);
  }

  /** Checks each record on the way, so that no damaged segment gets a hash. Rejects with `DamagedRecordError`. */
  compute(segment: CapturedSegment, rate: RateLimit): Promise<string> {
    return this.#queue.run(async () => {
      const sha256 = await this.#read(segment, rate);
      const { origin } = segment;
      if (origin !== undefined) {
        const known = this.#known.get(origin.store) ?? new Map<string, string>();
        this.#known.set(origin.store, known.set(origin.path, sha256));
      }
      return sha256;
    });
  }

  /** Forgets the segments of `store` that are not among `current`. */
  retain(store: Store, current: readonly CapturedSegment[]): void {
    const paths = new Set(current.map(({ origin }) => origin?.path));
    const known = this.#known.get(store);
    for (const path of known?.keys() ?? []) if (!paths.has(path)) known?.delete(path);
  }

  async #read({ path, sizeBytes, origin }: CapturedSegment, rate: RateLimit): Promise<string> {
    const file = this.#disk.open(path, 'read');
    const hash = createHash('sha256');
    let hashedBytes = 0;
    // The scrub's reads overlap where a record straddles two, and leave no gap.
    const read = async (into: Uint8Array, position: number): Promise<number> => {
      const count = await file.read(into, position);
      hash.update(into.subarray(hashedBytes - position, count));
      hashedBytes = Math.max(hashedBytes, position + count);
      return count;
    };
    try {
      const damage = await scrubSegment({ path: origin?.path ?? path, sizeBytes, file: { read } }, this.#gate, rate);
      if (damage !== undefined) throw damage;
      return hash.digest('hex');
    } finally {
      file.close();
    }
  }
}
