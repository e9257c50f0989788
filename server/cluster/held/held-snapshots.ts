import { join } from 'node:path';
import type { SegmentAddress, SnapshotDescription } from '../../admin/snapshot.ts';
import { RateLimit } from '../../bitcask/pacing.ts';
import { messageOf } from '../../host/assert.ts';
import { MAX_HELD_SNAPSHOT_MS, MAX_HELD_SNAPSHOTS, SNAPSHOT_LEASE_MS } from '../../host/limits.ts';
import { ReplyError } from '../../resp/reply.ts';
import { newId } from '../identity.ts';
import { CallError } from '../peers/procedure.ts';
import { type Capture, capture, type CapturedSegment, type CaptureParts } from './capture.ts';
import { SegmentHashes } from './segment-hashes.ts';

/** How often a full disk is a reason to look for snapshots that take room. */
const ROOM_CHECK_MS = 1000;

interface Held extends Capture {
  readonly takenMs: number;
  usedMs: number;
  readonly released: AbortController;
  readonly hashRate: RateLimit;
  /** Null while it is being computed. */
  readonly hashes: Map<CapturedSegment, string | null | ReplyError>;
}

/**
 * Snapshots of the whole member that clients read over the client port, for a backup or an export. A snapshot's links
 * keep the segments that compaction has let go of, so each is held on a lease. The methods throw `ReplyError`.
 */
export class HeldSnapshots {
  readonly #parts: CaptureParts;
  readonly #hashBytesPerSecond: number;
  readonly #hashes: SegmentHashes;
  readonly #held = new Map<string, Held>();
  #capturing = 0;
  #roomCheckMs = 0;

  constructor(parts: CaptureParts, hashBytesPerSecond: number) {
    this.#parts = parts;
    this.#hashBytesPerSecond = hashBytesPerSecond;
    this.#hashes = new SegmentHashes(parts.host.disk, parts.set.stores.cache.gate);
  }

