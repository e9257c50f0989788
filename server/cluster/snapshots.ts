import { RateLimit } from '../bitcask/pacing.ts';
import { checkSnapshot, type SnapshotFile } from '../bitcask/snapshot.ts';
import { messageOf } from '../host/assert.ts';
import { sleep } from '../host/clock.ts';
import type { Host } from '../host/host.ts';
import type { Shard } from '../shard/shard.ts';
import type { ShardSet } from '../shard/shard-set.ts';
import { type Chunk, IncomingSnapshot, readChunks, totalBytesOf } from '../shard/snapshot-files.ts';
import type { SnapshotPoint } from '../wal/entry.ts';
import { Lane } from './peers/frames.ts';
import type { Peers } from './peers/peers.ts';
import { procedure, Refusal } from './peers/procedure.ts';
import { is, listOf, fieldsOf, optional, PEER, type Shape } from './peers/shape.ts';

/** The pause after a transfer that failed, before Raft may ask for another. */
const RETRY_MS = 500;

interface Transfer {
  readonly shard: number;
  /** The sender's term. With the sender's ID it names the transfer, since a member sends one at a time. */
  readonly term: number;
}

const TRANSFER: Shape<Transfer> = { shard: is.shard, term: is.count };

const OFFER = procedure<Transfer & { readonly point: SnapshotPoint; readonly files: readonly SnapshotFile[] }>(
  'snapshot-offer',
  {
    ...TRANSFER,
    point: fieldsOf<SnapshotPoint>({ index: is.count, term: is.count, configuration: listOf(fieldsOf(PEER)) }),
    files: listOf(fieldsOf<SnapshotFile>({ name: is.text, sizeBytes: is.count })),
  },
  {},
  Lane.bulk,
);
const CHUNK = procedure<Transfer & Chunk>(
  'snapshot-chunk',
  { ...TRANSFER, checksum: is.count, bytes: is.bytes },
  {},
  Lane.bulk,
);

interface Installed {
  /** Set if the snapshot was not installed, because a record in it is damaged. */
  readonly damage?: string;
}

const INSTALL = procedure<Transfer, Installed>('snapshot-install', TRANSFER, { damage: optional(is.text) }, Lane.bulk);

export interface SnapshotOptions {
  readonly snapshotBytesPerSecond: number;
  readonly snapshotChunkBytes: number;
}

/** Sends snapshots one at a time, a chunk at a time, so memory stays bounded however large the data. */
export class SnapshotSender {
  readonly counters = { sent: 0, failed: 0, sentBytes: 0 };
  /** The transfer under way. */
  current: { readonly shard: number; readonly to: string; readonly totalBytes: number; sentBytes: number } | undefined;
  readonly #host: Host;
  readonly #peers: Peers;
  readonly #set: ShardSet;
  readonly #options: SnapshotOptions;
  /** Raft asks once for each follower of each shard, which bounds the queue. */
  #queue: Promise<void> = Promise.resolve();

  constructor(host: Host, peers: Peers, set: ShardSet, options: SnapshotOptions) {
    this.#host = host;
    this.#peers = peers;
    this.#set = set;
    this.#options = options;
  }

  request(shard: Shard, to: string): void {
    const { term } = shard;
    const ended = (): void => {
      if (shard.term === term) shard.raft.snapshotEnded(to);
    };
    this.#queue = this.#queue
      .then(() => this.#send(shard, term, to))
      .then(ended, (thrown: unknown) => {
        this.counters.failed++;
        this.#host.log.warn({ shard: shard.number, to, reason: messageOf(thrown) }, 'a snapshot was not delivered');
        if (!this.#set.stopped) this.#host.clock.after(RETRY_MS, ended);
      });
  }

  /** Resolves once no transfer is under way. */
  idle(): Promise<void> {
    return this.#queue;
  }

  async #send(shard: Shard, term: number, to: string): Promise<void> {
    const { clock, disk, log } = this.#host;
    const { snapshotBytesPerSecond, snapshotChunkBytes } = this.#options;
    const checkOffice = (): void => {
      // It may not be serving yet: its first commit can depend on this very follower.
      if (shard.raft.state !== 'leader' || shard.term !== term)
        throw new Error('this member no longer leads the shard');
      if (shard.raft.wantsSnapshot || !shard.readable) throw new Error("this member's own replica needs repair");
      if (shard.raft.follower(to) === undefined) throw new Error('the receiver has left the group');
    };
    checkOffice();
    const directory = this.#set.layout.raftOf(shard.number, 'outgoing');
    const transfer = { shard: shard.number, term };
    try {
      const { files, ...position } = await shard.store.createSnapshot(directory);
      checkOffice();
      const point = { ...position, configuration: shard.raft.log.configurationAt(position.index) };
      await this.#peers.call(to, OFFER, { ...transfer, point, files });
      const progress = (this.current = { shard: shard.number, to, totalBytes: totalBytesOf(files), sentBytes: 0 });
      log.info({ shard: shard.number, to, index: point.index, sizeBytes: progress.totalBytes }, 'sending a snapshot');
      for await (const chunk of readChunks(disk, directory, files, snapshotChunkBytes)) {
        checkOffice();
        const dueMs = clock.monotonicMs() + (1000 * chunk.bytes.length) / snapshotBytesPerSecond;
        await this.#peers.call(to, CHUNK, { ...transfer, ...chunk });
        progress.sentBytes += chunk.bytes.length;
        this.counters.sentBytes += chunk.bytes.length;
        if (dueMs > clock.monotonicMs()) await sleep(clock, dueMs - clock.monotonicMs());
      }
      checkOffice();
      const { damage } = await this.#peers.call(to, INSTALL, transfer);
      if (damage !== undefined) {
        // If the damage is on this disk, the scrub reports it, and a sound member takes over.
        shard.store.scrub(new AbortController().signal, snapshotBytesPerSecond).catch(() => undefined);
        throw new Error(damage);
      }
      this.counters.sent++;
    } finally {
      this.current = undefined;
      await disk.remove(directory);
    }
  }
}

interface Reception {
  readonly from: string;
  readonly term: number;
  readonly point: SnapshotPoint;
  readonly files: IncomingSnapshot;
}

/** Receives snapshots beside the live stores, so that an interrupted transfer harms nothing. */
export class SnapshotReceiver {
  readonly counters = { installed: 0 };
  readonly #host: Host;
  readonly #set: ShardSet;
  readonly #receptions = new Map<number, Reception>();
  /** The steps of one shard's reception run one after another. A sender waits for each answer, which bounds them. */
  readonly #steps = new Map<number, Promise<unknown>>();
  readonly #closing = new AbortController();

