import { encodeConfiguration, type LogPosition } from '../../server/wal/entry.ts';
import type { WalOptions } from '../../server/wal/options.ts';
import type { ShardLog } from '../../server/wal/shard-log.ts';
import { Wal } from '../../server/wal/wal.ts';
import { SimulatedClock } from '../simulation/clock.ts';
import { SimulatedDisk } from '../simulation/disk.ts';
import { SeededRandom } from '../simulation/random.ts';

export const DIRECTORY = '/data/raft';
const EMPTY = { index: 0, term: 0 };

/** A simulated machine on which member `a` opens its WAL again and again. */
export class Machine {
  readonly random: SeededRandom;
  readonly disk: SimulatedDisk;
  readonly clock = new SimulatedClock();
  wal!: Wal;
  halts: unknown[] = [];
  checkpointsWanted = new Set<number>();
  /** What each shard's store has applied. */
  applied: LogPosition[] = [];
  outcomes: string[] = [];
  readonly #options: Partial<WalOptions>;
  #life = 0;

  constructor(options: Partial<WalOptions> = {}, seed = 1) {
    this.#options = options;
    this.random = new SeededRandom(seed);
    this.disk = new SimulatedDisk({ random: this.random, clock: this.clock });
    this.disk.makeDirectory('/data');
  }

  /** Ends the last process, if it still runs, as `kill -9` would. */
  async start(options: Partial<WalOptions> = {}): Promise<Wal> {
    const life = ++this.#life;
    if (life === 1) await this.clock.settle(this.disk.syncDirectory('/'));
    this.disk.kill();
    return this.clock.settle(this.open(options));
  }

  async open(options: Partial<WalOptions> = {}): Promise<Wal> {
    const life = this.#life;
    const quiet = () => {};
    const host = {
      clock: this.clock,
      disk: this.disk.attach(),
      random: this.random,
      log: { debug: quiet, info: quiet, warn: quiet, error: quiet },
      halt: (cause: unknown) => void (life === this.#life && this.halts.push(cause)),
    };
    const events = {
      synced: quiet,
      checkpointWanted: (shard: number) => this.checkpointsWanted.add(shard),
    };
    this.wal = await Wal.open(
      host,
      { directory: DIRECTORY, shards: 2, memberId: 'a', ...this.#options, ...options },
      events,
    );
    this.outcomes = this.wal.logs.map((log) => log.reconcile(this.applied[log.shard] ?? EMPTY));
    return this.wal;
  }

  /** Starts, and makes each shard a group of these voters, in term 1. */
  async found(voters = 'abc'): Promise<Wal> {
    for (const log of (await this.start()).logs) {
      log.saveHardState({ term: 1, vote: 'a' });
      configure(log, voters);
    }
    await this.clock.settle(this.wal.sync());
    return this.wal;
  }

  /** Appends the values as one group, and waits until the WAL says that they are written. */
  async write(shard: number, ...values: (string | Buffer)[]): Promise<void> {
    const log = this.wal.logs[shard];
    for (const value of values) append(log, value);
    this.wal.flush();
    if (!(await this.clock.runUntil(() => log.syncedIndex === log.lastIndex, 10_000))) throw new Error('never written');
  }

  checkpoint(shard: number): void {
    const log = this.wal.logs[shard];
    this.applied[shard] = { index: log.syncedIndex, term: log.termAt(log.syncedIndex)! };
    log.checkpointed(log.syncedIndex);
  }

  values(shard: number): string[] {
    const log = this.wal.logs[shard];
    const entries = log.entries(log.baseIndex + 1, log.lastIndex, Infinity);
    return entries.filter(({ kind }) => kind === 'data').map(({ data }) => data.toString());
  }

  get files(): string[] {
    return this.disk.paths().filter((path) => /wal\/\d+\.wal$/.test(path));
  }

  /** Flips a byte of the record that holds `value`. */
  damage(value: string): void {
    const path = this.files.find((file) => this.disk.contents(file).includes(value))!;
    this.disk.corrupt(path, this.disk.contents(path).indexOf(value));
  }
}

export const members = (voters: string) => [...voters].map((id) => ({ id, address: id, role: 'voter' as const }));

export function append(log: ShardLog, value: string | Buffer, index = log.lastIndex + 1): void {
  log.append({ index, term: log.hardState.term, kind: 'data', data: Buffer.from(value) });
}

export function configure(log: ShardLog, voters: string): void {
  const data = encodeConfiguration(members(voters));
  log.append({ index: log.lastIndex + 1, term: log.hardState.term, kind: 'configuration', data });
}
