import type { Host } from '../host/host.ts';
import { MIB } from '../host/limits.ts';
import { ceilingsFor, shardBacklogBytes } from '../host/memory-plan.ts';
import type { Flushable, Turn } from '../host/turn.ts';
import { bootstrap } from '../raft/bootstrap.ts';
import type { Message } from '../raft/messages.ts';
import type { RaftOptions } from '../raft/options.ts';
import { Raft } from '../raft/raft.ts';
import { type SnapshotPoint, votersOf } from '../wal/entry.ts';
import type { SyncMode, WalEvents, WalTuning } from '../wal/options.ts';
import type { ShardLog } from '../wal/shard-log.ts';
import { Wal } from '../wal/wal.ts';
import type { Layout } from './layout.ts';
import { Shard, type ShardEvents } from './shard.ts';
import { type StoreOptions, Stores } from './stores.ts';

export const TICK_MS = 50;
const HEARTBEATS_PER_ELECTION_TIMEOUT = 10;
const IDLE_HEARTBEATS_PER_ELECTION_TIMEOUT = 4;
/** Followers time out within this share of an election timeout after the first could. Ties are broken by ID. */
const ELECTION_SPREAD = 0.4;

export interface StorageOptions extends StoreOptions {
  readonly dataDir: string;
  readonly maxMemoryBytes: number;
  readonly sync: SyncMode;
  readonly syncWindowMs: number;
  readonly syncIntervalMs: number;
  readonly walRetainBytes: number;
  readonly electionTimeoutMs: number;
  readonly leaderWaitMs: number;
  /** Changes when the machine restarts. It tells a power cut from a killed process. */
  readonly bootId?: string | undefined;
  readonly walTuning?: Partial<WalTuning>;
}

export interface ShardSetEvents extends ShardEvents {
  send(shard: number, to: string, message: Message): void;
  sendSnapshot(shard: Shard, to: string): void;
  /** A snapshot has taken the place of the shard's store. */
  onReplaced(shard: Shard): void;
}

/** For a member that starts a cluster. `onFounded` is awaited once every group is durable. */
export interface Founding {
  readonly address: string;
  onFounded(): Promise<void>;
}

/** All the shards of a member, with the WAL that they share. One turn's entries become one write and one sync. */
export class ShardSet implements Flushable, WalEvents {
  /** Empty until `open` is over. */
  readonly shards: Shard[] = [];
  readonly layout: Layout;
  readonly stores: Stores;
  wal: Wal | undefined;
  stopped = false;
  /** While it is above 0 and there is room, the log keeps every entry that the stores have not yet checkpointed. */
  logHolds = 0;

  readonly #host: Host;
  readonly #options: StorageOptions;
  readonly #turn: Turn;
  readonly #selfId: string;
  readonly #events: ShardSetEvents;
  #flushDue = false;
  #tickedMs = Infinity;
  /** One draw serves all shards, so that they time out together and tend to elect the same member. */
  #timeout = { fraction: 0, drawnMs: -Infinity };

