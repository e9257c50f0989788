import { open, stat } from 'node:fs/promises';
import { AdminError } from '../../admin/client.ts';
import { messageOf } from '../../host/assert.ts';
import { IMPORT_LEASE_MS, MIB } from '../../host/limits.ts';
import { check, RdbError } from '../../rdb/errors.ts';
import { Progress } from '../progress.ts';
import { formatBytes } from '../table.ts';
import { UsageError } from '../usage-error.ts';
import { CutOver } from './cut-over.ts';
import { Follower } from './follower.ts';
import { ReplicaLink, type Source } from './replica-link.ts';
import { type Contents, loadSnapshot } from './snapshot.ts';
import { SourceProbe } from './source-probe.ts';
import { type ImportMode, Target, type TargetOptions } from './target.ts';

const READ_BYTES = MIB;

export interface Destination {
  readonly member: TargetOptions['member'];
  readonly mode: ImportMode;
}

export async function checkFile(path: string): Promise<void> {
  const progress = new Progress();
  try {
    console.log(`${path} can be read. It holds ${describe(await loadFile(path, undefined, progress))}.`);
  } finally {
    progress.clear();
  }
}

export async function importFile(path: string, destination: Destination): Promise<void> {
  await runImport(destination, false, async (target, progress, signal) => {
    // Data is deleted only for a file that is known to be whole. A pipe cannot be read twice.
    if (destination.mode === 'FLUSH' && (await isRegularFile(path))) await loadFile(path, undefined, progress, signal);
    return `Imported ${describe(await loadFile(path, target, progress, signal))}.`;
  });
}

export async function importLive(source: Source, destination: Destination): Promise<void> {
  await runImport(destination, true, async (target, progress, signal) => {
    const cutOver = new CutOver(progress);
    const probe = new SourceProbe(source);
    const over = new AbortController();
    const either = AbortSignal.any([signal, over.signal]);
    try {
      await introduce(probe, progress);
      // A snapshot costs the source a fork, so a target that will refuse it says so first.
      if (destination.mode !== 'FLUSH') await target.begin();
      progress.show("waiting for the source's snapshot");
      const link = new ReplicaLink(source, either);
      const { position, snapshot } = await link.start();
      const contents = await naming("the source's snapshot", async () => {
        const loaded = await loadSnapshot(snapshot, target, progress);
        await link.endSnapshot(loaded);
        return loaded;
      });
      progress.note(`Loaded ${describe(contents)}.`);
      const note = (text: string): void => progress.note(text);
      const follower = new Follower({ source, target, link, position, db: contents.streamDb, note });
      await Promise.race([naming('the source', () => follower.run(either)), cutOver.wait(follower, probe, either)]);
      return `Cut over: Firkin has every write that the source took, up to offset ${follower.appliedOffset}. Move the clients now.`;
    } finally {
      over.abort();
      probe.close();
      cutOver.close();
    }
  });
}

/** `work` returns what to say if all goes well. */
async function runImport(
  { member, mode }: Destination,
  holdsExpiry: boolean,
  work: (target: Target, progress: Progress, signal: AbortSignal) => Promise<string>,
): Promise<void> {
  const progress = new Progress();
  const stop = new AbortController();
  const target = await Target.connect({ member, mode, holdsExpiry, stop, note: (text) => progress.note(text) });
  for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => stop.abort(new Error(`stopped by ${name}`)));
  try {
    const outcome = await work(target, progress, stop.signal);
    const expiredKeys = await target.end();
    progress.clear();
    console.log(expiredKeys === 0 ? outcome : `${outcome} Of the keys, ${expiredKeys} had expired and were left out.`);
  } catch (error) {
    stop.abort(error);
    progress.clear();
    const cause = explain(stop.signal.reason);
    const isReleased = await target.abandon();
    if (!target.hasBegun) throw error instanceof UsageError ? error : new Error(cause, { cause: error });
    const next =
      mode === 'MERGE'
        ? 'The keys that it had added remain.'
        : 'Do not use what Firkin holds: import again with --flush.';
    const hold = holdsExpiry && !isReleased ? ` No key will expire for up to ${IMPORT_LEASE_MS / 1000} s.` : '';
    throw new Error(`${cause}\nThe import is incomplete. ${next}${hold}`, { cause: error });
  } finally {
    target.close();
  }
}

function explain(error: unknown): string {
  if (!(error instanceof AdminError) || !error.replied) return messageOf(error);
  if (error.code !== 'NOTEMPTY') return `Firkin refused the import: ${error.message}`;
  return `Firkin is not empty:${error.message.slice(error.code.length)}. Give --flush to delete them, or --merge to add a file's keys.`;
}

/** Finds out that the source can be reached, and says what the user may not expect of it. */
async function introduce(probe: SourceProbe, progress: Progress): Promise<void> {
  try {
    if ((await probe.info('replication')).role === 'slave') {
      progress.note(
        'The source is a replica. The lag and the cut-over concern what it has, and not what its master has.',
      );
    }
    if ((await probe.info('cluster')).cluster_enabled === '1') {
      progress.note('The source is one node of a Redis Cluster. Only the keys of its own slots are imported.');
    }
  } catch (error) {
    throw new Error(`cannot use the source: ${messageOf(error)}`, { cause: error });
  }
}

async function isRegularFile(path: string): Promise<boolean> {
  return (await stat(path).catch(() => undefined))?.isFile() === true;
}

async function loadFile(
  path: string,
  target: Target | undefined,
  progress: Progress,
  signal?: AbortSignal,
): Promise<Contents> {
  const file = await open(path).catch((error: unknown) => {
    throw new UsageError(`cannot read ${path}: ${messageOf(error)}`);
  });
  const stats = await file.stat();
  const stream = file.createReadStream({ highWaterMark: READ_BYTES, signal });
  const chunks = stream[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
  const next = async (): Promise<Buffer | undefined> => (await chunks.next()).value;
  try {
    if (stats.isDirectory()) throw new UsageError(`cannot read ${path}: it is a directory`);
    return await naming(path, async () => {
      const contents = await loadSnapshot({ sizeBytes: stats.size, next }, target, progress);
      check(
        contents.rest.length === 0 && (await next()) === undefined,
        `more follows its end at byte ${contents.sizeBytes}; the commands of an append-only file cannot be imported`,
      );
      return contents;
    });
  } finally {
    stream.destroy();
  }
}

async function naming<T>(what: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw error instanceof RdbError ? new Error(`cannot import ${what}: ${error.message}`) : error;
  }
}

function describe({ keys, emptyKeys, libraries, scripts, sizeBytes }: Contents): string {
  const others = [
    [libraries, 'function libraries'],
    [scripts, 'scripts'],
    [emptyKeys, 'empty collections, which make no keys'],
  ] as const;
  const counts = others.filter(([count]) => count > 0).map(([count, what]) => `, ${count} ${what}`);
  return `${keys} keys${counts.join('')} (${formatBytes(sizeBytes)})`;
}
