/** The two kinds of small file beside the log. docs/formats/wal.md describes them. */
import { join } from 'node:path';
import type { Disk } from '../host/disk.ts';
import { parseSmallFile, UnreadableFileError, writeSmallFile } from '../host/small-file.ts';
import { ByteReader, ByteWriter } from './bytes.ts';
import { LOSSES, readConfiguration, writeConfiguration, type HardState, type LogPosition } from './entry.ts';
import { BLANK_HARD_STATE, BLANK_SHARD_STATE, type ShardLog, type ShardState } from './shard-log.ts';

const VOTES_FORMAT = { magic: 'FIRKINVT', version: 1 };
const STATE_FORMAT = { magic: 'FIRKINRS', version: 1 };

export const walDirectory = (directory: string): string => join(directory, 'wal');
export const shardDirectory = (directory: string, shard: number): string => join(directory, `shard_${shard}`);
const votesPath = (directory: string): string => join(walDirectory(directory), 'votes');
const statePath = (directory: string, shard: number): string => join(shardDirectory(directory, shard), 'state');

/** What the votes file says of the WAL as a whole. */
export interface WalState {
  /** Files with a lower number are trimmed. 0 before the first file is made. */
  readonly firstFile: number;
  /** While writes may be acknowledged unsynced, the machine's boot ID, or '' if that is unknown. Otherwise null. */
  readonly unsyncedBoot: string | null;
}

export interface SavedState extends WalState {
  readonly shards: readonly { readonly hardState: HardState; readonly state: ShardState }[];
}

/** Throws `UnreadableFileError` if a file is damaged or missing: a member that forgot its votes must not take part. */
export function readSavedState(disk: Disk, directory: string, shardCount: number): SavedState {
  const states = Array.from({ length: shardCount }, (_, shard) =>
    parseSmallFile(disk, statePath(directory, shard), STATE_FORMAT, decodeShardState),
  );
  const path = votesPath(directory);
  const votes = parseSmallFile(disk, path, VOTES_FORMAT, decodeVotes);
  if (votes === undefined) {
    if (states.some((state) => state !== undefined)) throw new UnreadableFileError(path, 'it is missing');
    const shards = states.map(() => ({ hardState: BLANK_HARD_STATE, state: BLANK_SHARD_STATE }));
    return { firstFile: 0, unsyncedBoot: null, shards };
  }
  if (votes.shards.length !== shardCount) {
    throw new UnreadableFileError(path, `it has ${votes.shards.length} shards, and ${shardCount} are expected`);
  }
  const shards = votes.shards.map(({ hardState, hasState }, shard) => {
    if (hasState && states[shard] === undefined)
      throw new UnreadableFileError(statePath(directory, shard), 'it is missing');
    return { hardState, state: states[shard] ?? BLANK_SHARD_STATE };
  });
  return { ...votes, shards };
}

function decodeVotes(body: Buffer): WalState & { shards: { hardState: HardState; hasState: boolean }[] } {
  const reader = new ByteReader(body);
  const firstFile = reader.number();
  const unsyncedBoot = reader.flag() ? reader.text() : null;
  const shards = reader.list(() => {
    const term = reader.number();
    const vote = reader.flag() ? reader.text() : null;
    const hardState = { term, vote, loss: reader.choice(LOSSES), incarnation: reader.number() };
    return { hardState, hasState: reader.flag() };
  });
  return { firstFile, unsyncedBoot, shards };
}

function encodeVotes({ firstFile, unsyncedBoot }: WalState, logs: readonly ShardLog[], saved: ShardState[]): Buffer {
  const writer = new ByteWriter().number(firstFile).flag(unsyncedBoot !== null);
  if (unsyncedBoot !== null) writer.text(unsyncedBoot);
  writer.list(logs, ({ shard, hardState: { term, vote, loss, incarnation } }) => {
    writer.number(term).flag(vote !== null);
    if (vote !== null) writer.text(vote);
    writer.choice(LOSSES, loss).number(incarnation);
    writer.flag(saved[shard] !== BLANK_SHARD_STATE);
  });
  return writer.take();
}

function encodeShardState({ generation, base, firstFile, configurations, snapshot }: ShardState): Buffer {
  const writer = new ByteWriter().number(generation).number(firstFile).number(base.index).number(base.term);
  writer.list(configurations, ({ index, members }) => writeConfiguration(writer.number(index), members));
  writer.flag(snapshot !== null);
  if (snapshot !== null)
    writeConfiguration(writer.number(snapshot.index).number(snapshot.term), snapshot.configuration);
  return writer.take();
}

function decodeShardState(body: Buffer): ShardState {
  const reader = new ByteReader(body);
  const position = (): LogPosition => ({ index: reader.number(), term: reader.number() });
  return {
    generation: reader.number(),
    firstFile: reader.number(),
    base: position(),
    configurations: reader.list(() => ({ index: reader.number(), members: readConfiguration(reader) })),
    snapshot: reader.flag() ? { ...position(), configuration: readConfiguration(reader) } : null,
  };
}

/** Brings the files up to date with the logs. They may run ahead of the records, and never behind. */
export class StateFiles {
  readonly #disk: Disk;
  readonly #directory: string;
  readonly #logs: readonly ShardLog[];
  readonly #savedStates: ShardState[];
  #savedVotes: Buffer | undefined;
  #walState: WalState;
  #saving: Promise<unknown> = Promise.resolve();

  constructor(disk: Disk, directory: string, logs: readonly ShardLog[], saved: SavedState) {
    this.#disk = disk;
    this.#directory = directory;
    this.#logs = logs;
    this.#savedStates = saved.shards.map(({ state }) => state);
    this.#walState = saved;
  }

  /** Each attempt writes whole new files, so one that failed for want of room can be repeated. */
  save(change: Partial<WalState> = {}): Promise<void> {
    const saved = this.#saving.then(() => this.#write({ ...this.#walState, ...change }));
    this.#saving = Promise.allSettled([saved]);
    return saved;
  }

  async #writeVotes(walState: WalState): Promise<void> {
    const votes = encodeVotes(walState, this.#logs, this.#savedStates);
    if (this.#savedVotes?.equals(votes) === true) return;
    await writeSmallFile(this.#disk, votesPath(this.#directory), VOTES_FORMAT, votes);
    this.#savedVotes = votes;
    this.#walState = walState;
  }

  async #write(walState: WalState): Promise<void> {
    const writes = this.#logs.map(async ({ shard, state, reconciled }) => {
      // Until then the file holds configurations that the log may have lost.
      if (!reconciled || state === this.#savedStates[shard]) return;
      const body = encodeShardState(state);
      if (body.equals(encodeShardState(this.#savedStates[shard]))) return;
      await writeSmallFile(this.#disk, statePath(this.#directory, shard), STATE_FORMAT, body);
      this.#savedStates[shard] = state;
    });
    await Promise.allSettled(writes);
    await Promise.all(writes);
    await this.#writeVotes(walState);
  }
}