  constructor(host: Host, options: StorageOptions, layout: Layout, turn: Turn, selfId: string, events: ShardSetEvents) {
    this.#host = host;
    this.#options = options;
    this.layout = layout;
    this.#turn = turn;
    this.#selfId = selfId;
    this.#events = events;
    this.stores = new Stores(host, options, layout, (shard) => this.#repair(shard));
  }

  /** Whether writes that need room are refused. */
  get full(): boolean {
    return this.stores.budget.full || this.wal?.full === true;
  }

  async open(shardCount: number, founding?: Founding): Promise<void> {
    const { sync, syncWindowMs: windowMs, syncIntervalMs: intervalMs, walRetainBytes: retainBytes } = this.#options;
    const { bootId, walTuning } = this.#options;
    const cacheBytes = ceilingsFor(this.#options.maxMemoryBytes).walCacheBytes;
    await this.layout.create(shardCount);
    const place = { directory: this.layout.raft, shards: shardCount, memberId: this.#selfId, bootId };
    const tuning = { sync, windowMs, intervalMs, retainBytes, cacheBytes, ...walTuning };
    const wal = (this.wal = await Wal.open(this.#host, { ...place, ...tuning }, this));

    const stores = await this.stores.openAll(wal.logs.map((log) => this.#hasCopyElsewhere(log)));
    const needSnapshot = stores.map(({ appliedIndex: index, appliedTerm: term }, shard) => {
      return wal.logs[shard].reconcile({ index, term }) === 'needs-snapshot';
    });
    if (founding !== undefined) {
      for (const log of wal.logs) if (log.lastIndex === 0) bootstrap(log, this.#selfId, founding.address);
      await wal.sync();
      await founding.onFounded();
    }
    for (const log of wal.logs) {
      if (needSnapshot[log.shard] && !this.#hasCopyElsewhere(log)) {
        throw new Error(`${this.layout.store(log.shard)} lacks entries that the log no longer has`);
      }
    }
    this.shards.push(...wal.logs.map((log) => this.#join(log, needSnapshot[log.shard])));
    for (const shard of this.shards) shard.observe();
  }

  step(shard: number, from: string, message: Message): void {
    if (!this.stopped) this.shards[shard].step(from, message);
  }

  tick(): void {
    const nowMs = this.#host.clock.monotonicMs();
    // Raft counts ticks, and its followers count theirs on time. So a late tick is worth a heartbeat by itself.
    const late = nowMs - this.#tickedMs >= 2 * TICK_MS;
    this.#tickedMs = nowMs;
    for (const shard of this.shards) {
      if (late) shard.raft.heartbeatNow();
      shard.tick(nowMs);
    }
  }

  onLinked(id: string): void {
    for (const shard of this.shards) shard.raft.peerReconnected(id);
    this.#flushSoon();
  }

  onLost(id: string): void {
    for (const shard of this.shards) {
      if (this.stopped || shard.leader !== id) continue;
      shard.raft.leaderUnreachable();
      shard.observe();
    }
  }

  flush(): void {
    this.#flushDue = false;
    if (this.stopped) return;
    const walIsBusy = this.wal?.busy === true;
    for (const shard of this.shards) shard.flush(walIsBusy);
    this.wal?.flush();
  }

  synced(shard: number): void {
    if (!this.stopped) this.shards.at(shard)?.synced();
  }

  idle(): void {
    if (this.shards.some((shard) => shard.gathering)) this.#flushSoon();
  }

  checkpointWanted(number: number): void {
    const shard = this.shards.at(number);
    if (shard === undefined || !shard.readable || this.stopped || (this.logHolds > 0 && !this.full)) return;
    const { store, raft } = shard;
    raft.log.checkpointed(store.durableIndex);
    if (store.durableIndex < store.appliedIndex) this.stores.checkpoint(store);
  }

  /** Installs the snapshot that has arrived in `incoming`, unless Raft no longer wants it. */
  async restore(number: number, from: string, term: number, point: SnapshotPoint): Promise<boolean> {
    const shard = this.shards[number];
    if (this.stopped || !shard.raft.beginRestore(from, term, point)) return false;
    try {
      await shard.restore(point, async () => {
        await this.wal?.sync();
        return this.stores.replace(number);
      });
    } catch (thrown) {
      // The shard has no store now. A start finishes the install or does without it.
      this.#host.halt(thrown);
      throw thrown;
    }
    this.#events.onReplaced(shard);
    return true;
  }

  /** Raft hears and says nothing from here on. */
  stop(): void {
    this.stopped = true;
    for (const shard of this.shards) shard.stop();
  }

  async close(): Promise<void> {
    await this.wal?.close();
    await this.stores.close();
  }

  readonly #flushSoon = (): void => {
    if (this.#flushDue) return;
    this.#flushDue = true;
    this.#turn.atEnd(this);
  };

  #join(log: ShardLog, needsSnapshot: boolean): Shard {
    const store = this.stores.of(log.shard);
    const raft = new Raft(log, store.appliedIndex, this.#raftOptions());
    if (needsSnapshot) raft.requestSnapshot();
    const events = this.#events;
    const shard: Shard = new Shard(store, raft, {
      clock: this.#host.clock,
      selfId: this.#selfId,
      leaderWaitMs: this.#options.leaderWaitMs,
      backlogBytes: shardBacklogBytes(this.#options.maxMemoryBytes, this.wal?.logs.length ?? 1),
      events,
      outbox: {
        send: (to, message) => events.send(log.shard, to, message),
        sendSnapshot: (to) => events.sendSnapshot(shard, to),
      },
      flushSoon: this.#flushSoon,
    });
    return shard;
  }

  #raftOptions(): RaftOptions {
    const electionTicks = Math.max(2, Math.round(this.#options.electionTimeoutMs / TICK_MS));
    return {
      id: this.#selfId,
      electionTicks,
      heartbeatTicks: Math.max(1, Math.floor(electionTicks / HEARTBEATS_PER_ELECTION_TIMEOUT)),
      idleHeartbeatTicks: Math.max(1, Math.floor(electionTicks / IDLE_HEARTBEATS_PER_ELECTION_TIMEOUT)),
      timeoutFraction: () => this.#timeoutFraction(),
      maxAppendBytes: MIB,
      maxInFlightBytes: 8 * MIB,
    };
  }

  #timeoutFraction(): number {
    const nowMs = this.#host.clock.monotonicMs();
    if (nowMs - this.#timeout.drawnMs >= this.#options.electionTimeoutMs) {
      this.#timeout = { fraction: this.#host.random.fraction() * ELECTION_SPREAD, drawnMs: nowMs };
    }
    return this.#timeout.fraction;
  }

  /** Damage may have cost a log the entries that added the other voters. A sole voter's log does not open with any. */
  #hasCopyElsewhere(log: ShardLog): boolean {
    return log.hardState.loss === 'damaged' || votersOf(log.configuration.members).join() !== this.#selfId;
  }

  /** The store goes on serving its sound records until a healthy member's copy has arrived. */
  #repair(number: number): void {
    const shard = this.shards.at(number);
    if (shard !== undefined && this.#hasCopyElsewhere(shard.raft.log)) shard.raft.requestSnapshot();
  }
}
