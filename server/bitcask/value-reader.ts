import { messageOf } from '../host/assert.ts';
import type { Clock } from '../host/clock.ts';
import { errorCode } from '../host/disk.ts';
import { KIB, MIB } from '../host/limits.ts';
import type { Entries } from './entries.ts';
import { ColdRead, DamagedRecordError } from './errors.ts';
import { HotKeys } from './hot-keys.ts';
import type { KeyDirectory } from './key-directory.ts';
import { ReadAhead } from './read-ahead.ts';
import { isSound } from './record.ts';
import { ABSENT, type Ref } from './records.ts';
import type { Segment } from './segment.ts';
import type { SegmentSet } from './segment-set.ts';
import type { Tail } from './tail.ts';
import type { ValueCache } from './value-cache.ts';

export const EMPTY = Buffer.alloc(0);
const scratch = Buffer.allocUnsafeSlow(64 * KIB);

/** Records this close together are fetched by one read. */
const MAX_GAP_BYTES = 32 * KIB;
const MAX_SPAN_BYTES = MIB;
const MAX_FAILED_FETCHES = 1024;

/** A record to fetch. It has no `Ref`, because the store may change while it is read. */
interface Wanted {
  readonly space: number;
  readonly hash: number;
  readonly location: number;
  readonly sizeBytes: number;
}

interface Span {
  readonly segment: Segment;
  readonly start: number;
  end: number;
  readonly records: Wanted[];
}

export interface ValueSources {
  readonly keys: KeyDirectory;
  readonly tail: Tail;
  readonly segments: SegmentSet;
  readonly cache: ValueCache;
}

/** Gets values from the cache, the tail or a segment. Whatever comes from a segment is checked first. */
export class ValueReader {
  readonly hotKeys: HotKeys;
  cacheHits = 0;
  diskReads = 0;
  coldReads = 0;
  readonly #clock: Clock;
  readonly #keys: KeyDirectory;
  readonly #entries: Entries;
  readonly #tail: Tail;
  readonly #segments: SegmentSet;
  readonly #cache: ValueCache;
  readonly #readAhead: ReadAhead;
  readonly #onDamage: (error: DamagedRecordError) => void;
  readonly #fetching = new Map<number, Promise<void>>();
  /** The locations of records that a fetch could not deliver. The next read of one blocks, and reports the cause. */
  readonly #failed = new Set<number>();
  #closed = false;

  constructor(clock: Clock, sources: ValueSources, onDamage: (error: DamagedRecordError) => void) {
    const { keys, cache } = sources;
    this.#clock = clock;
    this.#keys = keys;
    this.#entries = keys.entries;
    this.#tail = sources.tail;
    this.#segments = sources.segments;
    this.#cache = cache;
    this.#onDamage = onDamage;
    this.#readAhead = new ReadAhead(keys, (ref) => this.#needsRead(ref), cache.capacityBytes / 4);
    this.hotKeys = new HotKeys(keys, cache);
  }

