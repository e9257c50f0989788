import { MIB } from '../../host/limits.ts';
import { freezeYoungGeneration, systemMemory } from '../../host/memory.ts';
import { Input } from '../../rdb/input.ts';
import { readFile } from '../../rdb/read-file.ts';
import { encodeReply, writeRequest } from '../../resp/reply-writer.ts';
import { formatBar, type Progress } from '../progress.ts';
import { Batches } from './batches.ts';
import type { Target } from './target.ts';

const SHOW_EVERY_MS = 100;
/** Left to itself, the runtime lets more dead buffers pile up the longer an import runs. */
const COLLECT_EVERY_BYTES = 16 * MIB;

/** RDB data on its way from a file or a socket. */
export interface SnapshotSource {
  readonly sizeBytes: number | undefined;
  /** `undefined` at the end. */
  next(): Promise<Buffer | undefined>;
}

/** What a snapshot held. */
export interface Contents {
  keys: number;
  /** Collections without elements, which old versions of Redis could write. They are no keys, here or in Redis. */
  emptyKeys: number;
  libraries: number;
  scripts: number;
  sizeBytes: number;
  /** The database in which the commands that follow the snapshot start. */
  streamDb: number;
  /** What was received after its end. */
  rest: Buffer;
}

/** Reads a snapshot to its end, and waits until the target has it all. Without a target it only reads. */
export async function loadSnapshot(
  source: SnapshotSource,
  target: Target | undefined,
  progress: Progress,
): Promise<Contents> {
  freezeYoungGeneration();
  const input = new Input();
  const batches = target && new Batches(target);
  const contents = { keys: 0, emptyKeys: 0, libraries: 0, scripts: 0, streamDb: 0 };
  const run = (...words: (string | Buffer)[]): void =>
    void target?.replay(
      0,
      encodeReply(2, (writer) => writeRequest(writer, words)),
    );
  let shownAtMs = -Infinity;
  let collectedAt = 0;
  let lastKind: string | undefined;
  for (const item of readFile(input)) {
    if (item === undefined) {
      if (input.offset - collectedAt >= COLLECT_EVERY_BYTES) {
        collectedAt = input.offset;
        systemMemory.collectGarbage();
      }
      input.feed(await source.next());
      if (performance.now() - shownAtMs < SHOW_EVERY_MS) continue;
      shownAtMs = performance.now();
      progress.show(
        `${target ? 'loading' : 'checking'} ${formatBar(input.offset, source.sizeBytes)}, ${contents.keys} keys`,
      );
    } else if (item.kind === 'header') {
      await target?.begin();
    } else if (item.kind === 'library') {
      contents.libraries++;
      if (target?.hasLibrary(item.source) === false) run('FUNCTION', 'LOAD', item.source);
    } else if (item.kind === 'property') {
      if (item.name === 'repl-stream-db') contents.streamDb = Math.max(0, Number(item.value.toString()) || 0);
      // Redis 6.2 keeps its cached scripts in the file, and may pass on EVALSHA for them.
      if (item.name !== 'lua') continue;
      contents.scripts++;
      run('SCRIPT', 'LOAD', item.value);
    } else {
      if (lastKind === undefined) await target?.waitForLocks();
      if (item.kind === 'end' && lastKind === 'key') contents.emptyKeys++;
      else if (item.kind === 'end') contents.keys++;
      lastKind = item.kind;
      batches?.add(item);
    }
    if (target?.hasRoom === false) await target.until(() => target.hasRoom);
  }
  batches?.flush();
  await target?.drain();
  progress.clear();
  return { ...contents, sizeBytes: input.offset, rest: input.rest };
}
