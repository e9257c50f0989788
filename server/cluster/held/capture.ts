/**
 * Captures every shard of this member at one instant, while commands go on.
 *
 * Each store is linked first, at whatever index it has reached. Only then is the instant chosen, so it is at or after
 * each of those indexes, and the entries in between are copied from the log into further segments. That works
 * because the data of an entry is records, as a segment holds them.
 */
import { join } from 'node:path';
import type { ShardImage } from '../../admin/snapshot.ts';
import { idInName, SEGMENT_FORMAT, segmentName } from '../../bitcask/segment.ts';
import type { Store } from '../../bitcask/store.ts';
import { assert } from '../../host/assert.ts';
import type { Disk } from '../../host/disk.ts';
import type { Host } from '../../host/host.ts';
import { MIB } from '../../host/limits.ts';
import { fileHeader } from '../../host/small-file.ts';
import type { Shard } from '../../shard/shard.ts';
import type { ShardSet } from '../../shard/shard-set.ts';
import { findInstant } from '../commit/instant.ts';
import type { Peers } from '../peers/peers.ts';
import { Refusal } from '../peers/procedure.ts';
import type { Routing } from '../routing.ts';

/** How long this member's replicas may take to reach the instant. */
const CATCH_UP_MS = 10_000;
/** The entries that are read from the log in one turn. */
const COPY_BYTES = MIB;

export interface CaptureParts {
  readonly host: Host;
  readonly peers: Peers;
  readonly routing: Routing;
  readonly set: ShardSet;
}

export interface CapturedSegment {
  readonly path: string;
  readonly sizeBytes: number;
  /** Where the file has its other link, unless it was made from the log. */
  readonly origin?: { readonly store: Store; readonly path: string };
}

export interface Capture {
  readonly timeMs: number;
  readonly shards: readonly ShardImage<CapturedSegment>[];
}

/** Fills `directory`, which the caller removes whatever the outcome. A `CallError` means that a later try may work. */
export async function capture(parts: CaptureParts, name: string, directory: string): Promise<Capture> {
  const { host, peers, routing, set } = parts;
  const folderOf = ({ number }: Shard): string => join(directory, `shard_${number}`);
  set.logHolds++;
  try {
    const linked: ShardImage<CapturedSegment>[] = [];
    for (const shard of set.shards)
      linked.push(await linkStore(shard, set.layout.store(shard.number), folderOf(shard)));

    const indexes = await findInstant(peers, routing, name);
    const timeMs = Math.floor(host.clock.wallMs());

    const dueMs = host.clock.monotonicMs() + CATCH_UP_MS;
    const shards: ShardImage<CapturedSegment>[] = [];
    for (const shard of set.shards) {
      const index = indexes[shard.number];
      if (!(await shard.progress.until(() => shard.appliedIndex >= index, dueMs - host.clock.monotonicMs()))) {
        throw new Refusal(`this member's replica of shard ${shard.number} is behind`);
      }
      shards.push(await extend(host.disk, shard, linked[shard.number], index, folderOf(shard)));
    }
    return { timeMs, shards };
  } finally {
    set.logHolds--;
  }
}

async function linkStore(shard: Shard, source: string, folder: string): Promise<ShardImage<CapturedSegment>> {
  if (!shard.readable) throw new Refusal(`this member is restoring its replica of shard ${shard.number}`);
  const { store } = shard;
  const { index, term, files } = await store.createSnapshot(folder);
  const segments = files
    .filter(({ name }) => name === segmentName(idInName(name) ?? 0))
    .map(({ name, sizeBytes }) => ({
      path: join(folder, name),
      sizeBytes,
      origin: { store, path: join(source, name) },
    }));
  return { index, term, segments };
}

/** Brings `image` up to the entry `last`, which the shard has applied. */
async function extend(
  disk: Disk,
  shard: Shard,
  image: ShardImage<CapturedSegment>,
  last: number,
  folder: string,
): Promise<ShardImage<CapturedSegment>> {
  assert(last >= image.index, 'the instant is no earlier than what was committed before it');
  const { log } = shard.raft;
  const segments = [...image.segments];
  let { index, term } = image;
  while (index < last) {
    if (index < log.baseIndex) throw new Refusal(`the log of shard ${shard.number} has moved on`);
    const entries = log.entries(index + 1, last, COPY_BYTES);
    ({ index, term } = entries[entries.length - 1]);
    const records = Buffer.concat(entries.flatMap(({ kind, data }) => (kind === 'data' ? [data] : [])));
    if (records.length === 0) continue;

    const newest = segments.at(-1);
    if (newest === undefined || newest.origin !== undefined || newest.sizeBytes >= shard.store.segmentBytes) {
      const empty = { path: join(folder, `log-${index}.seg`), sizeBytes: 0 };
      segments.push(await append(disk, empty, Buffer.concat([fileHeader(SEGMENT_FORMAT), records])));
    } else {
      segments[segments.length - 1] = await append(disk, newest, records);
    }
  }
  return { index, term, segments };
}

/** Nothing is synced, since a start removes every capture. */
async function append(disk: Disk, { path, sizeBytes }: CapturedSegment, bytes: Buffer): Promise<CapturedSegment> {
  const file = disk.open(path, sizeBytes === 0 ? 'create' : 'write');
  try {
    await file.write(bytes, sizeBytes);
  } finally {
    file.close();
  }
  return { path, sizeBytes: sizeBytes + bytes.length };
}