  read(ref: Ref, mayBlock: boolean): Buffer {
    const entries = this.#entries;
    const cache = this.#cache;
    const valueSize = entries.valueSize(ref);
    if (valueSize === 0) return EMPTY;
    const address = entries.cacheAddress(ref);
    if (cache.has(address)) {
      this.cacheHits++;
      const value = cache.view(address, valueSize);
      if (cache.isFading(address) && cache.welcomes(valueSize)) this.#admit(ref, value, valueSize);
      return value;
    }
    const location = entries.location(ref);
    const inTail = location >= this.#tail.written;
    if (!inTail) this.#tail.noteMiss(location);
    const bytes = inTail ? this.#tail.bytes : this.#readNow(ref, mayBlock);
    const end = (inTail ? this.#tail.offsetOf(location) : 0) + entries.recordSize(ref);
    if (cache.welcomes(valueSize)) return cache.view(this.#admit(ref, bytes, end), valueSize);
    const value = bytes.subarray(end - valueSize, end);
    return inTail || bytes.length <= scratch.length ? Buffer.from(value) : value;
  }

  /** Reads those of the records that are on disk into the cache, off the event loop. */
  async fetch(refs: readonly Ref[], lanes = this.#cache.gate.concurrentFetches): Promise<void> {
    if (this.#closed) return;
    const spans = this.#spansOf(refs.filter((ref) => this.#needsRead(ref)));
    const remaining = spans.values();
    // A lane queues one read at a time, so a long fetch takes turns with those of other commands.
    const runLane = async (): Promise<void> => {
      for (const span of remaining) await this.#cache.gate.fetch(() => this.#fetchSpan(span));
    };
    await Promise.all(Array.from({ length: Math.min(lanes, spans.length) }, runLane));
  }

  /** Fetches these keys from every unordered space, as far as a quarter of the cache takes them. */
  prefetch(keys: readonly Buffer[]): Promise<void> {
    const spaces = this.#keys.unorderedSpaces();
    const refs = keys.flatMap((key) => spaces.map((space) => this.#keys.find(space, key, 0, key.length)));
    let roomBytes = this.#cache.capacityBytes / 4;
    return this.fetch(refs.filter((ref) => ref !== ABSENT && (roomBytes -= this.#entries.valueSize(ref)) >= 0));
  }

  close(): void {
    this.#closed = true;
  }

  #needsRead(ref: Ref): boolean {
    const entries = this.#entries;
    const onDisk = entries.valueSize(ref) > 0 && entries.location(ref) < this.#tail.written;
    return onDisk && !this.#cache.has(entries.cacheAddress(ref));
  }

  /** Caches the value that ends at `bytes[end]`. */
  #admit(ref: Ref, bytes: Buffer, end: number): number {
    const valueSize = this.#entries.valueSize(ref);
    const address = this.#cache.add(bytes, end - valueSize, valueSize);
    this.#entries.setCacheAddress(ref, address);
    this.hotKeys.note(ref);
    return address;
  }

  #readNow(ref: Ref, mayBlock: boolean): Buffer {
    const { gate } = this.#cache;
    const location = this.#entries.location(ref);
    const sizeBytes = this.#entries.recordSize(ref);
    const startMs = this.#clock.monotonicMs();
    if (gate.isSlow(startMs) && !mayBlock && !this.#failed.delete(location)) {
      this.coldReads++;
      const wanted = this.#describe(ref);
      // eslint-disable-next-line @typescript-eslint/only-throw-error -- it is a signal, and a stack trace is costly
      throw new ColdRead(this.#entries.fingerprint(ref), () => this.#fetchMissed(wanted));
    }
    const segment = this.#segments.at(location);
    const record = sizeBytes <= scratch.length ? scratch.subarray(0, sizeBytes) : Buffer.allocUnsafeSlow(sizeBytes);
    let fault = 'its checksum is wrong';
    try {
      this.diskReads++;
      const found = segment.file.readNow(record, segment.positionOf(location));
      gate.noteBlockingRead(startMs, this.#clock.monotonicMs(), sizeBytes);
      if (found < sizeBytes) fault = 'the file is cut short';
      else if (isSound(record, 0, sizeBytes, this.#entries.fingerprint(ref))) return record;
    } catch (error) {
      if (errorCode(error) !== 'EIO') throw error;
      fault = messageOf(error);
    }
    const damage = new DamagedRecordError(segment.path, segment.positionOf(location), fault);
    this.#onDamage(damage);
    throw damage;
  }

  #describe(ref: Ref): Wanted {
    const entries = this.#entries;
    const location = entries.location(ref);
    return { space: entries.space(ref), hash: entries.hash(ref), location, sizeBytes: entries.recordSize(ref) };
  }

  /** Commands that miss the same value share one fetch. */
  #fetchMissed({ space, hash, location }: Wanted): Promise<void> {
    let fetching = this.#fetching.get(location);
    if (fetching === undefined) {
      const ref = this.#keys.findLocated(space, hash, location);
      fetching = this.fetch(ref === ABSENT ? [] : this.#readAhead.plan(ref));
      fetching = fetching.finally(() => this.#fetching.delete(location));
      this.#fetching.set(location, fetching);
    }
    return fetching;
  }

  #spansOf(refs: readonly Ref[]): Span[] {
    const spans: Span[] = [];
    for (const wanted of refs.map((ref) => this.#describe(ref)).sort((a, b) => a.location - b.location)) {
      const segment = this.#segments.at(wanted.location);
      const end = wanted.location + wanted.sizeBytes;
      const last = spans.at(-1);
      if (
        last?.segment === segment &&
        wanted.location - last.end <= MAX_GAP_BYTES &&
        end - last.start <= MAX_SPAN_BYTES
      ) {
        last.end = end;
        last.records.push(wanted);
      } else {
        spans.push({ segment, start: wanted.location, end, records: [wanted] });
      }
    }
    return spans;
  }

  async #fetchSpan({ segment, start, end, records }: Span): Promise<void> {
    if (this.#closed || !segment.isOpen) return;
    const memory = Buffer.allocUnsafe(end - start);
    this.diskReads++;
    const found = await segment.hold(() => segment.file.read(memory, segment.positionOf(start))).catch(() => 0);
    const bytes = memory.subarray(0, found);
    for (const { space, hash, location, sizeBytes } of records) {
      const ref = this.#keys.findLocated(space, hash, location);
      if (ref === ABSENT || !this.#needsRead(ref)) continue;
      if (isSound(bytes, location - start, sizeBytes, this.#entries.fingerprint(ref))) {
        this.#admit(ref, bytes, location - start + sizeBytes);
      } else {
        if (this.#failed.size === MAX_FAILED_FETCHES) this.#failed.clear();
        this.#failed.add(location);
      }
    }
  }
}
