import { setTimeout as sleep } from 'node:timers/promises';
import { type AdminClient, AdminError } from '../admin/client.ts';
import { MAX_SNAPSHOT_READ_BYTES, type SnapshotDescription } from '../admin/snapshot.ts';
import type { Disk } from '../host/disk.ts';
import { finishStore, writeSegment } from './store-files.ts';

/** A member refuses while it catches up or leaders keep changing, which a scheduled backup should outlast. */
const TAKE_ATTEMPTS = 5;
const TAKE_PAUSE_MS = 1000;
const RENEWALS_PER_LEASE = 4;
const FIRST_POLL_MS = 2;
const LONGEST_POLL_MS = 50;

/** A snapshot that a member holds for this client. The methods reject with `AdminError`. */
export class MemberSnapshot {
  readonly description: SnapshotDescription;
  readonly #client: AdminClient;

  constructor(client: AdminClient, description: SnapshotDescription) {
    this.#client = client;
    this.description = description;
  }

  /** The segment's SHA-256, once the member has found its records sound. The wait grows with the segment. */
  async hash(shard: number, segment: number, signal: AbortSignal): Promise<string> {
    for (let pauseMs = FIRST_POLL_MS; ; pauseMs = Math.min(2 * pauseMs, LONGEST_POLL_MS)) {
      signal.throwIfAborted();
      const sha256 = await this.#client.hashSegment({ snapshot: this.description.id, shard, segment });
      if (sha256 !== undefined) return sha256;
      await sleep(pauseMs);
    }
  }

  async *read(shard: number, segment: number, chunkBytes = MAX_SNAPSHOT_READ_BYTES): AsyncGenerator<Buffer> {
    const { id: snapshot, shards } = this.description;
    for (let offset = 0; offset < shards[shard].segments[segment].sizeBytes; offset += chunkBytes) {
      yield await this.#client.readSegment({ snapshot, shard, segment }, offset, chunkBytes);
    }
  }

  /** Downloads a shard as a store, into an empty or missing directory. Opening the store checks every record. */
  async saveStore(disk: Disk, shard: number, directory: string, onBytes?: (count: number) => void): Promise<void> {
    const image = this.description.shards[shard];
    const counted = async function* (chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
      for await (const chunk of chunks) {
        onBytes?.(chunk.length);
        yield chunk;
      }
    };
    disk.makeDirectory(directory);
    for (const place of image.segments.keys()) {
      await writeSegment(disk, directory, place, counted(this.read(shard, place)));
    }
    await finishStore(disk, directory, image);
  }
}

/** Has the member hold every shard as it is at one instant, for as long as `use` runs. */
export async function withSnapshot<T>(client: AdminClient, use: (snapshot: MemberSnapshot) => Promise<T>): Promise<T> {
  const description = await take(client);
  // A lost lease shows at the next read, and a snapshot that cannot be released goes when its lease ends.
  const ignore = (): void => undefined;
  const renew = (): void => void client.renewSnapshot(description.id).catch(ignore);
  const renewals = setInterval(renew, description.leaseMs / RENEWALS_PER_LEASE);
  try {
    return await use(new MemberSnapshot(client, description));
  } finally {
    clearInterval(renewals);
    await client.releaseSnapshot(description.id).catch(ignore);
  }
}

async function take(client: AdminClient): Promise<SnapshotDescription> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await client.takeSnapshot();
    } catch (thrown) {
      if (!(thrown instanceof AdminError) || thrown.code !== 'TRYAGAIN' || attempt === TAKE_ATTEMPTS) throw thrown;
    }
    await sleep(TAKE_PAUSE_MS);
  }
}