  constructor(host: Host, peers: Peers, set: ShardSet) {
    this.#host = host;
    this.#set = set;
    peers.serve(OFFER, ({ shard, term, point, files }, from) =>
      this.#step(shard, async () => {
        const accepted = set.shards[shard].raft.acceptsSnapshot(from, term, point);
        set.shards[shard].observe();
        if (!accepted) throw new Refusal('the snapshot is stale');
        await this.#discard(shard);
        const incoming = new IncomingSnapshot(host.disk, set.layout.raftOf(shard, 'incoming'), files);
        this.#receptions.set(shard, { from, term, point, files: incoming });
        await incoming.start();
      }),
    );
    peers.serve(CHUNK, (chunk, from) => this.#step(chunk.shard, () => this.#of(chunk, from).files.write(chunk)));
    peers.serve(INSTALL, (transfer, from) =>
      this.#step(transfer.shard, () => this.#install(transfer.shard, this.#of(transfer, from))),
    );
    peers.listen({
      onLost: (id) => {
        for (const [shard, reception] of this.#receptions) {
          if (reception.from === id) this.#step(shard, () => this.#discard(shard, reception)).catch(() => undefined);
        }
      },
    });
  }

  progressOf(shard: number): { receivedBytes: number; totalBytes: number } | undefined {
    const files = this.#receptions.get(shard)?.files;
    return files && { receivedBytes: files.receivedBytes, totalBytes: files.totalBytes };
  }

  /** Resolves once the steps that have been asked for are over. */
  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.all(this.#steps.values());
  }

  #step(shard: number, work: () => Promise<object | undefined> | Promise<void>): Promise<object> {
    const result = (this.#steps.get(shard) ?? Promise.resolve()).then<unknown>(work).then((answer) => answer ?? {});
    // A step that fails, perhaps on a full disk, gives back the room that its files took.
    const tidy = (thrown: unknown): Promise<void> | undefined =>
      thrown instanceof Refusal ? undefined : this.#discard(shard).catch(() => undefined);
    this.#steps.set(shard, result.catch(tidy));
    return result;
  }

  #of({ shard, term }: Transfer, from: string): Reception {
    const reception = this.#receptions.get(shard);
    if (reception?.from !== from || reception.term !== term) throw new Refusal('the transfer has been replaced');
    return reception;
  }

  async #install(shard: number, { from, term, point, files }: Reception): Promise<Installed> {
    const { clock, disk } = this.#host;
    await files.finish();
    // A chunk's checksum vouches only for the way. Damage on the sender's disk must not replace a sound copy.
    const unpaced = new RateLimit(clock, Infinity, this.#closing.signal);
    const damage = await checkSnapshot(disk, files.directory, point, this.#set.stores.cache.gate, unpaced);
    if (damage !== undefined) {
      await this.#discard(shard);
      return { damage: damage.message };
    }
    if (!(await this.#set.restore(shard, from, term, point))) throw new Error('the snapshot has become stale');
    this.#receptions.delete(shard);
    this.counters.installed++;
    this.#host.log.info({ shard, index: point.index, sizeBytes: files.totalBytes }, 'installed a snapshot');
    return {};
  }

  async #discard(shard: number, reception = this.#receptions.get(shard)): Promise<void> {
    if (reception === undefined || this.#receptions.get(shard) !== reception) return;
    this.#receptions.delete(shard);
    await reception.files.discard();
  }
}
