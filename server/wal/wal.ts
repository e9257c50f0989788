import { sleep, type Timer } from '../host/clock.ts';
import { errorCode } from '../host/disk.ts';
import { FileChain } from './file-chain.ts';
import { DEFAULT_TUNING, WalCounters } from './options.ts';
import type { WalEvents, WalHost, WalOptions, WalTuning } from './options.ts';
import { recover } from './recovery.ts';
import { ShardLog, type Journal } from './shard-log.ts';
import { readSavedState, StateFiles, walDirectory, type SavedState } from './state-files.ts';
import type { WalFile } from './wal-file.ts';

/** How often it seals, trims, and tries a full disk again. */
const UPKEEP_MS = 100;

/**
 * The write-ahead log of all shards. What they change in one turn is one group: one write and one sync. What they
 * change meanwhile is the next group. A full disk delays a group; any other failure halts the process.
 */
export class Wal {
  readonly logs: readonly ShardLog[];
  readonly counters = new WalCounters();
  readonly #host: WalHost;
  readonly #directory: string;
  readonly #tuning: WalTuning;
  readonly #events: WalEvents;
  readonly #chain: FileChain;
  readonly #stateFiles: StateFiles;
  readonly #timers: Timer[] = [];
  #changed: ShardLog[] = [];
  #waiters: (() => void)[] = [];
  #phase: 'opening' | 'open' | 'closing' | 'closed' = 'opening';
  #writing = false;
  #writingBytes = 0;
  #trimming: Promise<void> | undefined;
  #waitingForRoom = 0;