  /** Drops every snapshot, also those that an earlier process left. For a start and a stop. */
  async clear(): Promise<void> {
    const { host, set } = this.#parts;
    for (const { released } of this.#held.values()) released.abort();
    this.#held.clear();
    if (host.disk.exists(set.layout.held)) await this.#remove(set.layout.held);
  }

  async take(clusterId: string): Promise<SnapshotDescription> {
    const { host, peers, set } = this.#parts;
    const id = newId(host);
    const captured = await this.#capture(id);
    const nowMs = host.clock.monotonicMs();
    const released = new AbortController();
    const hashRate = new RateLimit(host.clock, this.#hashBytesPerSecond, released.signal);
    this.#held.set(id, { ...captured, takenMs: nowMs, usedMs: nowMs, released, hashRate, hashes: new Map() });
    for (const { number, store } of set.shards) this.#hashes.retain(store, captured.shards[number].segments);
    host.log.info({ snapshot: id }, 'holding a snapshot for a client');
    const shards = captured.shards.map(({ index, term, segments }) => ({
      index,
      term,
      segments: segments.map(({ sizeBytes }) => ({ sizeBytes })),
    }));
    return { id, clusterId, memberId: peers.selfId, timeMs: captured.timeMs, leaseMs: SNAPSHOT_LEASE_MS, shards };
  }

  /** Null until it is known. The first call starts the work. */
  hash(address: SegmentAddress): string | null {
    const { hashes, hashRate } = this.#use(address.snapshot);
    const segment = this.#segmentAt(address);
    const found = this.#hashes.known(segment) ?? hashes.get(segment);
    if (found instanceof ReplyError) throw found;
    if (found !== undefined) return found;
    hashes.set(segment, null);
    this.#hashes.compute(segment, hashRate).then(
      (sha256) => hashes.set(segment, sha256),
      (thrown: unknown) => hashes.set(segment, new ReplyError(`ERR ${messageOf(thrown)}`)),
    );
    return null;
  }

  /** Fewer bytes than `count` only at the end of the segment. */
  async read(address: SegmentAddress, offset: number, count: number): Promise<Buffer> {
    const { path, sizeBytes } = this.#segmentAt(address);
    const bytes = Buffer.allocUnsafe(Math.max(0, Math.min(count, sizeBytes - offset)));
    try {
      const file = this.#parts.host.disk.open(path, 'read');
      const readBytes = await file.read(bytes, offset).finally(() => file.close());
      if (readBytes < bytes.length) throw new Error('it is shorter than it was');
      return bytes;
    } catch (thrown) {
      throw new ReplyError(`ERR cannot read ${path}: ${messageOf(thrown)}`);
    }
  }

  renew(id: string): void {
    this.#use(id);
  }

  /** An unknown ID is no error. */
  async release(id: string): Promise<void> {
    const held = this.#held.get(id);
    if (held === undefined) return;
    this.#held.delete(id);
    held.released.abort();
    await this.#remove(this.#directoryOf(id));
  }

  tick(): void {
    if (this.#held.size === 0) return;
    const { host, set } = this.#parts;
    const nowMs = host.clock.monotonicMs();
    const needsRoom = set.full && nowMs >= this.#roomCheckMs;
    if (needsRoom) this.#roomCheckMs = nowMs + ROOM_CHECK_MS;
    for (const [id, held] of this.#held) {
      if (nowMs - held.usedMs > SNAPSHOT_LEASE_MS) this.#evict(id, 'its lease has ended');
      else if (nowMs - held.takenMs > MAX_HELD_SNAPSHOT_MS) this.#evict(id, 'it is too old');
      else if (needsRoom && this.#takesRoom(held)) this.#evict(id, 'the disk is full');
    }
  }

  async #capture(id: string): Promise<Capture> {
    const { routing } = this.#parts;
    const lacking = routing.shards.find((shard) => !routing.holds(shard));
    if (lacking !== undefined) throw new ReplyError(`ERR this member does not hold shard ${lacking.number}`);
    if (this.#held.size + this.#capturing >= MAX_HELD_SNAPSHOTS) {
      throw new ReplyError(`TRYAGAIN this member holds ${MAX_HELD_SNAPSHOTS} snapshots already`);
    }
    this.#capturing++;
    try {
      return await capture(this.#parts, id, this.#directoryOf(id));
    } catch (thrown) {
      await this.#remove(this.#directoryOf(id));
      const code = thrown instanceof CallError ? 'TRYAGAIN' : 'ERR';
      throw new ReplyError(`${code} cannot take a snapshot: ${messageOf(thrown)}`);
    } finally {
      this.#capturing--;
    }
  }

  #use(id: string): Held {
    const held = this.#held.get(id);
    if (held === undefined) {
      throw new ReplyError('ERR there is no such snapshot: it was released, its lease ended, or the disk became full');
    }
    held.usedMs = this.#parts.host.clock.monotonicMs();
    return held;
  }

  #segmentAt({ snapshot, shard, segment }: SegmentAddress): CapturedSegment {
    const found = this.#use(snapshot).shards.at(shard)?.segments.at(segment);
    if (found === undefined) throw new ReplyError(`ERR the snapshot has no segment ${segment} in shard ${shard}`);
    return found;
  }

  /** Until a store removes a segment, the link to it costs nothing. So a member with a full disk can be backed up. */
  #takesRoom({ shards }: Held): boolean {
    const { disk } = this.#parts.host;
    return shards.some(({ segments }) => segments.some(({ origin }) => origin && !disk.exists(origin.path)));
  }

  #evict(id: string, reason: string): void {
    this.#parts.host.log.warn({ snapshot: id, reason }, 'dropped a snapshot that a client had not released');
    void this.release(id);
  }

  #directoryOf(id: string): string {
    return join(this.#parts.set.layout.held, id);
  }

  /** The next start removes what this cannot. */
  async #remove(path: string): Promise<void> {
    const { disk, log } = this.#parts.host;
    try {
      await disk.remove(path);
    } catch (thrown) {
      log.warn({ path, reason: messageOf(thrown) }, 'cannot remove a snapshot');
    }
  }
}
