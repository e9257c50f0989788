import { inlineRunner } from '../../server/bitcask/compaction-copy.ts';
import { FIRST_ORDERED_SPACE, NEVER, type Ref, VALUE_KIND } from '../../server/bitcask/records.ts';
import type { StoreHost } from '../../server/bitcask/segment-writer.ts';
import { Store } from '../../server/bitcask/store.ts';
import { ValueCache } from '../../server/bitcask/value-cache.ts';
import { SimulatedClock } from '../simulation/clock.ts';
import { SimulatedCrash, SimulatedDisk } from '../simulation/disk.ts';
import { SeededRandom } from '../simulation/random.ts';

export const DIRECTORY = '/data/store';
export const ORDERED = FIRST_ORDERED_SPACE;
export const SPACES = [0, 1, ORDERED];

export interface Stored {
  readonly kind: number;
  readonly expiryMs: number;
  readonly value: string;
}

/** By `nameOf`. */
export type Contents = Map<string, Stored>;

export const bytes = (text: string) => Buffer.from(text, 'latin1');
export const nameOf = (space: number, key: string) => `${space}/${key}`;

export function refsOf(store: Store, space: number): Ref[] {
  if (space >= ORDERED) return Array.from({ length: store.count(space) }, (_, rank) => store.at(space, rank));
  const refs: Ref[] = [];
  for (let cursor = 0; (cursor = store.scan(space, cursor, 100, (ref) => refs.push(ref))) !== 0;);
  return refs;
}

export function contentsOf(store: Store): Contents {
  const contents: Contents = new Map();
  for (const space of SPACES) {
    for (const ref of refsOf(store, space)) {
      const stored = {
        kind: store.kindOf(ref),
        expiryMs: store.expiryOf(ref),
        value: store.valueOf(ref).toString('latin1'),
      };
      contents.set(nameOf(space, store.keyOf(ref).toString('latin1')), stored);
    }
  }
  return contents;
}

export interface RigOptions {
  readonly seed?: number;
  readonly segmentBytes?: number;
  readonly cacheBytes?: number;
  readonly hotKeysPath?: string;
}

/** One store on a simulated disk, in a process that can be stopped and started again. */
export class Rig {
  readonly clock = new SimulatedClock();
  readonly random: SeededRandom;
  readonly disk: SimulatedDisk;
  readonly halts: unknown[] = [];
  readonly logged: string[] = [];
  host!: StoreHost;
  cache!: ValueCache;
  store!: Store;
  readonly #options: RigOptions;

  static async start(options: RigOptions = {}): Promise<Rig> {
    const rig = new Rig(options);
    await rig.open();
    return rig;
  }

  constructor(options: RigOptions = {}) {
    this.#options = options;
    this.random = new SeededRandom(options.seed ?? 1);
    this.disk = new SimulatedDisk({ random: this.random.fork(), clock: this.clock });
  }

  /** Starts a process and opens the store in it, without running the clock. */
  async launch(): Promise<void> {
    const note = (_: object, message: string) => void this.logged.push(message);
    const log = { debug: note, info: note, warn: note, error: note };
    this.host = {
      clock: this.clock,
      disk: this.disk.attach(),
      random: this.random,
      log,
      halt: (cause) => cause instanceof SimulatedCrash || this.halts.push(cause),
    };
    this.cache = new ValueCache(this.#options.cacheBytes ?? 0);
    this.store = await this.openStore(DIRECTORY, this.#options.hotKeysPath);
  }

  openStore(directory: string, hotKeysPath?: string): Promise<Store> {
    const { segmentBytes = 1024 } = this.#options;
    return Store.open({
      directory,
      host: this.host,
      segmentBytes,
      cache: this.cache,
      ...(hotKeysPath && { hotKeysPath }),
    });
  }

  open(): Promise<void> {
    return this.settle(this.launch());
  }

  close(): Promise<boolean> {
    return this.settle(this.store.close());
  }

  async reopen(): Promise<void> {
    await this.close();
    await this.open();
  }

  settle<T>(promise: Promise<T>): Promise<T> {
    return this.clock.settle(promise);
  }

  put(key: string, value: string, space = 0, expiryMs = NEVER): void {
    this.store.put(space, bytes(key), VALUE_KIND, bytes(value), expiryMs);
  }

  delete(key: string, space = 0): boolean {
    return this.store.delete(space, bytes(key));
  }

  get(key: string, space = 0): string | undefined {
    const ref = this.store.find(space, bytes(key));
    return ref < 0 ? undefined : this.store.valueOf(ref).toString('latin1');
  }

  /** Commits what is staged as the next entry, and returns its records. */
  commit(): Buffer {
    const index = this.store.appliedIndex + 1;
    const records = this.store.seal(index, 1);
    this.store.commit(index);
    return records;
  }

  /** Commits and checkpoints. */
  save(): Promise<boolean> {
    this.commit();
    return this.settle(this.store.checkpoint());
  }

  /** Saves the keys `key0` and on, whose values tell them apart. */
  fill(count: number, valueBytes = 20, version = 'v'): Promise<boolean> {
    for (let at = 0; at < count; at++) this.put(`key${at}`, `${version}${at}`.padEnd(valueBytes, '.'));
    return this.save();
  }

  startCompaction(bytesPerSecond = 1e9): Promise<void> {
    return this.store.compact({ runner: inlineRunner(this.host), bytesPerSecond });
  }

  compact(): Promise<void> {
    return this.settle(this.startCompaction());
  }

  contents(): Contents {
    return contentsOf(this.store);
  }

  files(extension: string): string[] {
    return this.disk.paths().filter((path) => path.startsWith(DIRECTORY) && path.endsWith(extension));
  }

  /** Durably replaces a file. */
  async rewrite(path: string, contents: Buffer): Promise<void> {
    const file = this.disk.open(path, 'create');
    file.writeNow(contents, 0);
    await this.settle(file.sync());
    file.close();
  }
}
