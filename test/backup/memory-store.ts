import { createHash } from 'node:crypto';
import type { AdminClient } from '../../server/admin/client.ts';
import type { SegmentAddress } from '../../server/admin/snapshot.ts';
import { Archive } from '../../server/backup/archive.ts';
import { backUp } from '../../server/backup/back-up.ts';
import { MemberSnapshot } from '../../server/backup/member-snapshot.ts';
import type { ObjectStore } from '../../server/backup/object-store.ts';

export const UNWATCHED = { signal: new AbortController().signal, onProgress() {} };

/** A bucket in memory, with a clock of its own. */
export class MemoryBucket {
  readonly objects = new Map<string, { bytes: Buffer; modifiedMs: number }>();
  nowMs = 0;

  keys(folder: string) {
    return [...this.objects.keys()].filter((key) => key.startsWith(`${folder}/`));
  }

  /** One process's view. `step` is awaited before each request takes effect, and may stall or fail it. */
  archive(step: (verb: string, key: string) => Promise<void> | void = () => {}): Archive {
    const { objects } = this;
    const store: ObjectStore = {
      location: 'memory',
      list: async (folder) => {
        await step('list', folder);
        return this.keys(folder).map((key) => {
          const { bytes, modifiedMs } = objects.get(key)!;
          return { name: key.slice(folder.length + 1), sizeBytes: bytes.length, modifiedMs };
        });
      },
      async read(key, consume) {
        await step('read', key);
        const found = objects.get(key);
        async function* halves(bytes: Buffer) {
          yield* [bytes.subarray(0, bytes.length >> 1), bytes.subarray(bytes.length >> 1)];
        }
        if (found !== undefined) await consume(halves(found.bytes));
        return found !== undefined;
      },
      write: async (key, content) => {
        const chunks = [];
        for await (const chunk of content.chunks()) chunks.push(chunk);
        await step('write', key);
        objects.set(key, { bytes: Buffer.concat(chunks), modifiedMs: this.nowMs });
      },
      async remove(key) {
        await step('remove', key);
        objects.delete(key);
      },
      close() {},
    };
    return new Archive(store);
  }
}

let serial = 0;

/** Backs up a member that has these segments in each shard. Each backup is a moment later than the last. */
export function backUpSegments(
  archive: Archive,
  shards: Buffer[][],
  { clusterId = 'c'.repeat(16), full = false } = {},
) {
  const at = ({ shard, segment }: SegmentAddress) => shards[shard][segment];
  const client: Pick<AdminClient, 'hashSegment' | 'readSegment'> = {
    hashSegment: async (address) => createHash('sha256').update(at(address)).digest('hex'),
    readSegment: async (address, offset, count) => at(address).subarray(offset, offset + count),
  };
  const snapshot = new MemberSnapshot(client as AdminClient, {
    ...{ id: 'f'.repeat(16), clusterId, memberId: 'a'.repeat(16), timeMs: 1.7e12 + ++serial, leaseMs: 0 },
    shards: shards.map((all) => ({ index: 7, term: 2, segments: all.map(({ length }) => ({ sizeBytes: length })) })),
  });
  return backUp(snapshot, archive, { ...UNWATCHED, bytesPerSecond: 2 ** 40, full });
}