  private constructor(host: WalHost, options: WalOptions, events: WalEvents, saved: SavedState) {
    this.#host = host;
    this.#directory = walDirectory(options.directory);
    this.#tuning = { ...DEFAULT_TUNING, ...options };
    this.#events = events;
    const journal: Journal = { changed: (log) => this.#changed.push(log), read: (at) => this.#chain.read(at) };
    this.logs = saved.shards.map(({ hardState, state }, shard) => new ShardLog(shard, journal, hardState, state));
    this.#stateFiles = new StateFiles(host.disk, options.directory, this.logs, saved);
    this.#chain = new FileChain(host, [], {
      directory: this.#directory,
      fileBytes: this.#tuning.fileBytes,
      counters: this.counters,
      withRoom: (attempt) => this.#withRoom(attempt),
    });
  }

  /** Throws `DamagedWalError` or `UnreadableFileError` where going on could lose data. Then `reconcile` each log. */
  static async open(host: WalHost, options: WalOptions, events: WalEvents): Promise<Wal> {
    const saved = readSavedState(host.disk, options.directory, options.shards);
    const wal = new Wal(host, options, events, saved);
    try {
      await recover(host, options, { saved, logs: wal.logs, chain: wal.#chain, stateFiles: wal.#stateFiles });
    } catch (error) {
      wal.#chain.close();
      throw error;
    }
    wal.#start();
    return wal;
  }

  /** Whether a write is waiting for room on the disk. */
  get full(): boolean {
    return this.#waitingForRoom > 0;
  }

  /** Whether entries are being written, so that those appended now have to wait for the next group. */
  get busy(): boolean {
    return this.#writingBytes > 0;
  }

  /** What is appended and not yet synced. Only the caller can bound it, by proposing less. */
  get backlogBytes(): number {
    let sizeBytes = this.#writingBytes;
    for (const log of this.#changed) sizeBytes += log.untakenBytes;
    return sizeBytes;
  }

  get sizeBytes(): number {
    return this.#chain.files.reduce((sum, file) => sum + file.allocatedBytes, 0);
  }

  get cachedBytes(): number {
    let sizeBytes = 0;
    for (const log of this.logs) sizeBytes += log.cachedBytes;
    return sizeBytes;
  }

  /** Starts writing what has changed, unless a group is under way. Call it at the end of each turn. */
  readonly flush = (): void => {
    if (this.#writing || this.#phase === 'closed' || this.#changed.length + this.#waiters.length === 0) return;
    this.#writing = true;
    this.#writeGroup().catch(this.#halt);
  };

  /** Resolves once every change so far is durable, in any mode. */
  sync(): Promise<void> {
    return new Promise((resolve) => {
      this.#waiters.push(resolve);
      this.flush();
    });
  }

  /** Later changes are not written. */
  async close(): Promise<void> {
    this.#phase = 'closing';
    for (const timer of this.#timers) timer.cancel();
    await this.#trimming;
    do await this.sync();
    while (this.#writing);
    this.#phase = 'closed';
    this.#chain.current.seal();
    await this.#chain.current.sync();
    await this.#stateFiles.save({ unsyncedBoot: null });
    await this.#chain.dropSpares();
    this.#chain.close();
  }

  #start(): void {
    const { clock } = this.#host;
    this.#phase = 'open';
    this.#timers.push(clock.every(UPKEEP_MS, () => this.#keepUp()));
    if (this.#tuning.sync !== 'periodic') return;
    this.#timers.push(clock.every(this.#tuning.intervalMs, () => void this.#chain.sync().catch(this.#halt)));
  }

  readonly #halt = (cause: unknown): void => {
    this.#phase = 'closed';
    for (const timer of this.#timers) timer.cancel();
    this.#host.halt(cause);
  };

  async #writeGroup(): Promise<void> {
    const { sync, windowMs } = this.#tuning;
    if (sync === 'batch' && windowMs > 0) await sleep(this.#host.clock, windowMs);
    this.#writingBytes = this.backlogBytes;
    const logs = this.#changed;
    const waiters = this.#waiters;
    this.#changed = [];
    this.#waiters = [];
    const group = logs.map((log) => log.takeChanges());
    const stateChanged = group.some((changes) => changes.stateChanged);

    if (stateChanged) await this.#withRoom(() => this.#stateFiles.save());
    await this.#chain.append(group);
    if (sync === 'batch' || stateChanged || waiters.length > 0) await this.#chain.sync();
    if (this.#phase === 'closed') return;

    for (const log of logs) log.synced();
    this.#writing = false;
    this.#writingBytes = 0;
    // First, so that the next group is on its way to the disk while the replies for this one are sent.
    this.#events.idle?.();
    for (const log of logs) this.#events.synced(log.shard);
    for (const resolve of waiters) resolve();
    this.#boundCache();
    if (this.#changed.length + this.#waiters.length > 0) this.#host.clock.endOfTurn(this.flush);
  }

  async #withRoom(attempt: () => Promise<void>): Promise<void> {
    for (let waiting = false; ; waiting = true) {
      try {
        await attempt();
        if (waiting) this.#waitingForRoom--;
        return;
      } catch (error) {
        if (errorCode(error) !== 'ENOSPC' || this.#phase !== 'open') throw error;
      }
      if (!waiting && this.#waitingForRoom++ === 0) this.#host.log.warn({}, 'the disk is full; the log waits for room');
      await this.#chain.dropSpares();
      await sleep(this.#host.clock, UPKEEP_MS);
    }
  }

  #boundCache(): void {
    const share = this.#tuning.cacheBytes / this.cachedBytes;
    if (share < 1) for (const log of this.logs) log.evict(Infinity, log.cachedBytes * share);
  }

  #keepUp(): void {
    try {
      if (!this.#writing) this.#chain.current.seal();
    } catch (error) {
      this.#halt(error);
      return;
    }
    if (this.#trimming !== undefined || (this.#chain.files.length === 1 && !this.#chain.hasSpares)) return;
    this.#trimming = this.#reclaim()
      .catch(this.#halt)
      .finally(() => (this.#trimming = undefined));
  }

  /** Files that are kept only in case they are wanted must leave room for the stores. */
  async #reclaim(): Promise<void> {
    const { keepBytes, retainBytes } = this.#tuning;
    const freeBytes = this.full ? 0 : this.#host.disk.freeBytes(this.#directory);
    const count = this.#countTrimmable(Math.min(keepBytes, freeBytes / 2), Math.min(retainBytes, freeBytes));
    if (count > 0) await this.#trim(count);
    if (freeBytes / 2 < keepBytes) await this.#chain.dropSpares();
  }

  #countTrimmable(keepBytes: number, retainBytes: number): number {
    const { files } = this.#chain;
    const { fileBytes } = this.#tuning;
    // Each start leaves a short file. Charging it in full bounds their number too.
    const weightOf = (file: WalFile): number => Math.max(file.sizeBytes, fileBytes);
    let totalBytes = files.reduce((sum, file) => sum + weightOf(file), 0);
    let count = 0;
    for (; count < files.length - 1 && totalBytes > keepBytes; count++) {
      if (this.#isPinned(files[count + 1].start, totalBytes <= retainBytes)) break;
      totalBytes -= weightOf(files[count]);
    }
    return count;
  }

  /** Whether any shard needs what lies before `address`. Those that only need a checkpoint are asked for one. */
  #isPinned(address: number, forFollowers: boolean): boolean {
    let pinned = false;
    for (const log of this.logs) {
      const index = log.lastIndexBefore(address);
      if (index === log.baseIndex) continue;
      if (index > log.checkpointIndex) this.#events.checkpointWanted(log.shard);
      if (index > Math.min(log.checkpointIndex, log.syncedIndex, forFollowers ? log.retainedIndex : Infinity))
        pinned = true;
    }
    return pinned;
  }

  async #trim(count: number): Promise<void> {
    const { start, header } = this.#chain.files[count];
    for (const log of this.logs) log.trim(log.lastIndexBefore(start), header.sequence);
    await this.#withRoom(() => this.#stateFiles.save({ firstFile: header.sequence }));
    await this.#chain.drop(count);
  }
}
