import { dirname, join } from 'node:path';
import type { CopyRunner } from '../bitcask/compaction-copy.ts';
import { CompactionScheduler } from '../bitcask/compaction-scheduler.ts';
import { DEFAULT_RESERVE_BYTES, DiskBudget } from '../bitcask/disk-budget.ts';
import { type DamagedRecordError, DamagedStoreError } from '../bitcask/errors.ts';
import { Store } from '../bitcask/store.ts';
import { ValueCache } from '../bitcask/value-cache.ts';
import { WorkerRunner } from '../bitcask/worker-runner.ts';
import { messageOf } from '../host/assert.ts';
import type { Timer } from '../host/clock.ts';
import type { Host } from '../host/host.ts';
import type { Meter } from '../host/meter.ts';
import type { Layout } from './layout.ts';
import { installSnapshot, tidySnapshots } from './snapshot-files.ts';

export interface StoreOptions {
  readonly segmentBytes: number;
  readonly cacheBytes: number;
  readonly compactionDeadRatio: number;
  readonly compactionBytesPerSecond: number;
  /** The threads that the disk has for reads and syncs together. */
  readonly poolThreads?: number | undefined;
  /** By default compaction copies in a worker thread, which only the real disk allows. */
  readonly copyRunner?: CopyRunner;
  readonly meter?: Meter;
}

/** The stores of a member, with what they share: the value cache, compaction, the room on the disk and the scrub. */
export class Stores {
  readonly cache: ValueCache;
  readonly compaction: CompactionScheduler;
  readonly budget: DiskBudget;
  /** Damage found since the start: records, and stores that did not open. */
  damageCount = 0;

  readonly #host: Host;
  readonly #options: StoreOptions;
  readonly #layout: Layout;
  readonly #onDamage: (shard: number) => void;
  readonly #stores: Store[] = [];
  readonly #checkpointing = new Set<Store>();
  readonly #closing = new AbortController();
  #scrubTimer: Timer | undefined;

  constructor(host: Host, options: StoreOptions, layout: Layout, onDamage: (shard: number) => void) {
    this.#host = host;
    this.#options = options;
    this.#layout = layout;
    this.#onDamage = onDamage;
    this.cache = new ValueCache(options.cacheBytes, options.poolThreads);
    const scheduler = (this.compaction = new CompactionScheduler({
      host,
      registryDirectory: layout.registry,
      runner: options.copyRunner ?? new WorkerRunner(),
      deadRatio: options.compactionDeadRatio,
      bytesPerSecond: options.compactionBytesPerSecond,
    }));
    this.budget = new DiskBudget({ host, directory: layout.root, scheduler, reserveBytes: DEFAULT_RESERVE_BYTES });
  }

  of(shard: number): Store {
    return this.#stores[shard];
  }

  /** A damaged store is set aside and started empty where `replaceable` says that other members have the shard. */
  async openAll(replaceable: readonly boolean[]): Promise<readonly Store[]> {
    const results = await Promise.allSettled(
      replaceable.map(async (isReplaceable, shard) => {
        await tidySnapshots(this.#host.disk, this.#layout, shard);
        try {
          return await this.#open(shard);
        } catch (thrown) {
          if (!(thrown instanceof DamagedStoreError && isReplaceable)) throw thrown;
          await this.#setAside(shard, thrown);
          return this.#open(shard);
        }
      }),
    );
    return results.map((result) => {
      if (result.status === 'rejected') throw result.reason;
      return result.value;
    });
  }

  /** Closes the shard's store, and opens in its place the snapshot that has arrived. */
  async replace(shard: number): Promise<Store> {
    this.compaction.unregister(shard);
    await this.#stores[shard].close();
    await installSnapshot(this.#host.disk, this.#layout, shard);
    return this.#open(shard);
  }

  /** Starts a checkpoint, unless one is under way. */
  checkpoint(store: Store): void {
    if (this.#checkpointing.has(store)) return;
    this.#checkpointing.add(store);
    void store.checkpoint().then(() => this.#checkpointing.delete(store));
  }

  /** Reads every segment, slowly, again and again, so that damage is found while a healthy copy still exists. */
  startScrubbing(pauseMs: number): void {
    const { signal } = this.#closing;
    const scrubAll = async (): Promise<void> => {
      for (const store of this.#stores) await store.scrub(signal);
    };
    this.#scrubTimer = this.#host.clock.after(pauseMs, () => {
      void scrubAll()
        .catch((thrown: unknown) => this.#host.log.warn({ reason: messageOf(thrown) }, 'a scrub failed'))
        .then(() => signal.aborted || this.startScrubbing(pauseMs));
    });
  }

  async close(): Promise<void> {
    this.#closing.abort();
    this.#scrubTimer?.cancel();
    this.budget.stop();
    await this.compaction.stop();
    await Promise.all(this.#stores.flatMap((store) => store.close()));
  }

  async #open(shard: number): Promise<Store> {
    const store = await Store.open({
      directory: this.#layout.store(shard),
      host: this.#host,
      segmentBytes: this.#options.segmentBytes,
      cache: this.cache,
      meter: this.#options.meter,
      hotKeysPath: join(this.#layout.hints, `shard_${shard}`),
    });
    let reported = false;
    store.onDamage = ({ path, position }: DamagedRecordError) => {
      // A hot key would otherwise fill the log.
      if (!reported) this.#host.log.error({ shard, path, position }, 'a record is damaged');
      reported = true;
      this.damageCount++;
      this.#onDamage(shard);
    };
    this.compaction.register(shard, store);
    return (this.#stores[shard] = store);
  }

  async #setAside(shard: number, cause: DamagedStoreError): Promise<void> {
    const { disk, log } = this.#host;
    const directory = this.#layout.store(shard);
    const keptIn = this.#layout.raftOf(shard, 'damaged');
    this.damageCount++;
    log.error({ shard, keptIn, reason: cause.message }, 'a store is damaged; it will be fetched from another member');
    await disk.remove(keptIn);
    disk.rename(directory, keptIn);
    disk.makeDirectory(directory);
    await Promise.all([disk.syncDirectory(dirname(keptIn)), disk.syncDirectory(dirname(directory))]);
  }
}
