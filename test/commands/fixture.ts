import { pino } from 'pino';
import { Store } from '../../server/bitcask/store.ts';
import { ValueCache } from '../../server/bitcask/value-cache.ts';
import type { Scope } from '../../server/cluster/scope.ts';
import { SLOTS, slotOf } from '../../server/cluster/slots.ts';
import { CommandTable } from '../../server/commands/command-table.ts';
import { DATA_COMMANDS } from '../../server/commands/table.ts';
import { MIB } from '../../server/host/limits.ts';
import { FULL_LIMITS } from '../../server/host/memory-plan.ts';
import { Keyspace } from '../../server/keyspace/keyspace.ts';
import { keyspaceUpkeep } from '../../server/keyspace/upkeep.ts';
import { type Protocol, ReplyError } from '../../server/resp/reply.ts';
import { encodeReply } from '../../server/resp/reply-writer.ts';
import { SimulatedClock } from '../simulation/clock.ts';
import { SimulatedDisk } from '../simulation/disk.ts';
import { SeededRandom } from '../simulation/random.ts';
import { type Argument, type Decoded, decodeReply, ErrorReply } from '../support/raw-client.ts';

export interface Written {
  readonly sizeBytes: number;
  readonly records: { readonly shard: number; readonly space: number; readonly key: Buffer }[];
}

/**
 * One client of real stores on a simulated disk, without Raft or sockets: `const db = await Fixture.open()`.
 * Each command commits at once. Time stands still unless the test changes `nowMs`. There is nothing to clean up.
 */
export class Fixture implements Scope {
  readonly keyspace = new Keyspace(this);
  readonly stores: Store[] = [];
  readonly clock = new SimulatedClock();
  /** As `channel message`. */
  readonly published: string[] = [];
  limits = FULL_LIMITS;
  nowMs = 1_800_000_000_000;
  stale = false;
  protocol: Protocol = 2;
  table = new CommandTable(DATA_COMMANDS);
  readonly #random: SeededRandom;
  readonly disk: SimulatedDisk;
  #changed: Written['records'] | undefined;
  #writtenBytes = 0;

  static async open({ shardCount = 4, seed = 1 } = {}): Promise<Fixture> {
    const fixture = new Fixture(shardCount, seed);
    await fixture.restart();
    return fixture;
  }

  private constructor(
    readonly shardCount: number,
    seed: number,
  ) {
    this.#random = new SeededRandom(seed);
    this.disk = new SimulatedDisk({ random: this.#random, clock: this.clock });
  }

  /** Opens the stores again from their files. They get new scan seeds, as another member's have. */
  async restart(): Promise<void> {
    const halt = (cause: unknown): never => {
      throw cause;
    };
    const host = { clock: this.clock, disk: this.disk, random: this.#random, log: pino({ enabled: false }), halt };
    const cache = new ValueCache(4 * MIB);
    for (let shard = 0; shard < this.shardCount; shard++) {
      if (shard < this.stores.length) await this.clock.settle(this.stores[shard].close());
      const store = await this.clock.settle(
        Store.open({ directory: `/shard_${shard}`, host, segmentBytes: MIB, cache }),
      );
      store.blockingReads = true;
      store.onChange = (space, key) => this.#changed?.push({ shard, space, key: Buffer.from(key) });
      this.stores[shard] = store;
    }
  }

  /** The exact bytes of the reply. */
  bytes(...words: Argument[]): Buffer {
    const args = words.map((word) => (Buffer.isBuffer(word) ? word : Buffer.from(String(word))));
    this.keyspace.begin(this.keyspace.db, true);
    try {
      return encodeReply(this.protocol, (reply) => this.table.resolve(args).run(this.keyspace, args, reply));
    } catch (error) {
      if (!(error instanceof ReplyError)) throw error;
      return encodeReply(this.protocol, (reply) => reply.error(error.message));
    } finally {
      this.#commit();
    }
  }

  /** The reply as Latin-1 text: `'+OK\r\n'`. */
  text(...words: Argument[]): string {
    return this.bytes(...words).toString('latin1');
  }

  /** The reply, decoded. An error is thrown as an `ErrorReply`. */
  call(...words: Argument[]): Decoded {
    const reply = decodeReply(this.bytes(...words));
    if (reply instanceof ErrorReply) throw reply;
    return reply;
  }

  /** The records that `action` puts or deletes. */
  written(action: () => unknown): Written {
    const records = (this.#changed = []);
    const before = this.#writtenBytes;
    action();
    this.#changed = undefined;
    return { sizeBytes: this.#writtenBytes - before, records };
  }

  /** One slice of upkeep on each shard. Returns whether more is waiting. */
  upkeepOnce(isLocked: (key: Buffer) => boolean = () => false): boolean {
    const { nowMs } = this;
    const publish = this.publish.bind(this);
    const more = this.stores.map((records) => keyspaceUpkeep({ records, nowMs, isLocked, publish }, this.keyspace));
    this.#commit();
    return more.includes(true);
  }

  upkeep(): void {
    while (this.upkeepOnce());
  }

  /** The live records of all shards, of every kind. */
  recordCount(): number {
    return this.stores.reduce((sum, store) => sum + store.stats().records, 0);
  }

  random(): number {
    return this.#random.fraction();
  }

  shardOf(key: Buffer): number {
    return Math.floor((slotOf(key) * this.shardCount) / SLOTS);
  }

  recordsFor(key: Buffer): Store {
    return this.stores[this.shardOf(key)];
  }

  recordsAt(shard: number): Store {
    return this.stores[shard];
  }

  sharedRecords(): Store {
    return this.stores[0];
  }

  peekSharedRecords(): Store {
    return this.stores[0];
  }

  publish(channel: Buffer, message: Buffer): number {
    this.published.push(`${channel.toString()} ${message.toString()}`);
    return 0;
  }

  #commit(): void {
    for (const store of this.stores) {
      if (store.stagedBytes === 0) continue;
      if (this.stale) throw new Error('a stale read wrote');
      const index = store.appliedIndex + 1;
      this.#writtenBytes += store.seal(index, 1).length;
      store.commit(index);
    }
  }
}
