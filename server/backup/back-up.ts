import type { BackupResult } from '../admin/backup.ts';
import { MAX_SNAPSHOT_READ_BYTES } from '../admin/snapshot.ts';
import { RateLimit } from '../bitcask/pacing.ts';
import { systemClock } from '../host/clock.ts';
import { type Archive, MANIFESTS, SEGMENTS } from './archive.ts';
import { checkedChunks } from './checked-chunks.ts';
import { BackupError } from './errors.ts';
import { type BackupManifest, MANIFEST, summaryOf } from './manifest.ts';
import type { MemberSnapshot } from './member-snapshot.ts';
import { backupIdOf, isSegmentName, segmentNameOf, sha256InName } from './names.ts';
import { whileRunning } from './notices.ts';
import { sideBySide, STREAMS } from './side-by-side.ts';
import { type OnProgress, Tally } from './tally.ts';

/** At a low rate the chunks are small, so that no upload is idle for long enough to be taken for stalled. */
const CHUNKS_PER_SECOND = 4 * STREAMS;

export interface BackupOptions {
  readonly bytesPerSecond: number;
  /** Use no segment that the location has. */
  readonly full: boolean;
  readonly signal: AbortSignal;
  readonly onProgress: OnProgress;
}

type Uploaded = Pick<BackupResult, 'uploadedSegments' | 'uploadedBytes'>;

/** Stores `snapshot` as a new backup. Rejects with `BackupError` or `AdminError`. */
export function backUp(
  snapshot: MemberSnapshot,
  archive: Archive,
  options: BackupOptions,
): Promise<Omit<BackupResult, 'durationMs'>> {
  const { id: snapshotId, timeMs, clusterId, memberId } = snapshot.description;
  const id = backupIdOf(timeMs, snapshotId);
  return whileRunning(archive, id, async (running) => {
    const present = options.full ? new Map<string, string>() : await listUsable(archive, running.doomed);
    const { shards, ...uploaded } = await storeSegments(snapshot, archive, id, present, options);
    const manifest = { id, time: new Date(timeMs).toISOString(), clusterId, memberId, shards };
    const key = `${MANIFESTS}/${id}`;
    await running.confirm();
    await archive.writeDocument(MANIFEST, key, manifest);
    // Only this second look is conclusive: a deletion that takes the notice down after it will see the manifest.
    await running.confirm().catch(async (thrown: unknown) => {
      await archive.store.remove(key);
      throw thrown;
    });
    return { ...summaryOf(manifest), ...uploaded };
  });
}

const contentOf = (sha256: string, sizeBytes: number): string => `${sha256} ${sizeBytes}`;

/** Names by content. An object that has been cut matches nothing, and of two copies the newer is used. */
async function listUsable({ store }: Archive, doomed: ReadonlySet<string>): Promise<Map<string, string>> {
  const usable = (await store.list(SEGMENTS))
    .filter(({ name }) => isSegmentName(name) && !doomed.has(`${SEGMENTS}/${name}`))
    .sort((a, b) => (a.name < b.name ? -1 : 1));
  return new Map(usable.map(({ name, sizeBytes }) => [contentOf(sha256InName(name), sizeBytes), name]));
}

async function storeSegments(
  snapshot: MemberSnapshot,
  { store }: Archive,
  id: string,
  present: Map<string, string>,
  { bytesPerSecond, signal, onProgress }: BackupOptions,
): Promise<Uploaded & Pick<BackupManifest, 'shards'>> {
  const shards = snapshot.description.shards.map((image) => ({
    ...image,
    segments: image.segments.map(({ sizeBytes }) => ({ name: '', sizeBytes })),
  }));
  const all = shards.flatMap(({ segments }, shard) => segments.map((segment, place) => ({ shard, place, segment })));
  const totalBytes = all.reduce((sum, { segment }) => sum + segment.sizeBytes, 0);
  const tally = new Tally(totalBytes, onProgress);
  const rate = new RateLimit(systemClock, bytesPerSecond, signal);
  const chunkBytes = Math.min(MAX_SNAPSHOT_READ_BYTES, Math.ceil(bytesPerSecond / CHUNKS_PER_SECOND));
  const uploaded = { uploadedSegments: 0, uploadedBytes: 0 };

  await sideBySide(all, signal, async ({ shard, place, segment }, stop) => {
    const { sizeBytes } = segment;
    const sha256 = await snapshot.hash(shard, place, stop);
    const found = present.get(contentOf(sha256, sizeBytes));
    segment.name = found ?? segmentNameOf(sha256, id);
    if (found !== undefined) return tally.add(sizeBytes);
    present.set(contentOf(sha256, sizeBytes), segment.name);

    const complain = (cause: string): Error =>
      new BackupError('MEMBER', `segment ${place} of shard ${shard} is damaged on the member's disk: ${cause}`);
    const chunks = (): AsyncIterable<Buffer> => {
      const read = paced(snapshot.read(shard, place, chunkBytes), rate);
      return tally.count(checkedChunks(read, { sizeBytes, sha256 }, complain), stop);
    };
    await store.write(`${SEGMENTS}/${segment.name}`, { sizeBytes, sha256, chunks });
    uploaded.uploadedSegments++;
    uploaded.uploadedBytes += sizeBytes;
  });
  return { shards, ...uploaded };
}

async function* paced(chunks: AsyncIterable<Buffer>, rate: RateLimit): AsyncGenerator<Buffer> {
  for await (const chunk of chunks) {
    await rate.spend(chunk.length);
    yield chunk;
  }
}
